#!/usr/bin/python3
"""Makes seeds, and runs the fuzz targets one after another.

usage: run.py PROGRAM FUZZ_FOLDER SECONDS [TARGET...]

Each target's corpus, log and findings stay in FUZZ_FOLDER. Once a fault is fixed, put its input in
tests/fuzz/inputs as TARGET-what-it-is, and `make test` replays it.
"""
import bz2
import gzip
import hashlib
import io
import json
import lzma
import os
import re
import struct
import subprocess
import sys
import tarfile
import tempfile
import wave
import zipfile
import zlib
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
sys.path.append(str(ROOT / "tests" / "cli"))
import gnuradio_format  # noqa: E402

LIMITS = ["-timeout=10", "-rss_limit_mb=2048", "-malloc_limit_mb=1024", "-max_len=524288"]


def capture(_):
    data = bytes(range(128))
    plain = {"core:datatype": "ci16_le", "core:version": "1.0.0", "core:sample_rate": 1e6}
    full = {**plain, "core:num_channels": 2, "core:offset": 0, "core:trailing_bytes": 4,
            "core:dataset": "input.sigmf-data", "core:sha512": hashlib.sha512(data).hexdigest()}
    captures = [{"core:sample_start": 0, "core:frequency": 2e9, "core:global_index": 0},
                {"core:sample_start": 4, "core:header_bytes": 4, "core:global_index": 9}]
    collection = json.dumps({"collection": {"core:streams": [{"name": "input"}] * 2}}).encode()
    for fields in plain, full:
        meta = json.dumps({"global": fields, "captures": captures, "annotations": []}).encode()
        yield b"0" + b"\n====\n".join([meta, data])
        yield b"1" + b"\n====\n".join([collection, meta, data])
    for array in np.ones(8, "<c8"), np.ones((2, 8), ">c16"), np.ones((8, 2), "<c8", order="F"):
        np.save(file := io.BytesIO(), array)
        yield b"2" + file.getvalue()
    for width in 1, 2, 4:
        with wave.open(file := io.BytesIO(), "wb") as sound:
            sound.setparams((2, width, 48000, 0, "NONE", ""))
            sound.writeframes(data)
        yield b"3" + file.getvalue()
    form = file.getvalue()[12:36]
    auxi = b"auxi" + struct.pack("<I32xI", 36, 10 ** 8)
    yield b"3RIFF\0\0\0\0WAVE" + form + auxi + (b"kiwi\2\0\0\0..data\x80\0\0\0" + data) * 2 + b"LIST\0\0\0\0"
    yield b"3BW64\xff\xff\xff\xffWAVEds64" + struct.pack("<I2Q", 16, 0, 64) + form + b"data\xff\xff\xff\xff" + data
    sidecar = {"global": {**plain, "core:datatype": "ri16_le", "core:dataset": "input.wav"}, "captures": captures}
    yield b"7" + b"\n====\n".join([json.dumps(sidecar).encode(), file.getvalue()])
    headers = [gnuradio_format.header(n, time, extras={"rx_freq": 1e9})
               for n, time in ((128, 0.0), (128, 0.5), (0, 0.5))]
    yield b"5" + data.join(headers)
    yield b"6" + b"\n====\n".join([data * 3, b"".join(headers)])
    tarred, zipped = io.BytesIO(), io.BytesIO()
    with tarfile.open(fileobj=tarred, mode="w") as tar, zipfile.ZipFile(zipped, "w") as archive:
        for kind, contents in ("collection", collection), ("meta", meta), ("data", data):
            member = tarfile.TarInfo(f"a/input.sigmf-{kind}")
            member.size = len(contents)
            tar.addfile(member, io.BytesIO(contents))
            archive.writestr(member.name, contents)
    yield b"4" + zipped.getvalue()
    for compress in bytes, gzip.compress, bz2.compress, lzma.compress:
        yield b"4" + compress(tarred.getvalue()[:4096])


def pmt(_):
    yield gnuradio_format.header(8, extras={"list": [1.0], "nested": ("a", {"b": True})})


def text(_):
    for table in ("I,Q\r\n1,-2\r\n3,4\r\n", "Run 1\nt;a;b\n0;0,5;-1,5e-3\n1;1.234,5;2\n",
                  "# iq\n (1+2j)\n3 - 4i\n", "(1,2) (3,4)\n", ',0,1\n0,"0,5","1"\n', "1\t2\n"):
        for choice in b"0123":
            yield bytes([choice]) + table.encode()
        yield b"0" + table.encode("utf-16")


def mat(_):
    packed = zlib.compress(struct.pack("<2I", 14, 64) + bytes(64))
    for order, mark in ("<", b"\0\1IM"), (">", b"\1\0MI"):
        yield (b"MATLAB 5.0 MAT-file".ljust(124) + mark + struct.pack(order + "2I", 14, 8) +
               bytes(8) + struct.pack(order + "2I", 15, len(packed)) + packed)


