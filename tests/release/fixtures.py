#!/usr/bin/python3
"""Has the release's program write stored.tar.xz: the files that users may hold, and what it read in them.

usage: fixtures.py RELEASED_PROGRAM

tests/cli/test_release.py gives the same commands to today's program. Never run this on a later
build: add to the tables, and run it on the release again (make release-build).
"""
import json
import os
import re
import shlex
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
ARCHIVE = HERE / "stored.tar.xz"
NOTE = b"Written by Beamloop 0.1.0, and still readable."
DS = "--profile mc-ds-cdma --set chips=8 --set subcarriers_per_bit=2"
MT = "--profile mt-cdma --set chips=32"
STEERED = "--steer 20 --array"
ARRAYS = {"beamform": f"{STEERED} ula:2:0.5", "bstd": "--array ula:1:0.5:2", "sttd": "--array ula:1:0.5:2",
          "ssts": f"{STEERED} ula:2:0.5:2", "dsts": "--array ula:1:0.5:2", "dssts": f"{STEERED} ula:2:0.5:2"}
MCS = ("bpsk-1/2", "qpsk-3/4", "16qam-1/2", "16qam-3/4", "64qam-2/3", "64qam-3/4", "256qam-3/4")

# The note, in two packets. Name: the options of both ends, and those of tx alone.
# Frames of ofdm and mc-cdma have version 1; those of ofdm-fast, mc-ds-cdma and mt-cdma have 2.
RECORDINGS = {
    **{name: (f"--profile {name}", "") for name in ("ofdm", "ofdm-fast", "wifi", "mc-cdma", "mc-ds-cdma", "mt-cdma")},
    **{f"ofdm-{mcs.replace('/', '-')}": ("", f"--mcs {mcs}") for mcs in MCS},
    **{f"wifi-{rate}": ("--profile wifi", f"--mcs {rate}") for rate in (6, 9, 18, 24, 36, 48, 54)},
    **{f"mt-cdma-{mcs}": (MT, f"--mcs {mcs}-1/2") for mcs in ("dbpsk", "dqpsk", "d8psk")},
    **{f"mc-cdma-{code}": (f"--profile mc-cdma --set code={code} --user 3", "")
       for code in ("gold", "walsh", "random")},
    **{f"ofdm-{name}": (f"--scheme {name}", ARRAYS[name]) for name in ("beamform", "sttd", "ssts")},
    **{f"mc-ds-cdma-{name}": (f"{DS} --scheme {name}", array) for name, array in ARRAYS.items()},
    "mc-ds-cdma-four-branches": (f"{DS} --scheme sttd", "--array ula:1:0.5:4"),
    "mt-cdma-ssts": (f"{MT} --scheme ssts", ARRAYS["ssts"]),
    "ofdm-differential": ("--profile ofdm-fast --set differential=yes", ""),
    "ofdm-repeated": ("--user 5", "--repeat 2 --edge 12"),
    "profile-file": ("--profile examples/profiles/wide-prefix.ini", ""),
    "array-file": ("--scheme beamform", f"{STEERED} calibration/circle-8.ini"),
    "transmit-calibration": ("--scheme beamform", f"{STEERED} ula:4:0.5 --calibration transmit.ini"),
    "fed-back-events": (f"{DS} --scheme bstd", f"{ARRAYS['bstd']} --feedback selection.jsonl"),
}
FORMATS = ("cf32", "cf64", "sc8", "cu8")

AIR = """[scenario]
version = 1
[node radio]
antennas = 4
delay_samples = 117
rx_phases_deg = 0, -35, 120, 64
rx_delays_samples = 0, 0.45, 1.2, 0.1
tx_phases_deg = 0, 170, -60, 95
tx_delays_samples = 0, 0.3, 1.7, 0.85
command = rx
[interferer source]
[link source -> radio]
snr_db = 50
direction_deg = 15
[link radio -> radio]
loss_db = 40
cables = 0>0, 1>0, 2>0, 3>0
"""
CELL = """[scenario]
version = 1
rate = 1.392M
duration = 0.6
[profile]
blocks = 1
target_sinr_db = 60
[node base]
antennas = 2
command = base --in note --out from-{user} --record up
[node mobile]
distance_m = 900
ppm = 3
command = mobile --user 7 --in note --out from-base --duration 0.6
[link base <-> mobile]
snr_db = 36
direction_deg = 10
departure_deg = 10
"""
SCENARIOS = "examples/scenarios"
QUIET_BENCH = "run bench.ini --set source.stop_s=1e-6"
CDMA_CELL = "--set uplink=mc-cdma --set cdma_mcs=qpsk-1/2"

