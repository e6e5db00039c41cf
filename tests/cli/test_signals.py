"""doa on narrow channels, bursts and crowded bands, and calibrate on a tone."""
import numpy as np

import test_directions

N, RATE_HZ = 120000, 2e6
ARRAY = ("--array", "ula:4:0.5", "--rate", RATE_HZ)


def steering(degrees):
    return np.exp(1j * np.pi * np.sin(np.radians(degrees)) * np.arange(4))[:, None]


class Signals(test_directions.Waves):
    def channel(self, degrees, offset_hz, width_hz, db=10):
        """db is over the noise in the whole band."""
        inside = abs(np.fft.fftfreq(N, 1 / RATE_HZ) - offset_hz) < width_hz / 2
        return steering(degrees) * np.fft.ifft(np.fft.fft(self.noise(N, db=db - 30)) * inside) / np.sqrt(inside.mean())

    def doa(self, y, *options, status=0):
        return self.on("doa", y + self.noise(*y.shape, db=-30), *ARRAY, *options, status=status)

    def by_frequency(self, got):
        return np.array(sorted(zip(*(got.summary[key] for key in ("offsets_hz", "bandwidths_hz", "degrees"))))).T

    def test_more_sources_than_antennas_each_with_its_band(self):
        degrees = [-55, 30, -10, 50, 10, -30]
        for step_hz, width_hz in ((250e3, 40e3), (100e3, 100e3)):
            offsets_hz = step_hz * (np.arange(6) - 2)
            got = self.doa(sum(self.channel(d, f, width_hz) for d, f in zip(degrees, offsets_hz)))
            found = self.by_frequency(got)
            np.testing.assert_allclose(found[2], degrees, atol=1)
            np.testing.assert_allclose(found[0], offsets_hz, atol=8e3)
            np.testing.assert_allclose(found[1], width_hz, rtol=0.2)

    def test_a_weak_narrow_channel(self):
        self.assert_bearings(self.doa(self.channel(-17, 420e3, 12e3, db=-15)), [-17], 1.5)

    def test_only_a_constant_is_dc(self):
        dc = 0.1 * np.exp(2j * np.pi * self.random.random((4, 1)))
        self.assert_bearings(self.doa(self.channel(35, 0, 5e3) + dc), [35])
        self.assertEqual(self.doa(np.tile(dc, N), status=1).summary["degrees"], [])

    def test_a_short_burst_anywhere(self):
        for start in (0, 51000, N - 1500):
            y = self.channel(12, 0, RATE_HZ, db=10)
            y[:, :start] = y[:, start + 1000:] = 0
            self.assert_bearings(self.doa(y), [12], 1)

    def test_noise_of_unequal_levels_is_no_source(self):
        y = self.noise(4, N, db=-20) * np.array([[1], [2], [0.5], [1]])
        self.assertEqual(self.doa(y, status=1).summary["degrees"], [])

    def test_an_option_picks_one_channel(self):
        y = self.channel(-40, -300e3, 50e3, db=25) + self.channel(20, 200e3, 50e3)
        self.assert_bearings(self.doa(y, "--channel-offset", "200k", "--channel-width", "50k"), [20])
        self.refuses("needs --channel-width", "doa", "in.cf32", "--channels", 4, *ARRAY, "--channel-offset", "1k")

    def test_small_errors_of_the_array_make_no_second_source(self):
        for _ in range(8):
            errors = np.exp(self.random.normal(0, 0.055, (4, 2)) @ [[1], [1j]])
            self.assert_bearings(self.doa(errors * self.channel(23, 0, RATE_HZ, db=37)), [23], 2)

    def test_channels_of_unknown_phase_lower_the_confidence(self):
        got = self.doa(np.array([[1], [1j], [1], [-1]]) * self.channel(0, 0, RATE_HZ, db=20))
        self.assertLess(max(got.summary["confidences"]), 0.8)
        self.assertIn("No calibration", got.stderr)
        self.assertFalse(got.summary["calibrated"])

    def test_a_tone_calibrates_gain_and_phase(self):
        chains = np.array([[1], [0.7j], [-1.2], [0.9 - 0.4j]])
        tone = 0.1 * np.exp(0.2j * np.pi * np.arange(N))
        got = self.on("calibrate", chains * tone + self.noise(4, N, db=-30), "--rate", RATE_HZ, "--save", "cal.ini")
        self.assertIn("only near its frequency", got.stderr)
        found = [10 ** (c["gain_db"] / 20) * np.exp(1j * np.radians(c["phase_deg"])) for c in got.named("channel")]
        np.testing.assert_allclose(found, chains[:, 0], atol=0.01)
        got = self.doa(chains * self.channel(-28, 200e3, 20e3), "--calibration", "cal.ini")
        self.assert_bearings(got, [-28])
        self.assertTrue(got.summary["calibrated"])