def tags(_):
    for stamps in [], [(7, "rx_time", (1, 0.5)), (9, "list", [1.0]), (9, "more", {"a": True})]:
        yield gnuradio_format.tag_header(7, stamps) + bytes(32)


def ini(_):
    patterns = ["examples/profiles/*", "examples/scenarios/*", "examples/[ps]*/*",
                "calibration/circle*", "calibration/receive*", "calibration/transmit*"]
    for kind, pattern in enumerate(patterns):
        for path in sorted(ROOT.glob(pattern + ".ini")):
            text = re.sub(rb"#.*\n", b"\n", path.read_bytes())
            yield b"%d" % kind + text
            for keys in re.findall(rb"\[profile\][^[]*", text):
                yield b"0" + keys
    for name in "ofdm", "ofdm-fast", "mc-cdma", "mc-ds-cdma", "mt-cdma":
        for key in ("fft = 64", "prefix = 16", "chips = 16", "fingers = 2", "substreams = 2",
                    "subcarriers_per_bit = 2", "spacing = 2", "chip_samples = 16", "rolloff = 0.5",
                    "subcarriers = -20..-1, 1..20"):
            yield f"0[profile]\nwaveform = {name}\n{key}\n".encode()
    yield b"1" + (ROOT / "calibration/bench.ini").read_bytes()
    yield b"6[calibration]\nversion = 1\nrate = 10M\nsignal_rate = 5M\ndelay_samples = 117\n"


def events(beamloop):
    radio = ["--radio", "file:frames.cf32", "--events", "-"]
    yield beamloop("tx", "--packets", "2", *radio)
    yield beamloop("rx", *radio)
    cell = [{"event": "node-start", "node": "a", "rate_hz": 1e6},
            {"event": "frame", "node": "a", "sample": 9, "ok": True, "bytes": 5, "user": 1,
             "advance_us": 2, "sinr_db": 3, "degrees": [4]},
            {"event": "bearing", "node": "b", "time_s": 0.1, "degrees": 4},
            {"event": "node-summary", "node": "a"}, {"event": "point", "at": {"snr_db": 1}}]
    text = "\r\n".join(map(json.dumps, [{"event": "start", "version": 1}, *cell]))
    yield text.encode()
    yield text.encode("utf-16")


def messages(_):
    segment = struct.pack("<H3xH", 7, 4) + b"data"
    head = struct.pack("<BHHI", 2, 0, 5, 9)
    yield b"0" + struct.pack("<BHBIBBH", 0x11, 100, 0, 3, 1, 0, 0)
    yield b"1" + head + b"\1\2\1" + struct.pack("<HBBhhB3x", 7, 0, 1, 0, 0, 4) + b"\xff\0\x90" + segment
    yield b"1" + head + b"\xff\1" + segment
    yield b"2\1\0\0" + struct.pack("<3H", 7, 0, 4) + b"data\x11"
    yield b"2\1\7\0\0\0\x30" + b"\0\0\x50\1\x11" + b"data\x80\0"


def ampdu(_):
    """An HT-SIG, then filler and subframes of 100 bytes."""
    mpdu = bytes(range(96))
    subframe = bytes.fromhex("4006a44e") + mpdu + struct.pack("<I", zlib.crc32(mpdu))
    for count in 1, 3:
        yield bytes.fromhex("07e803073c00" "0000144e") + subframe * count


def link(_):
    def frame(number, segment):
        head = struct.pack("<2sBB7I", b"L\1", 0, 2, 0, 1, 2, 3, 0, number, number)
        head += struct.pack("<Q2I4bB", 1, 0, 9999, 40, 30, -128, -128, 1)
        return struct.pack("<H", len(head + segment)) + head + segment

    yield b"".join(frame(i, struct.pack("<IH", offset, 4) + b"\1\1\0x") for i, offset in enumerate((0, 8, 4)))


def conversations():
    """Lists of (connection, request, samples)."""
    describe, join, read, write, wait, skip = range(6)

    def request(connection, verb, n_rx=0, n_tx=0, n_samples=0, index=0, rate=0, node=b""):
        fields = 0x414c4201, verb, n_rx, n_tx, n_samples, index, rate, 0, 0, node
        return (b"%d" % connection, struct.pack("<2I3i4xQ3d32s", *fields),
                bytes(8 * n_samples * (verb == write)))
    for rate in 0, 5e6:
        yield [request(2, describe, node=b"b"), request(0, join, 0, 1, node=b"a"),
               request(1, join, -1, 0, rate=rate), request(0, write, n_samples=16, index=4096),
               request(1, skip, index=2048), request(1, read, n_samples=2048),
               request(0, wait, index=9000)]


def air(_):
    for requests in conversations():
        yield b"".join(connection + request for connection, request, _ in requests)


def socket(_):
    for requests in conversations():
        yield b"".join(connection + bytes([len(request + samples)]) + request + samples
                       for connection, request, samples in requests)


