"""Dense pilots and the two-stage receiver, on a channel that is made here from plane waves."""
import numpy as np

from support import MCS, Case, clocked, shifted

SYMBOL = 288
FAST = ("--profile", "ofdm-fast")
GSC = ("--combiner", "gsc", "--array", "ula:4:0.25:2")


class Fading(Case):
    def frames(self, *options, packets=40, size=200):
        return self.tx(*options, "--packet-size", size, "--gap", 1500, packets=packets)

    def arrive(self, x, degrees, doppler, spread=5, elements=4, subarrays=2, spacing=0.25):
        """Each subarray has rays of its own, each with a bearing and a Doppler shift."""
        hold, rays = 8, 24
        t = np.arange(0, len(x), hold)
        gains = []
        for _ in range(subarrays):
            angles = np.radians(degrees + spread * self.random.standard_normal(rays))
            shifts = doppler / SYMBOL * np.cos(self.random.uniform(0, 2 * np.pi, rays))
            turns = np.outer(shifts, t) + self.random.random((rays, 1))
            waves = np.exp(2j * np.pi * spacing * np.outer(np.arange(elements), np.sin(angles)))
            gains.append(waves @ np.exp(2j * np.pi * turns) / np.sqrt(rays))
        return np.repeat(np.vstack(gains).astype(np.complex64), hold, 1)[:, :len(x)] * x

    def scene(self, x, doppler=0.05, sir=-10, snr=20):
        jammer = self.noise(len(x), db=-sir - 3)
        y = self.arrive(x, 10, doppler) + self.noise(8, len(x), db=-snr)
        return y + self.arrive(jammer, -40, doppler) + self.arrive(jammer, 50, doppler)

    def again(self, *options, channels=8):
        return self.rx_file("in.cf32", "--channels", channels, *options)

    def test_beams_find_the_user_and_hold_in_fast_fading(self):
        events = self.rx(self.scene(self.frames(*FAST)), *FAST, *GSC)
        self.assertGreaterEqual(len(events.good), 37)
        self.assertAlmostEqual(np.median([f["degrees"][0] for f in events.good]), 10, delta=2)
        self.assertLess(len(self.again(*FAST, "--combiner", "mrc").good), 20)
        for options in (["--adaptation", "lms"], ["--adaptation", "rls"], ["--constraints", 2],
                        ["--diversity", "switch"]):
            with self.subTest(options):
                self.assertGreaterEqual(len(self.again(*FAST, *GSC, *options).good), 32)
        self.assertGreaterEqual(len(self.again(*FAST).good), 37)

    def test_sparse_pilots_fail_where_dense_ones_hold(self):
        for profile, low, high in (((), 0, 14), (FAST, 19, 20)):
            x = self.frames(*profile, packets=20, size=1000)
            y = self.arrive(x, 0, 0.05, elements=1) + self.noise(2, len(x), db=-15)
            self.assertIn(len(self.rx(y, *profile).good), range(low, high + 1))

    def test_beams_serve_sparse_pilots_on_a_slow_channel(self):
        for profile in ("ofdm", "wifi"):
            x = self.frames("--profile", profile, packets=10)
            y = self.arrive(x, 10, 0, spread=0) + self.arrive(self.noise(len(x), db=15), -40, 0, 0)
            events = self.rx(y + self.noise(*y.shape, db=-20), "--profile", profile, *GSC)
            self.assertEqual(len(events.good), 10)
            np.testing.assert_allclose([f["degrees"][0] for f in events.good], 10, atol=1)

    def test_switched_diversity_with_differential_qpsk(self):
        profile = (*FAST, "--set", "differential=yes")
        y = self.scene(self.frames(*profile), doppler=0.02, sir=-3)
        self.assertGreaterEqual(len(self.rx(y, *profile, *GSC, "--diversity", "switch").good), 36)

    def test_two_constraints_find_two_paths(self):
        x = self.frames(*FAST, packets=10)
        shape = dict(doppler=0.05, spread=0, elements=8, subarrays=1, spacing=0.5)
        y = self.arrive(x, 10, **shape) + self.arrive(np.roll(x, 3), -25, **shape)
        y += self.arrive(self.noise(len(x), db=20), 45, **shape) + self.noise(*y.shape, db=-20)
        events = self.rx(y, *FAST, "--combiner", "gsc", "--array", "ula:8:0.5", "--constraints", 2)
        self.assertGreaterEqual(len(events.good), 9)
        for frame in events.good:
            np.testing.assert_allclose(sorted(frame["degrees"]), [-25, 10], atol=1)

    def test_a_poor_calibration_does_not_cancel_a_strong_signal(self):
        x = self.frames(*FAST, packets=10)
        errors = np.exp(1j * np.radians(15) * self.random.standard_normal((8, 1)))
        y = self.arrive(x, 10, 0.02) * errors + self.noise(8, len(x), db=-50)
        for adaptation in ("block", "lms", "rls"):
            events = self.rx(y, *FAST, *GSC, "--adaptation", adaptation)
            self.assertEqual(len(events.good), 10)
            self.assertGreater(np.median([f["sinr_db"] for f in events.good]), 25)

    def test_the_reported_sinr_is_the_array_gain(self):
        x = self.frames(*FAST, packets=10, size=1000)
        wave = np.tile(np.exp(0.5j * np.pi * np.arange(4) * np.sin(np.radians(-30))), 2)
        events = self.rx(np.outer(wave, x) + self.noise(8, len(x), db=-5), *FAST, *GSC)
        expected_db = 5 + 10 * np.log10(8 * 256 / 200)
        self.assertAlmostEqual(np.mean([f["sinr_db"] for f in events.good]), expected_db, delta=1)

    def test_every_mcs_with_echoes_and_offsets(self):
        for mcs in MCS:
            with self.subTest(mcs):
                x = self.frames(*FAST, "--mcs", mcs, packets=3, size=3000)
                events = self.rx(self.air(x, 2, tau=2, snr=35, cfo=2.3, ppm=40), *FAST)
                self.assertEqual(len(events.good), 3)
                self.assertAlmostEqual(events.good[0]["cfo_hz"], 2.3e7 / 256, delta=100)
                self.assertAlmostEqual(events.good[0]["clock_ppm"], 40, delta=10)

    def test_the_longest_frame_on_a_drifting_clock(self):
        x = self.frames(*FAST, "--mcs", "bpsk-1/2", packets=1, size=8192)
        for ppm in (-200, 200):
            y = self.arrive(shifted(clocked(x, ppm), -1.4), 0, 0.03, elements=1)
            events = self.rx(y + self.noise(*y.shape, db=-25), *FAST)
            self.assertEqual(len(events.good), 1)

    def test_other_grids(self):
        for keys in (["fft=64"], ["fft=64", "subcarriers=16"], ["fft=2048"], ["subcarriers=5..90"]):
            for differential in ("no", "yes"):
                with self.subTest(keys=keys, differential=differential):
                    settings = [*keys, f"differential={differential}"]
                    profile = (*FAST, *[word for key in settings for word in ("--set", key)])
                    x = self.frames(*profile, packets=3)
                    self.assertEqual(len(self.rx(self.air(x, 2), *profile).good), 3)

    def test_silent_and_identical_antennas_yield_numbers(self):
        x = self.frames(*FAST, packets=3)
        for y in (np.tile(x, (8, 1)), np.vstack([np.tile(x, (4, 1)), np.zeros((4, len(x)))])):
            for options in (GSC, (*GSC, "--adaptation", "rls"), (*GSC, "--adaptation", "lms"), ()):
                events = self.rx(y, *FAST, *options)
                self.assertEqual(len(events.good), 3)
                self.assertGreater(min(f["sinr_db"] for f in events.good), 20)

    def test_the_wrong_pilots_are_named(self):
        for sent, read, hint in ((FAST, (), "--profile ofdm-fast."), ((), FAST, "--profile ofdm.")):
            events = self.rx(self.air(self.frames(*sent, packets=5)), *read)
            self.assertEqual(events.good, [])
            self.assertIn(hint, events.stderr)

    def test_impossible_settings(self):
        send = ("tx", "--radio", "file:x.cf32", "--packets", 1)
        self.refuses("needs `pilots = dense`", *send, "--set", "differential=yes")
        self.refuses("16qam", *send, *FAST, "--set", "differential=yes", "--mcs", "16qam-1/2")
        self.refuses("standard fixes", *send, "--profile", "wifi", "--set", "pilots=dense")
        self.refuses("runs of three", *send, *FAST, "--set", "subcarriers=-50..-1, 1..2")
        self.write("in.cf32", bytes(64))
        self.refuses("at most 3 constraint", "rx", "in.cf32", "--channels", 8, *GSC,
                     "--constraints", 4)