# These make the stored files, and today's program repeats them for their events.
WRITING = {
    "calibrate": "run bench.ini --set 'radio.command=calibrate --array ula:4:0.5 --angle 15 --duration 0.002"
                 " --save receive.ini'",
    "calibrate-transmit": f"{QUIET_BENCH} --set 'radio.command=calibrate --transmit --tx-channels 4 --tx-gain 70"
                          " --gain 20 --save transmit.ini'",
    "loopback": f"run {SCENARIOS}/cable.ini --set rate=1.392M"
                " --set 'usrp.command=loopback --packets 1 --packet-size 50 --mcs qpsk-1/2 --save delay.ini'",
    "beams-bench": f"run {SCENARIOS}/cell-beams-bench.ini --set 'base.command=calibrate --freq 2.405G --duration 0.01"
                   " --save rx.ini'",
    "beams-bench-transmit": f"run {SCENARIOS}/cell-beams-bench.ini"
                            " --set 'base.command=calibrate --transmit --tx-channels 4 --save tx.ini'",
    "record": "run bench.ini --set 'source->radio.direction_deg=-30'"
              " --set 'radio.command=record --out source --format sc8 --duration 0.001'",
    "jammed": f"run {SCENARIOS}/jammed.ini --set 'sender.command=tx --in note --packet-size 30'"
              " --set 'receiver.command=rx --record jammed --duration 0.0012'",
    "cell": "run cell.ini",
    "cell-mc-cdma": f"run cell.ini {CDMA_CELL} --set 'base.command=base --record up-cdma'",
    "cell-bstd": "run cell.ini --set base.subarrays=2 --set 'base.command=base --scheme bstd --array ula:1:0.5:2'",
    "cell-full": "run cell.ini --duration 1 --set mobile.count=2 --set 'mobile.command=mobile --user {number}'"
                 " --set base.command=base",
    "cell-outage": "run cell.ini --duration 1.8 --set mobile.outage_at_s=0.5 --set mobile.outage_s=0.8"
                   " --set 'mobile.command=mobile --user 7' --set base.antennas=1 --set base.command=base",
    "cell-foreign": "run cell.ini --duration 0.2 --set 'base.command=base --set uplink=mc-cdma'",
    "cell-beamform": "run cell.ini --set 'base.command=base --scheme beamform --array ula:2:0.5'",
}
# These read the stored files.
READING = {
    **{f"rx-{name}": f"rx {name} {both} --out payload" for name, (both, _) in RECORDINGS.items()},
    **{f"rx-{name}": f"rx {name} --out payload" for name in FORMATS},
    "rx-raw": "rx raw.sc16 --out payload",
    "rx-jammed": "rx jammed --out payload",
    "rx-gsc": "rx ofdm-beamform --scheme beamform --combiner gsc --array ula:2:0.5 --out payload",
    "other-user": "rx ofdm --user 9",
    "cut-off": "rx pattern --duration 0.0007",
    "base": "base uplink --set blocks=1 --out payload",
    "base-mc-cdma": f"base uplink-cdma --set blocks=1 {CDMA_CELL} --out payload",
    "doa": "doa source --array ula:4:0.5 --calibration receive.ini --interval 0.0005",
    "delay": "run cell.ini --duration 0.5 --set mobile.delay_samples=117"
             " --set 'mobile.command=mobile --user 7 --calibration delay.ini'",
    "gain": "run bench.ini --set 'radio.command=rx --gain auto --duration 0.02' --set 'source->radio.snr_db=70'",
    **{f"start-{name}": f"run {SCENARIOS}/{name}.ini --duration 0.001" for name in (
        "cell-32", "cell-beams", "cell-fading", "cell-mc-cdma", "cell-sharing", "cell-small", "downlink",
        "fast-fading", "mc-cdma-downlink", "mt-cdma-uplink")},
    "sweep": f"sweep {SCENARIOS}/sweep-snr.ini --set max_trials=2 --shard 25/30",
}

# A value for each option that takes one and has no list of choices. The rest take a number or a path.
VALUES = {"--radio": "file:x", "--array": "ula:4:0.5", "--profile": "ofdm", "--set": "fft=256", "--shard": "1/2",
          "--mcs": "qpsk-1/2", "--scheme": "sttd", "--device": "b210", "--clock-source": "internal",
          "--time-source": "internal", "--rate": "10M", "--signal-rate": "1e7", "--freq": "2.45G"}


def unpack(archive, folder):
    with tarfile.open(archive) as opened:
        opened.extractall(folder)


def sending(name, path):
    both, own = RECORDINGS[name]
    return f"tx {path}.sigmf-meta --format sc16 --in note --packet-size 30 --gap 200 --seed 1 {both} {own}"


