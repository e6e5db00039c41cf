"""Real signals, received by other people's radios."""
import csv
import re
import subprocess

import numpy as np

from support import BUILD, TX_POWER, Case, from_sc16, shared


def listed_frames():
    with open(shared("wifi/frames.tsv")) as table:
        return list(csv.DictReader(table, delimiter="\t"))


class Recordings(Case):
    def test_all_listed_wifi_frames(self):
        rows = listed_frames()
        self.assertEqual(len(rows), 172)
        for name in sorted({row["file"] for row in rows}):
            got = self.rx_file("--profile", "wifi", "--radio", f"file:{shared('wifi/' + name)}",
                               "--format", "sc16", "--rate", "20e6")
            for row in (row for row in rows if row["file"] == name):
                frame = min(got.good, key=lambda f: abs(f["sample"] - int(row["start_sample"])))
                self.assertEqual((frame["fcs"], frame["bytes"], frame["rate_mbps"]),
                                 (row["fcs"], int(row["bytes"]), int(row["rate_mbps"])), row)
                self.assertAlmostEqual(frame["sample"], int(row["start_sample"]), delta=6, msg=row)
                self.assertAlmostEqual(frame["cfo_hz"], int(row["cfo_hz"]), delta=3125, msg=row)

    def test_tshark_finds_the_checksums_good(self):
        self.beamloop("rx", "--profile", "wifi", shared("wifi/cable-6.sc16"), "--freq", "2412M",
                      "--pcap", "out.pcap")
        fields = ["wlan.fcs.status", "wlan.fcs", "radiotap.datarate", "radiotap.channel.freq"]
        text = subprocess.run(["tshark", "-n", "-r", self.folder / "out.pcap", "-T", "fields", "-o",
                               "wlan.check_checksum:TRUE", *(f"-e{name}" for name in fields)],
                              capture_output=True, text=True, check=True).stdout
        self.assertEqual([line.split() for line in text.splitlines()],
                         [["1", "0x" + row["fcs"], "6", "2412"] for row in listed_frames()
                          if row["file"] == "cable-6.sc16"])

    def test_our_wifi_transmitter_matches_another(self):
        theirs = from_sc16(shared("wifi/generated-54.sc16"))
        got = self.rx(theirs, "--profile", "wifi")
        start, n = got.good[0]["sample"], got.good[0]["samples"]
        # The scrambler's start is the sender's choice, and ours goes through all 127.
        ours = self.tx("--profile", "wifi", "--mcs", 54, "--packet-size", len(got.payload),
                       data=got.payload * 127).reshape(127, n)[:, :-80]
        theirs = theirs[start:start + n - 80]  # the last symbol's padding differs
        match = abs(ours @ theirs.conj()) / np.linalg.norm(ours, axis=1) / np.linalg.norm(theirs)
        self.assertGreater(match.max(), 0.9999)

    def test_real_wifi_through_four_jammed_antennas(self):
        x = from_sc16(shared("wifi/cable-6.sc16"))
        x *= np.sqrt(TX_POWER / np.mean(abs(x[100:4000]) ** 2))
        n_good = sum(len(self.rx(self.air(x, 4, tau=1, snr=25, interferers=1, sir=-10),
                                 "--profile", "wifi").good) for _ in range(10))
        self.assertGreaterEqual(n_good, 0.8 * 200)

    def test_two_users_on_eight_antennas(self):
        text = subprocess.check_output([BUILD / "examples/two_users",
                                        shared("array/two-users-8-antennas.sigmf-meta")], text=True)
        evm_db = [float(value) for value in re.findall(r"(\S+) dB after", text)]
        self.assertEqual(len(evm_db), 2)
        self.assertLessEqual(max(evm_db), -22)

    def test_foreign_recordings_give_no_frames(self):
        beacon = shared("sigmf/V16-beacon-NB-IoT-uplink.sigmf-meta")
        self.assertEqual(self.rx_file(beacon, status=1).frames, [])
        self.assertEqual(self.rx_file(shared("wifi/air-1.sc16"), status=1).frames, [])
        self.refuses("real-valued", "rx", shared("sigmf/sigmf_logo.sigmf-meta"))