def frames(beamloop, variant, methods, profile, *options, n_outputs=1):
    """One short frame, behind the digits that samples.c reads."""
    sent = np.frombuffer(beamloop(
        "tx", "--profile", profile, *options, "--packets", "1", "--packet-size", "16", "--gap",
        "200", "--format", "cf32", "--radio", "file:-"), "<c8").reshape(-1, n_outputs).sum(1)
    small = (sent.view("<f4") * 127).round().clip(-127, 127).astype("i1").tobytes()
    yield b"%d001" % variant + sent.tobytes()
    for method in methods:
        for extra_antennas in 0, 3:
            yield b"%d%c%d0" % (variant, ord("0") + method, extra_antennas) + small


def ofdm(beamloop):
    yield from frames(beamloop, 0, range(5), "ofdm")
    yield from frames(beamloop, 1, [0, 3], "ofdm-fast")
    yield from frames(beamloop, 2, [0], "ofdm", "--scheme", "sttd", "--array", "ula:1:0.5:2",
                      n_outputs=2)


def wifi(beamloop):
    for mcs in "bpsk-1/2", "64qam-3/4":
        yield from frames(beamloop, 0, [0, 4], "wifi", "--mcs", mcs)
    for n_outputs, *options in ((1, "ht-0"), (1, "ht-7", "--short-guard", "--aggregate", "2"),
                                (2, "ht-9", "--code", "ldpc"), (2, "ht-3", "--stbc", "1")):
        yield from frames(beamloop, 0, [0], "wifi", "--mcs", *options, n_outputs=n_outputs)


def mc_cdma(beamloop):
    yield from frames(beamloop, 0, range(8), "mc-cdma")


def mc_ds_cdma(beamloop):
    yield from frames(beamloop, 0, [0, 6, *range(9, 18)], "mc-ds-cdma")
    yield from frames(beamloop, 1, [0], "mt-cdma")
    yield from frames(beamloop, 2, [0], "mc-ds-cdma", "--scheme", "sttd", "--array", "ula:1:0.5:2",
                      n_outputs=2)


def base(beamloop):
    """A mobile's ranging and first packets, as the base recorded them from frame 14 on."""
    for dense, pilots in enumerate(["sparse", "dense"]):
        with tempfile.TemporaryDirectory() as folder:
            beamloop("run", ROOT / "examples/scenarios/cell-32.ini", "--duration", "0.46",
                     "--set", "mobile.count=1", "--set", "base.rx_antennas=1",
                     "--set", "mobile->base.snr_db=10",
                     "--set", "jammer->base.snr_db=-20", "--set", f"profile.pilots={pilots}",
                     "--set", f"base.command=base --quiet --record {folder}/up")
            heard = np.fromfile(f"{folder}/up.sigmf-data", "<f4")[14 * 2 * 27840:]
        small = (heard * 127 / abs(heard).max()).round().astype("i1").tobytes()
        for is_replay in 0, 1:
            yield b"%d%d00" % (dense, is_replay) + small


def fuzz(seeds, program, folder, seconds):
    name = seeds.__name__
    corpus, log = folder / "corpus" / name, folder / f"{name}.log"
    corpus.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, log.open("w") as output:
        def beamloop(*arguments):
            return subprocess.check_output([program, *arguments, "--quiet"], cwd=scratch)
        kept = [path.read_bytes() for path in ROOT.glob(f"tests/fuzz/inputs/{name}-*")]
        for i, seed in enumerate([*seeds(beamloop), *kept]):
            (corpus / f"seed-{i}").write_bytes(seed)
        status = subprocess.call(
            [folder / "fuzzer", *LIMITS, f"-max_total_time={seconds}",
             f"-artifact_prefix={folder}/{name}-", corpus],
            stdin=subprocess.DEVNULL, stdout=output, stderr=output,
            env={**os.environ, "FUZZ_TARGET": name, "TMPDIR": scratch, "OPENBLAS_NUM_THREADS": "1",
                 "UBSAN_OPTIONS": "print_stacktrace=1"})
    last = log.read_text(errors="replace").splitlines()[-1]
    print(f"FAIL {name}: see {log}" if status else f"ok   {name}: {last}", flush=True)
    return status == 0


def main():
    targets = {seeds.__name__: seeds for seeds in (
        capture, text, mat, pmt, tags, ini, events, messages, link, ampdu, air, socket, ofdm, wifi,
        mc_cdma, mc_ds_cdma, base)}
    names = sys.argv[4:] or targets
    if len(sys.argv) < 4 or not re.fullmatch(r"[1-9]\d*", sys.argv[3]) or set(names) - set(targets):
        sys.exit(f"Give a whole number of seconds from 1, and any of: {' '.join(targets)}")
    program, folder = (Path(path).resolve() for path in sys.argv[1:3])
    return not all([fuzz(targets[name], program, folder, sys.argv[3]) for name in names])


if __name__ == "__main__":
    sys.exit(main())
