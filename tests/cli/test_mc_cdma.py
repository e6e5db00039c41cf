"""MC-CDMA from samples, under other users that are added up here."""
import numpy as np

from support import MCS, SCENARIOS, Case, clocked, filtered, shifted

MC = ("--profile", "mc-cdma")
SHORT = ("--packet-size", 30, "--mcs", "bpsk-1/2")
DETECTORS = ("iterative-gsc", "partial-gsc", "recursive-gsc", "bootstrap", "decorrelator", "mmse")


class Cdma(Case):
    def paths(self, x, antennas=1):
        taps = np.zeros((antennas, 5), complex)
        taps[:, ::2] = self.noise(antennas, 3)
        return filtered(x, taps * np.sqrt(antennas / np.sum(abs(taps) ** 2)))

    def uplink(self, users=10, packets=10, others_db=10, snr=5, antennas=1, options=SHORT):
        y, self.offsets = 0, self.random.uniform(-0.4, 0.4, users)
        for user, offset in enumerate(self.offsets):
            x = self.tx(*MC, "--user", user, "--gap", 333, *options, packets=packets)
            lead = self.random.integers(5)
            x = np.r_[np.zeros(1000 + lead), x, np.zeros(20 - lead)]
            y = y + self.paths(shifted(x, 4 * offset), antennas) * (10 ** (others_db / 20) if user else 1)
        return y + self.noise(*y.shape, db=-snr)

    def again(self, *options, channels=1):
        return self.rx_file("in.cf32", "--channels", channels, *MC, *options)


class Uplink(Cdma):
    def test_nine_users_ten_times_stronger(self):
        events = self.rx(self.uplink(), *MC, "--user", 0)
        self.assertEqual(len(events.good), 10)
        # 5 dB and a gain of 64 make 23 dB, of which nine nulls in 32 dimensions cost about 1.5.
        self.assertAlmostEqual(events.summary["sinr_db"], 21.5, delta=1.5)
        for frame in events.good:
            self.assertAlmostEqual(frame["cfo_hz"], self.offsets[0] * 1e7 / 64, delta=30)
        for weights in ("mrc", "egc"):
            events = self.again("--detector", "matched", "--chip-weights", weights)
            self.assertLessEqual(len(events.good), 1)
            self.assertIn("detector", events.causes)
        for detector in DETECTORS[1:]:
            with self.subTest(detector):
                self.assertEqual(len(self.again("--detector", detector, "--users", 10).good), 10)
        self.assertEqual({frame["user"] for frame in self.again("--user", 7).good}, {7})
        self.assertEqual(self.again("--user", 10).summary["detected"], 0)

    def test_twenty_five_users(self):
        self.assertEqual(len(self.rx(self.uplink(25, 4), *MC).good), 4)

    def test_users_a_thousand_times_stronger(self):
        self.assertEqual(len(self.rx(self.uplink(10, 4, others_db=30), *MC).good), 4)

    def test_antennas_add_gain_and_null_a_jammer(self):
        y = self.uplink(6, 3, snr=-5, antennas=4)
        events = self.rx(y + self.spread(self.noise(y.shape[1], db=25), 4, tau=0.5), *MC)
        self.assertEqual(len(events.good), 3)
        self.assertGreater(events.summary["sinr_db"], 15)

    def test_a_lone_user_far_below_the_noise(self):
        events = self.rx(self.uplink(1, 10, snr=-14), *MC)
        self.assertGreaterEqual(len(events.good), 9)
        self.assertAlmostEqual(events.summary["sinr_db"], -14 + 10 * np.log10(64), delta=1)


