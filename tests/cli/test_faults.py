"""What breaks other software modems."""
import subprocess

import numpy as np

from support import TX_POWER, Case, Events, filtered, resampled, shifted


class Spurs(Case):
    def spurs(self, antennas, n):
        """Each 20 dB over noise at SNR 15 dB, or more."""
        level = abs(self.noise(1000, db=5)).mean() * 1.13
        phases = np.exp(2j * np.pi * self.random.random((antennas, 1)))
        t = np.arange(n)
        return {"dc": level * phases * np.ones(n),
                "tone": level * phases * np.exp(2j * np.pi * 0.1234 * t),
                "transient": 30 * level * phases * np.exp(-t / 300 + 0.02j * t)}

    def test_no_false_frames_and_no_extra_work(self):
        for profile in ["ofdm", "wifi"]:
            for antennas in [1, 4]:
                noise = self.noise(antennas, 300000, db=-15)
                usual = self.rx(noise, "--profile", profile, status=1).summary["triggers"]
                for name, spur in self.spurs(antennas, 300000).items():
                    summary = self.rx(noise + spur, "--profile", profile, status=1).summary
                    self.assertEqual(summary["detected"], 0, (profile, name))
                    self.assertLessEqual(summary["triggers"], 2 * usual + 8, (profile, name))

    def test_frames_still_decode(self):
        for profile, mcs in [("ofdm", "qpsk-3/4"), ("wifi", "bpsk-1/2")]:
            x = np.r_[np.zeros(2500), self.tx("--profile", profile, "--mcs", mcs, packets=5)]
            for antennas, cfo in [(1, 0), (1, 2.4), (4, -0.5)]:
                for name, spur in self.spurs(antennas, len(x)).items():
                    got = self.rx(self.air(x, antennas, snr=15, cfo=cfo) + spur, "--profile", profile)
                    self.assertEqual(len(got.good), 5, (profile, antennas, cfo, name))

    def test_dc_costs_256qam_nothing(self):
        y = self.air(self.tx("--mcs", "256qam-3/4", packets=10), snr=30, cfo=1.5)
        self.assertEqual(len(self.rx(y + (0.2 - 0.1j)).good), 10)


class Interferers(Case):
    """Each is 20 dB above the signal, with SNR 10 dB on four antennas."""

    def share_delivered(self, make_interferer, n_frames=30):
        frame, parts = self.tx(packets=1), []
        for _ in range(n_frames):
            lead = int(self.random.integers(3000, 6000))
            x = np.r_[np.zeros(lead), frame, np.zeros(500)]
            parts.append(self.air(x, 4, tau=1, snr=10, cfo=self.random.uniform(-0.4, 0.4))
                         + 10 * self.spread(make_interferer(np.arange(len(x)) - lead), 4))
        return len(self.rx(np.hstack(parts), "--user", 0).good) / n_frames

    def test_switching_on_or_off_anywhere(self):
        for at in [400, 1500, 2100, 7000, 14400]:
            for side in [1, -1]:
                share = self.share_delivered(lambda t: self.noise(len(t)) * (side * (t - at) > 0))
                self.assertGreaterEqual(share, 0.9, (at, side))

    def test_a_tone_that_sweeps_as_the_preamble_does(self):
        for period, width in [(320, 1.0), (256, 0.8)]:
            def sweep(t):
                cycles = width * ((t + self.random.integers(period)) % period / period - 0.5)
                return np.sqrt(TX_POWER) * np.exp(2j * np.pi * np.cumsum(cycles))
            self.assertGreaterEqual(self.share_delivered(sweep), 0.9, period)

    def test_another_beamloop_that_leaves_gaps(self):
        other = self.tx("--user", 5, "--gap", 2000, packets=4)
        share = self.share_delivered(lambda t: other[self.random.integers(20000):][:len(t)], 60)
        self.assertGreaterEqual(share, 0.9)