def sweep_scenarios(folder):
    return sorted([*folder.glob("examples/papers/*.ini"), *folder.glob(f"{SCENARIOS}/sweep-*.ini")])


def sweeping(scenario):
    return f"sweep {scenario} --set max_trials=2"


def write_options(beamloop):
    """For each command, words that use every option, and every choice of each."""
    options, refusals = {}, {}
    for command in re.findall(r"^  ([a-z]+)", beamloop("--help").stdout, re.M):
        words = options[command] = []
        for name, argument in re.findall(r"^  (--\S+) (\S*)", beamloop(f"{command} --help").stdout, re.M):
            if name not in refusals:  # the unknown option keeps the command from running
                refusals[name] = beamloop(f"{command} {name}=? --unknown", status=2).stderr
            choices = re.search("not one of (.*)", refusals[name])
            values = choices[1].split(", ") if choices and argument else [VALUES.get(name, "2")]
            words += [word for value in values for word in (name, value)] if argument else [name]
        assert "no option --unknown" in beamloop(f"{command} {shlex.join(words)} --unknown", status=2).stderr
    Path("options.json").write_text(json.dumps(options, indent=1))


def write_samples(beamloop):
    def keep_events(name, line):
        beamloop(f"{line} --events events/{name}.jsonl", status=(0, 1))

    for name, text in (("bench.ini", AIR), ("cell.ini", CELL), ("note", NOTE.decode())):
        Path(name).write_text(text)
    for name, line in WRITING.items():
        keep_events(name, line)
    # The air gives floats. Rounded to bytes, its noise takes no room, and the base records those again.
    for source, name, profile in (("up", "uplink", ""), ("up-cdma", "uplink-cdma", CDMA_CELL)):
        meta, data = Path(f"{source}.sigmf-meta"), Path(f"{source}.sigmf-data")
        meta.write_text(meta.read_text().replace("cf32_le", "ci8"))
        np.round(np.fromfile(data, "<f4") * 128).astype(np.int8).tofile(data)
        beamloop(f"base {meta} --set blocks=1 {profile} --record {name}")
    # A receiver that hears the second subarray best asks for that one.
    beamloop(sending("mc-ds-cdma-bstd", "sounding"))
    subarrays = np.fromfile("sounding.sigmf-data", "<i2").reshape(-1, 2, 2)
    (0.3 * subarrays[:, 0] + subarrays[:, 1]).astype("<i2").tofile("sounding.sc16")
    beamloop(f"rx sounding.sc16 {DS} --scheme bstd --events selection.jsonl")
    for name in RECORDINGS:
        keep_events(f"tx-{name}", sending(name, name))
    for name in FORMATS:
        beamloop(f"tx {name}.sigmf-meta --format {name} --in note")
    beamloop("tx raw.sc16 --in note")
    beamloop("tx pattern.sigmf-meta --format sc8 --packets 3 --packet-size 100")
    for name, line in READING.items():
        keep_events(name, line)
        assert not line.endswith("--out payload") or Path("payload").read_bytes() == NOTE, line
    for pattern in ("up.*", "up-cdma.*", "sounding.*", "payload", "from-*"):
        for path in Path().glob(pattern):
            path.unlink()


def write_sweeps(beamloop):
    for path in sweep_scenarios(Path()):
        shards = [f"sweeps/{path.stem}.{shard}.csv" for shard in (1, 2)]
        for shard, csv in enumerate(shards, 1):
            beamloop(f"{sweeping(path)} --shard {shard}/2 --csv {csv}")
        beamloop(f"{sweeping(path)} --merge {' '.join(shards)} --csv sweeps/{path.stem}.csv")


def anonymous(member):
    member.uid = member.gid = member.mtime = 0
    member.uname = member.gname = ""
    return member


def main():
    if len(sys.argv) != 2:
        return __doc__
    program = Path(sys.argv[1]).resolve()

    def beamloop(line, status=0):
        result = subprocess.run([program, *shlex.split(line)], stdin=subprocess.DEVNULL, capture_output=True, text=True,
                                env={**os.environ, "XDG_RUNTIME_DIR": os.getcwd()})
        assert result.returncode in np.atleast_1d(status), f"{line}: {result.stderr}"
        return result

    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        unpack(HERE / "files.tar.xz", folder)
        sources = set(os.listdir())
        os.mkdir("events")
        os.mkdir("sweeps")
        for write in (write_samples, write_sweeps, write_options):
            write(beamloop)
        paths = [path for path in Path().rglob("*") if path.is_file() and path.parts[0] not in sources]
        with tarfile.open(ARCHIVE, "w:xz") as archive:
            for path in sorted(paths):
                archive.add(path, filter=anonymous)
    return 0


if __name__ == "__main__":
    sys.exit(main())
