"""doa and calibrate, on plane waves from NumPy and through the virtual USRP."""
import numpy as np

import test_uhd
from support import ROOT, Case

LAB = """[node usrp]
rx_antennas = 4
tx_antennas = 0
rx_phases_deg = -180..180
rx_delays_samples = 0..2
[interferer source]
[link source -> usrp]
snr_db = 25
direction_deg = {degrees}
{more}
"""


def line(count, spacing=0.5):
    return np.arange(count) * spacing + 0j


class Waves(Case):
    def waves(self, places, sources, n=20000, coherent=False):
        """places are x + jy; sources are (degrees, dB over the noise)."""
        common = self.noise(n)
        y = self.noise(len(places), n, db=-30).astype(complex)
        for degrees, db in sources:
            angle = np.radians(degrees)
            signal = (common * np.exp(2j * np.pi * self.random.random()) if coherent else self.noise(n))
            y += np.exp(2j * np.pi * (np.outer(places.real, np.sin(angle)) + np.outer(places.imag, np.cos(angle)))) \
                * signal * 10 ** ((db - 30) / 20)
        return y

    def on(self, command, y, *options, status=0):
        self.write("in.cf32", y.T.astype(np.complex64).tobytes())
        return self.events(command, "in.cf32", "--channels", len(y), *options, status=status)

    def assert_bearings(self, got, expected, within=0.5):
        self.assertEqual(len(got.summary["degrees"]), len(expected), got.summary)
        np.testing.assert_allclose(got.summary["degrees"], expected, atol=within)


class Bearings(Waves):
    def test_random_scenes_are_counted_found_and_ranked(self):
        for trial in range(30):
            count = int(self.random.choice([4, 6, 8, 16]))
            degrees = self.random.permutation([-45, 0, 45])[:1 + trial % 3] + self.random.uniform(-8, 8)
            levels = [25, 19, 13][:len(degrees)]
            got = self.on("doa", self.waves(line(count), zip(degrees, levels)), "--array", f"ula:{count}:0.5")
            self.assert_bearings(got, degrees)
            np.testing.assert_allclose(got.summary["levels_dbfs"], np.array(levels) - 45, atol=0.7)
            self.assertGreater(min(got.summary["confidences"]), 0.9)
            self.assertFalse(got.summary["ambiguous"])

    def test_a_coherent_echo_is_resolved_at_any_phase(self):
        for count in [4, 8] * 10:
            y = self.waves(line(count), [(10, 20), (40, 14)], coherent=True)
            self.assert_bearings(self.on("doa", y, "--array", f"ula:{count}:0.5"), [10, 40], 1)

    def test_only_bartlett_blurs_sources_within_a_beamwidth(self):
        y = self.waves(line(8), [(0, 30), (8, 27)])
        for method in ("music", "capon"):
            self.assert_bearings(self.on("doa", y, "--array", "ula:8:0.5", "--method", method), [0, 8])
        blurred = self.on("doa", y, "--array", "ula:8:0.5", "--method", "bartlett", "--sources", 1)
        self.assertTrue(1 < blurred.summary["degrees"][0] < 4)

    def test_subarrays_need_no_common_phase(self):
        sources = [(-40, 30), (50, 26), (10, 20)]
        y = np.vstack([self.waves(line(4, 0.25), sources) for _ in range(2)])
        self.assert_bearings(self.on("doa", y, "--array", "ula:4:0.25:2"), [-40, 50, 10], 1)

    def test_a_circle_sees_behind_it(self):
        places = 0.6j * np.exp(-2j * np.pi * np.arange(8) / 8)
        got = self.on("doa", self.waves(places, [(150, 20), (-100, 15)]), "--array", ROOT / "calibration/circle-8.ini")
        self.assert_bearings(got, [150, -100])

    def test_a_moving_source_keeps_its_track_and_a_newcomer_gets_its_own(self):
        y = np.hstack([self.waves(line(8), [(2 * i, 20)] + [(-50, 25)] * (i > 4), 4096) for i in range(10)])
        bearings = self.on("doa", y, "--array", "ula:8:0.5", "--interval", 4e-4).named("bearing")
        for track, expected in enumerate([np.arange(0, 20, 2), [-50] * 5]):
            np.testing.assert_allclose([b["degrees"] for b in bearings if b["track"] == track], expected, atol=0.5)

    def test_what_cannot_be_trusted_is_said(self):
        wide = self.on("doa", self.waves(line(4, 1), [(30, 20)]), "--array", "ula:4:1")
        self.assertTrue(wide.summary["ambiguous"])
        self.assertRegex(wide.stderr, r"cannot tell .30.0 degrees from .30.0")
        bent = self.waves(line(4), [(30, 20)]) * np.exp([[0], [1j], [-1j], [0.5j]])
        self.assertIn("plane wave", self.on("doa", bent, "--array", "ula:4:0.5", "--sources", 1).stderr)
        for y in (self.waves(line(4), []) + 0.3, np.zeros((4, 5000)), np.full((4, 5000), np.nan)):
            self.assertIn("no source", self.on("doa", y, "--array", "ula:4:0.5", status=1).stderr)

    def test_bad_geometries(self):
        doa = ["doa", self.write("x.cf32", bytes(32000)), "--channels", 4, "--array"]
        self.refuses("2 subarray.* of 4 elements, but the radio has 4", *doa, "ula:4:0.5:2")
        self.refuses("not ula:COUNT", *doa, "ula:4")
        self.refuses("SPACING", *doa, "ula:4:0,5")
        self.refuses("at most 3 sources", *doa, "ula:4:0.5", "--sources", 4)
        self.refuses("as many of y", *doa, self.write("a.ini", "[array]\nx = 0, 1, 2, 3\ny = 0, 1"))
        self.refuses("one place", *doa, self.write("a.ini", "[array]\nx = 0, 1, 1, 3"))
        self.refuses("also an input", *doa, self.write("a.ini", "[array]\nx = 0, 1, 2, 3"), "--events", "a.ini")


