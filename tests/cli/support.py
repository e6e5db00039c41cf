"""Runs the program as a user would. The channel here shares no code with the program's own."""
import json
import os
import subprocess
import tempfile
import time
import unittest
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("BEAMLOOP_BUILD", ROOT / "build"))
PROGRAM = BUILD / "beamloop"
SCENARIOS = ROOT / "examples" / "scenarios"
TX_POWER = 10 ** -1.5
MCS = ["bpsk-1/2", "qpsk-1/2", "qpsk-3/4", "16qam-1/2", "16qam-3/4", "64qam-2/3", "64qam-3/4",
       "256qam-3/4"]


def skip_outside_ci(reason):
    raise (AssertionError if os.environ.get("CI") == "true" else unittest.SkipTest)(reason)


def shared(path):
    """Other people's recordings stay outside the project."""
    found = Path(os.environ.get("BEAMLOOP_DATA", ROOT.parent / "shared" / "data")) / path
    if found.exists():
        return found
    skip_outside_ci(f"{found} is missing; BEAMLOOP_DATA names the recordings' folder")


class Events:
    def __init__(self, text):
        self.all = [json.loads(line) for line in text.splitlines()]
        self.summary = self.all[-1]
        assert self.summary["event"] == "summary", self.summary
        self.frames = self.named("frame")
        self.good = [frame for frame in self.frames if frame["ok"]]
        self.causes = [finding["cause"] for finding in self.summary.get("diagnosis", [])]

    def named(self, name):
        return [event for event in self.all if event["event"] == name]


class Case(unittest.TestCase):
    wrapper = []  # a command that every run of the program goes through

    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)
        self.random = np.random.default_rng(1)
        self.env = {**os.environ, "XDG_RUNTIME_DIR": folder.name, "HOME": folder.name,
                    "UHD_MODULE_PATH": str(BUILD / "uhd-modules")}

    def beamloop(self, *arguments, status=0, stdin=b"", env=None, prefix=()):
        result = subprocess.run([*self.wrapper, *prefix, PROGRAM, *map(str, arguments)],
                                cwd=self.folder, input=stdin, capture_output=True,
                                env={**self.env, **(env or {})}, timeout=120)
        result.stderr = result.stderr.decode(errors="replace")
        self.assertNotRegex(result.stderr, "Sanitizer|runtime error")
        self.assertIn(result.returncode, status if isinstance(status, tuple) else (status,),
                      result.stderr)
        return result

    def start(self, *arguments, prefix=(), **options):
        process = subprocess.Popen([*self.wrapper, *prefix, PROGRAM, *map(str, arguments)],
                                   cwd=self.folder, env=self.env,
                                   **{"stderr": subprocess.DEVNULL, **options})
        self.addCleanup(process.__exit__, None, None, None)
        self.addCleanup(process.kill)
        return process

    def events(self, *arguments, **options):
        result = self.beamloop(*arguments, "--events", "-", **options)
        events = Events(result.stdout.decode())
        events.stderr = result.stderr
        return events

    def wait_for(self, name, enough):
        """Until a file exists, and `enough` accepts its path."""
        path, deadline = self.folder / name, time.monotonic() + 60
        while not (path.exists() and enough(path)):
            self.assertLess(time.monotonic(), deadline, name)
            time.sleep(0.01)

    def samples(self, stem):
        meta = json.loads(self.read(stem + ".sigmf-meta"))["global"]
        path = self.folder / (stem + ".sigmf-data")
        x = from_sc16(path) if meta["core:datatype"] == "ci16_le" else np.fromfile(path, np.complex64)
        return x.reshape(-1, meta["core:num_channels"]).T

    def refuses(self, pattern, *arguments, **options):
        with self.subTest(arguments=arguments):
            self.assertRegex(self.beamloop(*arguments, status=2, **options).stderr, pattern)

    def write(self, name, content):
        (self.folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    def read(self, name):
        return (self.folder / name).read_bytes()

    def tx(self, *options, packets=None, data=b""):
        source = ["--packets", packets] if packets else ["--in", "-"]
        output = self.beamloop("tx", "--radio", "file:-", *source, *options, stdin=data).stdout
        return np.frombuffer(output, np.complex64).copy()

    def rx_file(self, *arguments, status=(0, 1), **options):
        events = self.events("rx", *arguments, "--out", "payload", status=status, **options)
        events.payload = self.read("payload")
        self.assertEqual(events.summary["frames_ok"], len(events.good))
        return events

    def rx(self, samples, *arguments, **options):
        """samples is [antenna][time], or one antenna's."""
        samples = np.atleast_2d(samples)
        self.write("in.cf32", samples.T.astype(np.complex64).tobytes())
        return self.rx_file("in.cf32", "--channels", len(samples), *arguments, **options)

    def noise(self, *shape, db=0.0):
        """At db above a transmitter's power."""
        pairs = self.random.standard_normal((*shape, 2), np.float32)
        return pairs.view(np.complex64)[..., 0] * np.sqrt(TX_POWER * 10 ** (db / 10) / 2)

    def taps(self, antennas, tau):
        if not tau:
            return np.exp(2j * np.pi * self.random.random((antennas, 1)))
        n = np.arange(int(8 * tau) + 1)
        taps = self.noise(antennas, len(n)) * np.exp(-n / tau / 2)
        return taps * np.sqrt(antennas / np.sum(abs(taps) ** 2))

    def spread(self, x, antennas, tau=1):
        return filtered(x, self.taps(antennas, tau))

    def air(self, x, antennas=1, tau=0, snr=20, interferers=0, sir=-20, cfo=0.0, ppm=0.0):
        y = self.spread(shifted(clocked(x, ppm), cfo), antennas, tau)
        for _ in range(interferers):
            jammer = self.noise(y.shape[1], db=-sir - 10 * np.log10(interferers))
            y += self.spread(jammer, antennas, tau)
        return y + self.noise(*y.shape, db=-snr)


def filtered(x, taps):
    return np.array([np.convolve(x, row)[:len(x)] for row in taps])


def shifted(x, subcarriers):
    return x * np.exp(2j * np.pi * subcarriers / 256 * np.arange(len(x)))


def resampled(x, times):
    """Oversampled by the FFT, then interpolated along straight lines."""
    n = 1 << int(np.log2(len(x) + 64) + 1)
    spectrum = np.fft.fft(x, n)
    fine = np.fft.ifft(np.r_[spectrum[:n // 2], np.zeros(15 * n), spectrum[n // 2:]]) * 16
    return np.interp(times * 16, np.arange(len(fine)), fine)


def clocked(x, ppm):
    step = 1 + ppm * 1e-6
    return resampled(x, np.arange(int(len(x) / step) + 1) * step) if ppm else x


def to_sc16(samples):
    values = np.atleast_2d(samples).T.astype(np.complex64).ravel().view(np.float32)
    return np.clip(np.round(values * 32768), -32768, 32767).astype("<i2").tobytes()


def from_sc16(path):
    return (np.fromfile(path, "<i2") / 32768).view(complex)