class Link(Cdma):
    def test_the_frame_has_the_stated_grid_and_orthogonal_codes(self):
        codes = []
        for user in range(32):
            x = self.tx(*MC, "--user", user, *SHORT, packets=1).reshape(-1, 80)
            np.testing.assert_allclose(x[:, :16], x[:, 64:], atol=1e-6)
            self.assertAlmostEqual(10 * np.log10(np.mean(abs(x) ** 2)), -15, delta=0.01)
            bins = np.fft.fft(x[0, 16:])
            self.assertLess(np.max(abs(np.r_[bins[0], bins[17:48]])), 1e-5)
            chips = np.r_[bins[-16:], bins[1:17]]
            codes.append(np.round(chips / abs(chips), 4))
        np.testing.assert_allclose(np.array(codes) @ np.array(codes).T, 32 * np.eye(32), atol=1e-2)

    def test_a_downlink_gives_each_user_its_own_file(self):
        files = [self.random.bytes(60 + 10 * user) for user in range(12)]
        for user, data in enumerate(files):
            self.write(f"to-{user}", data)
        self.beamloop("tx", "down.cf32", *MC, "--users", 12, "--in", "to-{user}", "--packet-size", 50)
        x = np.fromfile(self.folder / "down.cf32", np.complex64)
        y = self.paths(shifted(np.r_[x, np.zeros(9)], 0.9))
        self.assertEqual(self.rx(y + self.noise(*y.shape, db=-10), *MC, "--user", 11).payload, files[11])
        for detector in DETECTORS:
            with self.subTest(detector):
                events = self.again("--user", 3, "--users", 12, "--detector", detector)
                self.assertEqual(events.payload, files[3])

    def test_a_full_downlink(self):
        x = self.tx(*MC, "--users", 32, "--packet-size", 50, packets=1)
        self.write("in.cf32", x.tobytes())
        for user in range(1, 32, 3):
            events = self.again("--user", user)
            self.assertEqual((len(events.good), events.causes), (1, []))

    def test_code_families_and_lengths(self):
        for code, chips in (("gold", 7), ("gold", 31), ("gold", 127), ("walsh", 4), ("walsh", 16),
                            ("walsh", 128), ("orthogonal-gold", 8), ("orthogonal-gold", 64)):
            with self.subTest(code=code, chips=chips):
                profile = (*MC, "--set", f"code={code}", "--set", f"chips={chips}")
                x = self.tx(*profile, "--users", chips // 2, *SHORT, packets=2)
                self.assertEqual(len(self.rx(self.air(x, cfo=0.3), *profile, "--user", 1).good), 2)

    def test_every_mcs(self):
        for mcs in MCS:
            with self.subTest(mcs):
                x = self.tx(*MC, "--mcs", mcs, "--packet-size", 200, packets=2)
                self.assertEqual(len(self.rx(self.air(x, tau=1, cfo=-3), *MC).good), 2)

    def test_a_long_frame_on_a_drifting_clock(self):
        x = self.tx(*MC, "--users", 4, "--packet-size", 400, packets=1)
        y = self.paths(np.r_[clocked(x, 30), np.zeros(20)])
        self.rx(y + self.noise(*y.shape, db=-10), *MC)
        for detector in DETECTORS:
            with self.subTest(detector):
                events = self.again("--users", 4, "--detector", detector)
                self.assertEqual(len(events.good), 1)
                self.assertAlmostEqual(events.good[0]["clock_ppm"], 30, delta=4)

    def test_singular_covariances_yield_numbers(self):
        x = self.tx(*MC, *SHORT, packets=1)
        for y in (x, np.array([x, x]), np.array([0 * x, x]) * 1e-9):
            for detector in (*DETECTORS, "matched"):
                with self.subTest(detector=detector, shape=y.shape):
                    events = self.rx(y, *MC, "--users", 32, "--detector", detector)
                    self.assertEqual(len(events.good), 1)
                    self.assertGreater(events.good[0]["sinr_db"], 20)
        for y in (0 * x, 0 * x + 0.1, shifted(0 * x + 0.1, 20), self.noise(300000)):
            self.assertEqual(self.rx(y, *MC).summary["detected"], 0)

    def test_a_frame_that_is_cut_short_hides_nothing(self):
        x = self.tx(*MC, packets=1)
        y = np.r_[x[:60011], self.tx(*MC, *SHORT, packets=2)]
        self.assertEqual(len(self.rx(self.air(y), *MC).good), 2)

    def test_on_the_virtual_air(self):
        events = self.events("run", SCENARIOS / "mc-cdma-downlink.ini")
        self.assertEqual(len(events.good), 2 * 10)

    def test_the_wrong_profile_is_named(self):
        y = self.air(self.tx(*MC, *SHORT, packets=3))
        self.assertIn("--profile mc-cdma", self.rx(y).stderr)
        self.assertIn("--user", self.rx(y, *MC, "--user", 3).stderr)
        self.assertIn("--profile ofdm", self.rx(self.air(self.tx(packets=9)), *MC).stderr)

    def test_impossible_codes_users_and_loads(self):
        send = ("tx", "x.cf32", "--packets", 1, *MC)
        self.refuses("have 8, 32, 64 or 128 chips, not 16", *send, "--set", "chips=16")
        self.refuses("7, 31, 63 or 127", *send, "--set", "code=gold", "--set", "chips=32")
        self.refuses("128", *send, "--set", "code=walsh", "--set", "chips=256")
        self.refuses("need an fft", *send, "--set", "chips=64", "--set", "fft=64")
        self.refuses("no user 32", *send, "--user", 32)
        self.refuses("load is too high", *send, "--users", 33)
        self.refuses("at most 2048", *send, "--packet-size", 2049)
        self.refuses("CDMA", *send[:4], "--users", 2)
        self.refuses("CDMA", *send[:4], "--set", "chips=32")
        self.assertFalse((self.folder / "x.cf32").exists())
        read = ("rx", self.write("in.cf32", bytes(1280)), *MC)
        self.refuses("no user 32", *read, "--user", 32)
        self.refuses("load is too high", *read, "--users", 33)
        self.refuses("load is too high", *read, "--set", "code=gold", "--users", 33, "--detector", "decorrelator")
        self.refuses("not among the 4", *read, "--users", 4, "--user", 4)
        self.refuses("give --users", *read, "--detector", "partial-gsc")
        self.refuses("no combiner", *read, "--combiner", "mrc")
        self.refuses("chips times antennas", *read, "--set", "chips=128", "--channels", 5)
        self.refuses("CDMA", *read[:2], "--detector", "mmse")


class Threads(Cdma):
    def test_threads_and_blocks_change_nothing(self):
        one = self.rx(self.uplink(4, 4), *MC, "--threads", 1)
        self.assertEqual(len(one.good), 4)
        self.assertEqual(self.again("--threads", 4, "--block", 999).frames, one.frames)
