import re

import numpy as np

from support import Case, resampled, shared, to_sc16


class Settings(Case):
    """Each suggestion is tried, and must work."""

    def follow(self, cause, advice, *arguments):
        got = self.rx_file(*arguments, status=1)
        self.assertEqual(got.causes[:1], [cause], got.stderr)
        found = re.search(advice, got.stderr)
        self.assertTrue(found, got.stderr)
        again = self.rx_file(*arguments, *found.group().split(), status=0)
        self.assertEqual((again.summary["frames_bad"], again.causes), (0, []))

    def signal(self, antennas=1, *options, **air):
        x = np.r_[np.zeros(5000), self.tx(*options, packets=4), np.zeros(50)]
        return self.air(x, antennas, **air) / 20

    def test_swapped_i_and_q(self):
        y = self.signal(4, interferers=1)
        self.follow("iq-swapped", "--conjugate", self.write("x.sc16", to_sc16(1j * y.conj())),
                    "--channels", 4)

    def test_sample_format(self):
        y = self.signal()
        self.follow("format", "--format sc16", self.write("x", to_sc16(y[:, :-2])))
        self.write("x", y.astype(np.complex64).tobytes())
        self.follow("format", "--format cf32", "x", "--format", "sc16")
        self.follow("format", "--format cf32", "x", "--format", "sc8")
        self.follow("format", "--format sc16", self.write("x", to_sc16(y)), "--format", "sc8")

    def test_channel_count(self):
        for real, given in [(4, 1), (1, 2), (4, 2), (3, 1), (2, 8)]:
            with self.subTest(real=real, given=given):
                self.write("x.sc16", to_sc16(self.signal(real, tau=1)[:, :63800]))
                self.follow("channels", f"--channels {real}", "x.sc16", "--channels", given)

    def test_rate(self):
        y = self.signal()[0]
        self.write("x.sc16", to_sc16(resampled(y, np.arange(2 * len(y)) / 2)))
        self.follow("rate", "--rate 10000000 --signal-rate 5000000", "x.sc16")
        for rate in ["10M", "25M"]:
            self.follow("rate", "--rate 20000000", shared("wifi/cable-6.sc16"), "--profile", "wifi",
                        "--rate", rate)

    def test_a_start_up_transient_hides_nothing(self):
        y = np.c_[self.noise(1, 1000, db=-6), self.noise(1, 700000, db=-46), self.signal().conj()]
        self.follow("iq-swapped", "--conjugate", self.write("x.sc16", to_sc16(y)))

    def test_profile(self):
        self.follow("profile", "--profile wifi", shared("wifi/cable-12.sc16"))
        self.follow("profile", "--profile ofdm", self.write("x.sc16", to_sc16(self.signal())),
                    "--profile", "wifi")
        for fft, prefix in [(512, 64), (256, 64)]:
            y = self.signal(1, "--set", f"fft={fft}", "--set", f"prefix={prefix}")
            self.follow("profile", f"--set fft={fft} --set prefix={prefix}",
                        self.write("x.sc16", to_sc16(y)))

    def test_offset_out_of_range(self):
        for cfo in [5.2, -17.5]:
            self.write("x.sc16", to_sc16(self.signal(cfo=cfo)))
            self.follow("offset", r"--cfo-range \d+", "x.sc16")


class Air(Case):
    def test_a_healthy_link_has_no_findings_and_true_levels(self):
        y = self.air(self.tx(packets=5), 2) * np.array([[1], [0.1]]) + np.array([[0.01], [0.1j]])
        summary = self.rx(y).summary
        self.assertEqual([summary[key] for key in ["detected", "headers_ok", "frames_ok",
                                                   "dropped_samples", "diagnosis"]], [5, 5, 5, 0, []])
        for antenna, level, dc in zip(summary["antennas"], [-15, -35], [-40, -20]):
            self.assertAlmostEqual(antenna["level_dbfs"], level, delta=0.2)
            self.assertAlmostEqual(antenna["dc_dbfs"], dc, delta=0.5)
            self.assertEqual(antenna["clipped_share"], 0)

    def test_silence_and_noise(self):
        self.assertEqual(self.rx(np.zeros((2, 50000)), status=1).causes, ["silence"])
        for gains in [np.ones((4, 1)), np.array([[1], [0.5], [0.7], [0.2]])]:
            self.assertEqual(self.rx(self.noise(4, 50000) * gains, status=1).causes, ["no-signal"])

    def test_clipping(self):
        y = self.air(self.tx("--mcs", "64qam-3/4", packets=5), snr=30) * 12
        got = self.rx_file(self.write("x.sc16", to_sc16(y)), status=1)
        self.assertEqual(got.causes, ["clipping"])
        self.assertAlmostEqual(got.summary["antennas"][0]["clipped_share"],
                               np.mean(abs(y.view(float)) > 1), delta=0.01)

    def test_too_many_interferers(self):
        x = self.tx(packets=5)
        for antennas, interferers in [(2, 2), (2, 3), (4, 4), (4, 6), (8, 10)]:
            y = self.air(x, antennas, tau=1, snr=15, interferers=interferers, sir=-25)
            self.assertEqual(self.rx(y).causes, ["interferers"], (antennas, interferers))

    def test_an_interferer_that_can_be_nulled_is_not_blamed(self):
        y = self.air(np.zeros(70000), 4, tau=1, snr=10, interferers=1)
        self.assertEqual(self.rx(y).causes, ["no-signal"])
        y = self.air(self.tx(packets=5), 4, tau=1, snr=10, interferers=1)
        self.assertEqual(self.rx(y, "--combiner", "mrc").causes, ["combiner"])

    def test_too_high_an_mcs(self):
        y = self.air(self.tx("--mcs", "64qam-3/4", packets=10), 2, tau=1, snr=7)
        self.assertEqual(self.rx(y).causes, ["low-sinr"])

    def test_a_dead_antenna(self):
        got = self.rx(self.air(self.tx(packets=2), 3) * np.array([[1], [0], [1]]), status=0)
        self.assertIn("Antenna 1 is more than 30 dB below", got.stderr)