class Chains(Waves):
    gains_db, phases_deg, delays = np.array([[0, 1.5, -2, 0.5], [0, 170, -60, 95], [0, 0.3, -1.7, 4.25]])

    def chains(self, y):
        turns = self.phases_deg[:, None] / 360 - np.outer(self.delays, np.fft.fftfreq(y.shape[1]))
        return np.fft.ifft(np.fft.fft(y) * np.exp(2j * np.pi * turns) * 10 ** (self.gains_db[:, None] / 20))


class Calibration(Chains):
    def test_a_splitter_or_a_known_source_gives_the_chains(self):
        for degrees, options in ((0, []), (25, ["--array", "ula:4:0.5", "--angle", 25])):
            got = self.on("calibrate", self.chains(self.waves(line(4), [(degrees, 25)])), "--save", "cal", *options)
            for key, truth, within in (("gain_db", self.gains_db, 0.1), ("phase_deg", self.phases_deg, 0.3),
                                       ("delay_samples", self.delays, 0.01)):
                np.testing.assert_allclose([c[key] for c in got.named("channel")], truth, atol=within)
            y = self.chains(self.waves(line(4), [(-35, 20)]))
            self.assert_bearings(self.on("doa", y, "--array", "ula:4:0.5", "--calibration", "cal"), [-35])

    def test_at_start_up(self):
        y = self.chains(np.hstack([self.waves(line(4), [(0, 25)], 12288), self.waves(line(4), [(-35, 20)])]))
        self.assert_bearings(self.on("doa", y, "--array", "ula:4:0.5", "--calibrate-for", 0.001), [-35])

    def test_an_unfit_source_saves_nothing(self):
        good, quiet = self.waves(line(4), [(0, 25)]), self.waves(line(4), [])
        self.write("cal", "kept")
        for cause, y in (("no single source", quiet),
                         ("no single source", self.waves(line(4), [(0, 25), (30, 25)])),
                         ("channel 2 hardly", good * [[1], [1], [0], [1]]),
                         ("channel 3 is 20.0 samples", np.vstack([good[:3], np.roll(good[3], 20)])),
                         ("at least 4096", good[:, :1000])):
            self.assertIn(cause, self.on("calibrate", y, "--save", "cal", status=1).stderr)
        self.assertEqual(self.read("cal"), b"kept")
        self.refuses("also an input", "calibrate", "in.cf32", "--channels", 4, "--save", "in.cf32")

    def test_a_damaged_or_stale_file_is_refused(self):
        self.on("calibrate", self.waves(line(4), [(0, 25)]), "--save", "cal")
        doa = ["doa", "in.cf32", "--channels", 4, "--array", "ula:4:0.5", "--calibration"]
        self.refuses("stale.*samples a second", *doa, "cal", "--rate", "5M")
        text = self.read("cal")
        for length in range(0, len(text) - 1, 7):
            self.refuses("cut", *doa, self.write("cut", text[:length]))


class Devices(test_uhd.Uhd, Waves):
    def radio(self, degrees, freq="2.45G", more=""):
        self.write("lab.ini", LAB.format(degrees=degrees, more=more))
        return [*test_uhd.usrp("scenario=lab.ini", freq), "--channels", 4, "--duration", 0.005, "--array", "ula:4:0.5"]

    def test_bearings_are_right_only_with_a_fresh_calibration(self):
        before = self.events("doa", *self.radio(-32), "--sources", 1)
        self.assertGreater(abs(before.summary["degrees"][0] + 32), 3)
        self.assertIn("uncalibrated", before.stderr)
        self.beamloop("calibrate", *self.radio(15), "--angle", 15, "--save", "cal")
        self.assert_bearings(self.events("doa", *self.radio(-32), "--calibration", "cal"), [-32], 1)
        echo = "[link source -> usrp (echo)]\nsnr_db = 19\ndirection_deg = -2"
        self.assert_bearings(self.events("doa", *self.radio(-32, more=echo), "--calibration", "cal"), [-32, -2], 1)
        self.refuses("stale.*2450000000 Hz", "doa", *self.radio(-32, "2.46G"), "--calibration", "cal")
        self.refuses("stale.*gain", "doa", *self.radio(-32), "--gain", 10, "--calibration", "cal")
