"""beamloop play, judged by NumPy and by the receiver."""
import numpy as np

from support import Case, to_sc16
from test_uhd import LINK, Uhd, usrp


def power_db(x):
    return 10 * np.log10(np.mean(abs(x) ** 2))


class Play(Case):
    def play(self, *options, **more):
        self.said = self.beamloop("play", *options, "--radio", "file:out.sigmf-meta", **more).stderr
        return self.samples("out")

    def test_a_tone_has_its_frequency_and_level_on_every_output(self):
        x = self.play("--tone", "-123.4k", "--rate", "1M", "--level", -20, "--duration", 0.05, "--channels", 2)
        expected = 0.1 * np.exp(-2j * np.pi * 0.1234 * np.arange(50000))
        np.testing.assert_allclose(x, [expected, expected], atol=1e-5)

    def test_noise_fills_its_band_and_no_more(self):
        for width, shift in [(200e3, 0), (5e3, 300e3), (1e6, 0)]:
            (x,) = self.play("--noise", width, "--shift", shift, "--rate", "1M", "--duration", 1)
            spectrum, hz = abs(np.fft.fft(x * np.hanning(len(x)))) ** 2, np.fft.fftfreq(len(x), 1e-6) - shift
            self.assertAlmostEqual(power_db(x), -15, delta=0.2)
            self.assertAlmostEqual(spectrum[abs(hz) < width / 4].sum() / spectrum.sum(), 0.5, delta=0.03)
            self.assertLess(spectrum[abs(hz) > 0.55 * width].sum() / spectrum.sum(), 1e-5)
            self.assertAlmostEqual(np.mean(abs(x) ** 4) / np.mean(abs(x) ** 2) ** 2, 2, delta=0.1)  # Gaussian

    def test_a_recording_loops_without_a_seam(self):
        x = self.noise(2, 1237)
        self.write("in.cf32", x.T.astype(np.complex64).tobytes())
        np.testing.assert_array_equal(self.play("in.cf32", "--channels", 2), x.astype(np.complex64))
        looped = self.play("in.cf32", "--channels", 2, "--loop", "--duration", 0.004, "--level", -30)
        np.testing.assert_allclose(looped, np.tile(x, 33)[:, :40000] * 10 ** ((-30 - power_db(x)) / 20), atol=1e-6)
        piped = self.play("-", "--format", "sc16", "--loop", "--duration", 0.004, stdin=to_sc16(x[0]))
        np.testing.assert_allclose(piped[0], np.tile(x[0], 33)[:40000], atol=1e-4)

    def test_one_channel_goes_to_every_output_at_another_rate(self):
        self.beamloop("tx", "in.sigmf-meta", "--packets", 3)
        x = self.play("in", "--channels", 2, "--rate", "12.5M")
        np.testing.assert_array_equal(x[0], x[1])
        self.assertEqual(len(self.events("rx", "out").good), 3)

    def test_it_reaches_a_receiver_on_the_air(self):
        self.beamloop("tx", "in.sigmf-meta", "--packets", 3, "--gap", 500)
        self.write("s.ini", "[scenario]\nduration = 0.05\n[node a]\ncommand = play in --loop\n"
                            "[node b]\ncommand = rx\n[link a -> b]\nsnr_db = 20\n")
        self.assertGreater(len(self.events("run", "s.ini").good), 28)

    def test_what_is_wrong_is_named(self):
        self.write("in.cf32", np.array([2, np.nan, 1j, 0], np.complex64).tobytes())
        self.beamloop("play", "in.cf32", "--radio", "file:out.sc16")
        self.assertEqual(self.play("in.cf32").tolist(), [[2, 0, 1j, 0]])
        self.assertIn("1 sample(s) of the recording were not finite", self.said)
        self.assertIn("clipped", self.beamloop("play", "in.cf32", "--radio", "file:out.sc16").stderr)
        self.write("empty.cf32", b"")
        self.write("zeros.cf32", bytes(80))
        for pattern, options in [("name one thing", []), ("name one thing", ["in.cf32", "--tone", 0]),
                                 ("give --duration", ["--tone", 0]), ("give --duration", ["in.cf32", "--loop"]),
                                 ("band ends at", ["--tone", "6M", "--duration", 1]),
                                 ("at least 1000 Hz", ["--noise", 10, "--duration", 1]),
                                 ("empty|no samples", ["empty.cf32", "--loop", "--duration", 1]),
                                 ("silent", ["zeros.cf32", "--level", -10]),
                                 ("too few for 3", ["in.cf32", "--channels", 2, "--tx-channels", 3])]:
            self.refuses(pattern, "play", *options, "--radio", "file:new.cf32")
        self.refuses("also an input", "play", "in.cf32", "--radio", "file:in.cf32")
        self.assertFalse((self.folder / "new.cf32").exists())


class OnADevice(Uhd):
    def test_a_tone_starts_at_the_least_gain_and_never_breaks(self):
        self.start("air", self.write("s.ini", LINK.format(rate="2M", antennas=1, snr=40)), "--name", "lab")
        recorder = self.start("record", "x", "--radio", "air:lab/b", "--duration", 0.2)
        sent = self.events("play", *usrp("air=lab,model=b210"), "--tone", "100k", "--rate", "2M", "--duration", 0.15)
        self.assertEqual((recorder.wait(60), sent.all[0]["tx_gains_db"], sent.summary["underflows"]), (0, [0], 0))
        x = self.samples("x")[0]
        on = np.flatnonzero(abs(x) > abs(x).max() / 2)
        self.assertAlmostEqual(len(on), 300000, delta=3)
        steps = np.angle(x[on[21:-20]] / x[on[20:-21]]) / (2 * np.pi) * 2e6
        self.assertAlmostEqual(steps.mean(), 100e3 + 3 * 2450, delta=2)  # its crystal is 3 ppm fast
        self.assertLess(abs(steps - steps.mean()).max(), 30e3)