class Framing(Case):
    def test_any_gap_from_the_first_sample_to_the_last(self):
        for profile in ["ofdm", "wifi"]:
            for gap in [0, 1, 13, 700, 30000]:
                x = self.tx("--profile", profile, "--packet-size", 20, "--gap", gap, packets=24)
                got = self.rx(x[:len(x) - gap], "--profile", profile)
                self.assertEqual([(frame["sample"], frame["ok"]) for frame in got.frames],
                                 [(i * len(x) // 24, True) for i in range(24)])

    def test_a_frame_on_the_first_sample_under_an_interferer(self):
        x = self.tx("--packet-size", 10, packets=1)
        for _ in range(10):
            self.assertEqual(len(self.rx(self.air(x, 4, tau=1, snr=10, interferers=1)).good), 1)

    def test_a_cut_off_frame_hides_nothing(self):
        for profile, cuts in [("ofdm", [*range(100, 3000, 150), 288 * 20, 9001]),
                              ("wifi", range(40, 900, 37))]:
            options = ["--profile", profile, "--packet-size", 4000]
            long, good = self.tx(*options, packets=1), self.tx(*options, data=b"good")
            x = np.concatenate([part for cut in cuts for part in (long[:cut], good)])
            got = self.rx(self.air(x, 2), "--profile", profile)
            self.assertEqual(got.payload, b"good" * len(cuts))

    def test_a_weak_frame_right_after_a_strong_one(self):
        x = self.tx("--packet-size", 100, packets=20).reshape(20, -1)
        x[1::2] *= 0.03
        self.assertEqual(len(self.rx(self.air(x.ravel(), 2, snr=45)).good), 20)

    def test_constant_payloads_do_not_clip(self):
        for options in [[], ["--mcs", "256qam-3/4"], ["--set", "fft=2048"], ["--profile", "wifi"]]:
            for byte in [b"\0", b"\xff"]:
                x = self.tx(*options, data=byte * 20000)
                self.assertLess(abs(x).max(), 0.9)
                profile = [] if "--mcs" in options else options
                self.assertEqual(self.rx(x, *profile).payload, byte * 20000)


class Oscillators(Case):
    def test_the_longest_frame_with_unrelated_offsets(self):
        for mcs, snr in [("bpsk-1/2", 4), ("256qam-3/4", 32)]:
            x = self.tx("--mcs", mcs, "--packet-size", 8192, packets=1)
            for ppm, cfo in [(40, -3.7), (-40, -0.2)]:
                frames = self.rx(self.air(x, snr=snr, cfo=cfo, ppm=ppm)).good
                self.assertEqual(len(frames), 1)
                self.assertAlmostEqual(frames[0]["clock_ppm"], ppm, delta=1)

    def test_exact_halves_and_integers(self):
        x = self.tx("--packet-size", 100, packets=1)
        offsets = np.repeat(np.arange(-4, 4.5, 0.5), 3)
        clean = np.concatenate([shifted(x, cfo) for cfo in offsets])
        for y in [clean, self.air(clean, snr=6), self.air(clean, 4, 1, snr=10, interferers=1)]:
            measured = [frame["cfo_hz"] / 10e6 * 256 for frame in self.rx(y).good]
            np.testing.assert_allclose(measured, offsets, atol=0.01)

    def test_cfo_range_for_cheap_crystals(self):
        x = self.tx(packets=3)
        for cfo in [-25.5, 12, 49.3]:
            y = self.air(x, snr=8, cfo=cfo)
            self.assertEqual(self.rx(y, "--rate", "250k").good, [])
            frames = self.rx(y, "--rate", "250k", "--cfo-range", 50).good
            np.testing.assert_allclose([f["cfo_hz"] for f in frames], [cfo * 250e3 / 256] * 3, atol=5)

    def test_phase_noise_is_followed(self):
        x = self.tx("--mcs", "64qam-2/3", packets=10)
        wander = np.exp(1j * np.cumsum(self.random.normal(0, 0.004, len(x))))
        self.assertEqual(len(self.rx(self.air(x * wander, snr=30)).good), 10)


class Antennas(Case):
    def test_any_echo_within_the_prefix(self):
        for mcs, snr, gains in [("qpsk-1/2", 15, [1, -1j, 2]), ("64qam-3/4", 35, [0.5j, -2])]:
            x = np.r_[self.tx("--mcs", mcs, "--packet-size", 300, packets=1), np.zeros(50)]
            parts = [filtered(x, [np.r_[1, np.zeros(delay - 1), gain] / np.hypot(1, abs(gain))])[0]
                     for delay in range(1, 33) for gain in gains]
            got = self.rx(self.air(np.concatenate(parts), snr=snr, cfo=0.3))
            self.assertEqual(len(got.good), len(parts))

    def test_faulty_antennas(self):
        x = np.r_[self.tx(packets=6), np.zeros(40)]
        for interferers in [0, 1]:
            y = self.air(x, 4, tau=1, snr=15, interferers=interferers, sir=-15, cfo=0.2)
            faults = {"dead": 0 * y[1], "noise only": self.noise(len(x), db=-15),
                      "saturated": np.sign(y[1].real) + 1j * np.sign(y[1].imag),
                      "weak": y[1] / 10, "identical": y[0], "late": np.roll(y[1], 7),
                      "late by a fraction": resampled(y[1], np.arange(len(x)) - 2.5),
                      "stuck": 0 * y[1] + 1}
            for name, samples in faults.items():
                for place in [0, 3]:
                    got = self.rx(np.insert(y[[0, 2, 3]], place, samples, 0))
                    self.assertEqual(len(got.good), 6, (name, interferers, place))


class Numbers(Case):
    def test_scale_changes_nothing(self):
        y = self.air(self.tx("--packet-size", 300, packets=20), 4, tau=1, snr=3, interferers=1)
        usual = self.rx(y)
        self.assertGreater(len(usual.good), 15)
        for scale in [1e-8, 1e-4, 1e4, 1e8]:
            got = self.rx(y * scale)
            self.assertEqual((got.payload, got.causes), (usual.payload, []))
            self.assertAlmostEqual(got.summary["sinr_db"], usual.summary["sinr_db"], delta=0.02)

    def test_the_frame_after_a_bad_value_decodes(self):
        x = self.tx("--packet-size", 200, packets=24)
        n = len(x) // 24
        for antennas, interferers in [(1, 0), (4, 1)]:
            for value in [np.nan, np.inf, -3e38, 1e11, 1e6j, 1e3]:
                y = self.air(x, antennas, tau=1, interferers=interferers)
                for i in range(0, 24, 2):
                    y[i % antennas, i * n + (n - 400) * i // 22:][:1 + i] = value
                arrived = {frame["seq"] for frame in self.rx(y).good}
                self.assertLessEqual(set(range(1, 24, 2)), arrived, (antennas, value))

    def test_random_bytes_give_no_frames(self):
        for profile in ["ofdm", "wifi"]:
            self.write("junk", self.random.bytes(1 << 20))
            got = self.rx_file("junk", "--profile", profile, "--channels", 2, status=1)
            self.assertEqual(got.good, [])


class Threads(Case):
    def test_results_do_not_depend_on_blocks_threads_or_run(self):
        y = self.air(self.tx("--packet-size", 200, packets=30), 2, tau=1, snr=3, cfo=1.1)[:, :-900]
        usual = self.rx(y, "--threads", 1)
        self.assertGreater(len(usual.good), 10)
        for threads, block in [(1, 13), (2, 4097), (2, 4097), (4, 100), (7, 1 << 20)]:
            self.assertEqual(self.rx(y, "--threads", threads, "--block", block).all, usual.all)


class LongRun(Case):
    def test_a_frame_past_2_to_the_32_samples(self):
        self.beamloop("tx", "frame.sc16", "--in", "-", stdin=b"still here")
        script = f"head -c {4 * (2 ** 32 - 1000)} /dev/zero; cat frame.sc16 frame.sc16"
        source = subprocess.Popen(script, shell=True, cwd=self.folder, stdout=subprocess.PIPE)
        self.addCleanup(source.__exit__, None, None, None)
        process = self.start("rx", "-", "--format", "sc16", "--events", "-", stdin=source.stdout,
                             stdout=subprocess.PIPE)
        got = Events(process.communicate()[0].decode())
        self.assertEqual([frame["sample"] - 2 ** 32 for frame in got.good], [-1000, 1880])
        self.assertEqual(got.summary["samples"], 2 ** 32 + 4760)
