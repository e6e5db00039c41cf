/* Each command's description and examples. tests/cli/test_help.py runs the examples. */
#include "common/help.h"

/* clang-format off */
const help_page help_pages[] = {
    {"demo",
     "Sends a file past a strong interferer in simulation, and shows that several antennas "
     "receive it where one cannot. It needs no radio, and leaves its recording in a folder for "
     "the other commands to use.",

     "beamloop demo\n"
     "# Decode the demo's recording again.\n"
     "beamloop rx beamloop-demo/jammed.sigmf-meta --out copy.txt"},
    {"tx",
     "Sends a file, a test pattern, UDP datagrams or IP packets, one way. The samples go to a "
     "radio, or to the recording PATH. Nothing is acknowledged or sent again: `beamloop link` "
     "does that.",

     "# Write a file's frames to a recording, and decode them.\n"
     "echo hello > note.txt\n"
     "beamloop tx note.sigmf-meta --in note.txt --mcs 16qam-1/2\n"
     "beamloop rx note.sigmf-meta --out copy.txt\n"
     "# Send a test pattern from a USRP.\n"
     "beamloop tx --radio uhd:type=b200 --freq 2.45G --tx-gain 40 --packets 1000"},
    {"rx",
     "Finds and decodes frames, from a radio or from the recording PATH. With several antennas "
     "it nulls interferers. It reads each frame's modulation from its header, but --profile "
     "must be the sender's. If nothing decodes, it says why.",

     "# Record four simulated antennas under an interferer, and decode them.\n"
     "beamloop run jammed.ini --set 'receiver.command=rx --record jammed --duration 0.02'\n"
     "beamloop rx jammed.sigmf-meta --out payload.bin\n"
     "# Decode Wi-Fi from a raw file, for Wireshark.\n"
     "beamloop tx wifi.sc16 --profile wifi --packets 10\n"
     "beamloop rx wifi.sc16 --profile wifi --rate 20M --pcap frames.pcap\n"
     "# Receive on a USRP, and watch at http://localhost:8080.\n"
     "beamloop rx --radio uhd:type=b200 --freq 2.45G --channels 2 --monitor 8080"},
    {"link",
     "Runs one end of a two-way link for files, IP packets and UDP datagrams. It sends again "
     "what is lost, and picks the fastest rate that the channel allows. With nothing to carry, "
     "it measures the link. Nothing is encrypted.\n"
     "Each end listens at --freq and sends at --tx-freq, so the other end swaps the two.",

     "# Send a file between two simulated ends.\n"
     "echo hello > note.txt\n"
     "beamloop run link.ini --set 'near.command=link --in note.txt' \\\n"
     "    --set 'far.command=link --out copy.txt'\n"
     "# The same between two USRPs, each on its own computer.\n"
     "beamloop link --radio uhd:type=b200 --freq 2.41G --tx-freq 2.47G --tx-gain 50 --in "
     "note.txt\n"
     "beamloop link --radio uhd:type=b200 --freq 2.47G --tx-freq 2.41G --tx-gain 50 --out "
     "copy.txt"},
    {"record",
     "Writes a radio's samples to the SigMF recording RECORDING, until --duration or Ctrl-C. "
     "With a file as the radio, it converts that file to SigMF.",

     "# Record a second from two antennas of a USRP.\n"
     "beamloop record capture --radio uhd:type=b200 --freq 2.45G --channels 2 --duration 1\n"
     "# Convert a raw file.\n"
     "beamloop tx raw.sc16 --packets 3\n"
     "beamloop record converted --radio file:raw.sc16 --rate 10M"},
    {"play",
     "Transmits RECORDING, a tone or band-limited noise, for instance as an interferer or a "
     "calibration source. A tone, noise and --loop go on until --duration or Ctrl-C.",

     "# Write 10 ms of noise, 2 MHz wide, to a recording.\n"
     "beamloop play --noise 2M --duration 0.01 --radio file:noise.sigmf-meta\n"
     "# Send it from a USRP, again and again.\n"
     "beamloop play noise.sigmf-meta --loop --radio uhd:type=b200 --freq 2.45G --tx-gain 40"},
    {"loopback",
     "Tests a radio by sending to itself through a cable. It raises the transmit gain from the "
     "minimum, measures the delay and each input's signal, and sends packets at each modulation"
     " and coding scheme (MCS).\n"
     "Put 40 dB of attenuation between each output and its input. A bare cable can destroy the "
     "receiver.",

     "# Test a simulated radio.\n"
     "beamloop run cable.ini\n"
     "# Test a USRP, and keep its delay for a cell.\n"
     "beamloop loopback --radio uhd:type=b200 --freq 2.45G --rate 1.392M --save delay.ini"},
    {"doctor",
     "Checks whether this computer is set up and fast enough to receive at --rate on --channels"
     " antennas, and says what to change. With --radio it also opens the device and streams "
     "from it. It does not transmit.",

     "beamloop doctor --rate 1M\n"
     "beamloop doctor --radio uhd:type=b200 --channels 2 --rate 5M"},
    {"base",
     "Runs the base station of an OFDMA cell. It admits mobiles, corrects their timing, "
     "frequency and power, shares the subchannels among them, and carries files or IP packets "
     "both ways. Given RECORDING, which its --record made, it decodes that uplink again.",

     "# Run a simulated cell of three mobiles, record its uplink, and replay that.\n"
     "beamloop run cell-small.ini --duration 1 --set 'base.command=base --record uplink'\n"
     "beamloop base uplink.sigmf-meta\n"
     "# Run on a USRP, whose delay `beamloop loopback --save` has measured.\n"
     "beamloop base --radio uhd:type=b200 --freq 2.45G --tx-gain 40 --calibration delay.ini"},
    {"mobile",
     "Joins the cell of a `beamloop base`, follows its corrections, and carries files or IP "
     "packets both ways. With --in or --out it ends when the files are across, unless --tun or "
     "--duration is given.",

     "# Send a file to the base of a simulated cell.\n"
     "echo hello > note.txt\n"
     "beamloop run cell-small.ini --duration 1 --set 'car.command=mobile --user 9 --in "
     "note.txt' \\\n"
     "    --set 'base.command=base --out from-{user}'\n"
     "# Run on a USRP, whose delay `beamloop loopback --save` has measured.\n"
     "beamloop mobile --radio uhd:type=b200 --freq 2.45G --tx-gain 40 --calibration delay.ini"},
    {"calibrate",
     "Measures each receive channel's gain, phase and delay against the first, from a radio or "
     "from RECORDING. Bearings and steered beams need that. Feed all channels from one source "
     "through a splitter, or give --array and the --angle of a distant source.\n"
     "With --transmit it measures the transmit channels instead.",

     "# Calibrate on a recording of four channels that carry the same noise.\n"
     "beamloop play --noise 8M --channels 4 --duration 0.01 --radio file:splitter.sigmf-meta\n"
     "beamloop calibrate splitter.sigmf-meta --save cal.ini\n"
     "# Calibrate a USRP's two inputs, fed through a splitter.\n"
     "beamloop calibrate --radio uhd:type=b200 --freq 2.45G --channels 2 --save cal.ini"},
    {"doa",
     "Finds the directions of arrival (bearings) of whatever an array hears, from a radio or "
     "from RECORDING. Angles are degrees from broadside, positive towards the later elements. "
     "It needs --array, and a real array also needs --calibration or --calibrate-for.",

     "# Record a simulated array, and find the bearings.\n"
     "beamloop run bearings.ini --set 'receiver.command=rx --record scene'\n"
     "beamloop doa scene.sigmf-meta --array ula:4:0.5\n"
     "# Use a USRP's two antennas, half a wavelength apart.\n"
     "beamloop doa --radio uhd:type=b200 --freq 2.45G --channels 2 --array ula:2:0.5 \\\n"
     "    --calibration cal.ini"},
    {"run",
     "Simulates the radios and channels that SCENARIO.ini describes, and runs each node's "
     "command on them. It needs no hardware.\n"
     "A bare name that is not in the current folder means one of the scenarios that come with "
     "Beamloop. An unknown name lists them.",

     "# Four antennas receive past an interferer.\n"
     "beamloop run jammed.ini\n"
     "# Change a node's command, and keep the events.\n"
     "beamloop run jammed.ini --set 'sender.command=tx --packets 20' --events run.jsonl"},
    {"air",
     "Simulates the radios and channels that SCENARIO.ini describes, but runs no node's "
     "command. Start those yourself, with --radio air:NAME/NODE. Time starts once the nodes "
     "have joined.\n"
     "A bare name that is not in the current folder means one of the scenarios that come with "
     "Beamloop. An unknown name lists them.",

     "beamloop air jammed.ini --name lab --duration 0.05 &\n"
     "beamloop tx --radio air:lab/sender --packets 10 &\n"
     "beamloop rx --radio air:lab/receiver"},
    {"sweep",
     "Measures packet error rate, bit error rate and SINR in simulation, at each point of the "
     "[vary] section of SCENARIO.ini. The results depend on the scenario and its seed, not on "
     "threads or shards.\n"
     "A bare name that is not in the current folder means one of the scenarios that come with "
     "Beamloop. An unknown name lists them.",

     "# Draw quick curves against SNR.\n"
     "beamloop sweep sweep-snr.ini --set max_trials=8 --csv snr.csv --svg snr.svg\n"
     "# Take the interferer away, and choose the steps.\n"
     "beamloop sweep sweep-snr.ini --set max_trials=8 --set interferers=0 --set snr_db=-4..0"},
    {"report",
     "Turns the file that another command wrote with --events into one HTML page, which needs "
     "no server or network. It shows a run's history or a sweep's curves. EVENTS.jsonl may be -"
     " for standard input.",

     "beamloop run jammed.ini --set 'sender.command=tx --packets 20' --events run.jsonl\n"
     "# This writes run.html.\n"
     "beamloop report run.jsonl"},
    {0},
};
/* clang-format on */
