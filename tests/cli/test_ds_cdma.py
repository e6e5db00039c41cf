"""mc-ds-cdma and mt-cdma from samples, under asynchronous users that are added up here."""
import numpy as np

from support import SCENARIOS, Case, clocked, filtered

MT = ("--profile", "mt-cdma")
DS = ("--profile", "mc-ds-cdma")
# Samples in a symbol, and between paths.
SHAPES = {MT: (128, 2), DS: (320, 1)}


class Spread(Case):
    def uplink(self, profile, users, packets=3, others_db=6, snr=0, antennas=2, size=30, options=(),
               offset=0.005, late_symbols=1):
        """Each user has three paths, and an offset of up to so many symbol rates."""
        symbol, step = SHAPES[profile]
        numbers = range(users) if isinstance(users, int) else users
        y, self.offsets = 0, self.random.uniform(-offset, offset, len(numbers)) / symbol
        for user, cycles in zip(numbers, self.offsets):
            x = self.tx(*profile, "--user", user, "--packet-size", size, *options, packets=packets)
            lead = self.random.integers(late_symbols * symbol)
            x = np.r_[np.zeros(lead), x, np.zeros(late_symbols * symbol + 8 - lead)]
            taps = np.zeros((antennas, 2 * step + 1), complex)
            taps[:, ::step] = self.noise(antennas, 3)
            taps *= np.sqrt(antennas / np.sum(abs(taps) ** 2)) * (10 ** (others_db / 20) if user else 1)
            y = y + filtered(x * np.exp(2j * np.pi * cycles * np.arange(len(x))), taps)
        self.reading = ("in.cf32", "--channels", antennas, *profile)
        y = y + self.noise(*y.shape, db=-snr)
        self.write("in.cf32", y.T.astype(np.complex64).tobytes())
        return y

    def detect(self, detector, *options):
        return self.rx_file(*self.reading, "--detector", detector, *options)

    def survive(self, packets, *choices):
        """Returns each one's SINR."""
        sinr_db = []
        for choice in choices:
            with self.subTest(choice):
                events = self.detect(*choice.split())
                self.assertEqual(len(events.good), packets)
                sinr_db.append(events.summary["sinr_db"])
        return sinr_db


class Rejection(Spread):
    def test_seven_users_four_times_stronger(self):
        self.uplink(MT, 8, packets=10)
        events = self.detect("isr", "--users", 8, "--user", 0)
        self.assertEqual(len(events.good), 10)
        alone_db = 10 * np.log10(2 * 128 / 3)
        self.assertTrue(13 < events.summary["sinr_db"] < alone_db)  # it stops once past 13 dB
        np.testing.assert_allclose([f["cfo_hz"] for f in events.good], self.offsets[0] * 7.68e6, atol=8)
        mrc = self.detect("mrc")
        self.assertLess(np.mean([frame["sinr_db"] for frame in mrc.frames]), 5)
        self.assertEqual({f["user"] for f in self.detect("isr", "--users", 8, "--user", 5).good}, {5})

    def test_users_whose_frames_and_carriers_are_far_apart(self):
        self.uplink(MT, 6, packets=4, others_db=9, offset=0.25, late_symbols=400)
        self.survive(4, "isr --users 8")

    def test_it_does_no_harm_on_an_orthogonal_downlink(self):
        x = self.tx(*DS, "--users", 32, "--packet-size", 30, "--mcs", "qpsk-3/4", packets=1)
        for user in (0, 13, 31):
            self.assertGreater(self.rx(self.air(x), *DS, "--users", 32, "--user", user).good[0]["sinr_db"], 13)

    def test_a_jammer_on_two_antennas(self):
        y = self.air(self.tx(*MT, "--packet-size", 30, packets=3), 2, snr=5, interferers=1, sir=-30)
        self.assertEqual(len(self.rx(y, *MT).good), 3)

    def test_one_user_far_above_another_on_one_antenna(self):
        for _ in range(4):
            self.uplink(MT, 2, others_db=15, antennas=1, snr=5)
            self.survive(3, "isr --users 2")

    def test_one_antenna_and_differential_psk(self):
        for mcs in ("dbpsk-1/2", "dqpsk-1/2", "d8psk-1/2", "bpsk-1/2", "qpsk-3/4"):
            with self.subTest(mcs):
                self.uplink(MT, 5, packets=2, antennas=1, snr=3, size=100, options=("--mcs", mcs))
                self.survive(2, "isr --users 5")

    def test_a_lone_user_meets_the_bound(self):
        for profile, gain in ((MT, 128 / 3), (DS, 256)):
            x = self.tx(*profile, "--packet-size", 30, packets=4)
            snr = 5.5 - 10 * np.log10(gain)
            events = self.rx(self.air(x, snr=snr), *profile)
            self.assertEqual(len(events.good), 4)
            self.assertAlmostEqual(events.summary["sinr_db"], 5.5, delta=1)


class Families(Spread):
    def test_optimum_combiners_null_users_on_the_same_time_code(self):
        self.uplink(DS, (0, 32, 64), packets=2, others_db=10, snr=-5, antennas=4, late_symbols=1)
        mrc = np.mean([frame["sinr_db"] for frame in self.detect("mrc").frames])
        joint = self.survive(2, "msinr", "mvdr", "mmse", "mpdr")
        np.testing.assert_allclose(joint, joint[0], atol=0.1)
        self.assertGreater(joint[0], mrc + 3)
        apart = self.survive(2, *(f"{name} --per-subcarrier" for name in ("msinr", "mvdr", "mmse", "mpdr")))
        self.assertLess(max(apart), joint[0] + 0.2)

    def test_trained_detectors(self):
        self.uplink(DS, 4, packets=2, others_db=10, snr=-5)
        self.survive(2, "mrc", "isr --users 4", "lms", "rls", "lms --chip-based", "rls --chip-based")
        self.uplink(MT, 8, packets=2)
        self.survive(2, "lms --pic 2 --users 8", "rls --pic 2 --users 8", "rls --chip-based")

    def test_subspace_detectors(self):
        self.uplink(MT, 4, packets=1, others_db=10, snr=3, antennas=1, size=200)
        self.assertEqual(self.detect("mrc").good, [])
        self.survive(1, "blind", "blind --decorrelating", *(
            f"{name} --users 4 --subspace {method}"
            for name in ("blind", "group-blind") for method in ("evd", "pastd", "nahj")))


class Link(Spread):
    def test_the_signal_follows_its_formula(self):
        keys = ("code=walsh", "chips=8", "substreams=2", "subcarriers_per_bit=2", "spacing=3",
                "chip_samples=4", "shaping=none")
        x = self.tx(*DS, *(word for key in keys for word in ("--set", key)), "--user", 8 + 3,
                    "--packet-size", 10, "--mcs", "bpsk-1/2", packets=1).reshape(-1, 32)
        n = np.arange(32)
        code = np.array([1, -1, -1, 1] * 2)[n // 4]
        tones = np.exp(2j * np.pi * 3 * np.outer(np.arange(4) - 2, n) / 32)
        shapes = code * (tones[:2] - tones[2:])
        symbols = np.linalg.lstsq(shapes.T, x[128:].T, rcond=None)[0]
        np.testing.assert_allclose(symbols.T @ shapes, x[128:], atol=1e-5)
        np.testing.assert_allclose(abs(symbols.real), np.sqrt(10 ** -1.5 / 4), rtol=1e-3)

    def test_other_shapes(self):
        for profile, keys in ((MT, "chips=96 code=random substreams=7"), (MT, "spacing=64 chips=32"),
                              (MT, "spacing=8 subcarriers_per_bit=2 shaping=none"),
                              (DS, "code=gold substreams=2"), (DS, "prefix=0 spacing=64"),
                              (DS, "subcarriers_per_bit=1 shaping=rrc")):
            with self.subTest(keys):
                profile = (*profile, *(word for key in keys.split() for word in ("--set", key)))
                x = self.tx(*profile, "--users", 3, "--packet-size", 30, packets=1)
                events = self.rx(self.air(x, tau=0.5, snr=10, cfo=0.05), *profile, "--user", 2, "--users", 3)
                self.assertEqual(len(events.good), 1)

    def test_a_drifting_clock_and_a_far_carrier(self):
        x = self.tx(*MT, "--packet-size", 1500, packets=1)
        y = self.air(np.r_[clocked(x, 20), np.zeros(20)], tau=1, snr=5, cfo=2 * 1.7)
        events = self.rx(y, *MT, "--cfo-range", 2)
        self.assertAlmostEqual(events.good[0]["clock_ppm"], 20, delta=2)
        self.assertAlmostEqual(events.good[0]["cfo_hz"], 1.7 * 60e3, delta=40)

    def test_antennas_null_a_jammer(self):
        x = self.tx(*DS, "--packet-size", 30, packets=1)
        y = self.air(x, 3, snr=0, interferers=1, sir=-28)
        self.assertEqual(len(self.rx(y, *DS, "--detector", "msinr").good), 1)

    def test_singular_input_yields_numbers(self):
        x = self.tx(*MT, "--packet-size", 30, packets=1)
        for y in (np.array([x, x]), np.array([0 * x, x]) * 1e-9):
            for choice in ("isr", "mrc", "mvdr", "lms", "rls --chip-based", "blind", "group-blind --subspace nahj",
                           "blind --subspace pastd"):
                with self.subTest(choice):
                    events = self.rx(y, *MT, "--users", 3, "--detector", *choice.split())
                    self.assertGreater(events.good[0]["sinr_db"], 12)
        for y in (0 * x, 0 * x + 0.1, self.noise(300000)):
            self.assertEqual(self.rx(y, *MT).summary["detected"], 0)

    def test_on_the_virtual_air(self):
        self.assertEqual(len(self.events("run", SCENARIOS / "mt-cdma-uplink.ini").good), 5)

    def test_impossible_settings(self):
        send = ("tx", "x.cf32", "--packets", 1)
        self.refuses("no user 64", *send, *MT, "--user", 64)
        self.refuses("at least 4 chip_samples", *send, *DS, "--set", "chip_samples=3")
        self.refuses("a prefix needs", *send, *MT, "--set", "prefix=1")
        self.refuses("1, 2, 4 or 8", *send, *DS, "--set", "subcarriers_per_bit=3")
        self.refuses("16qam", *send, *MT, "--mcs", "16qam-1/2")
        self.refuses("dqpsk", *send, "--mcs", "dqpsk-1/2")
        self.refuses("need mc-ds-cdma", *send, "--set", "substreams=2")
        read = ("rx", self.write("in.cf32", bytes(1280)), *MT)
        self.refuses("no detector bootstrap, but", *read, "--detector", "bootstrap")
        self.refuses("goes with lms and rls", *read, "--chip-based")
        self.refuses("give --users", *read, "--detector", "group-blind")
        self.refuses("give --users", *read, "--detector", "rls", "--pic", 2)
        self.refuses("load is too high", *read, "--detector", "blind", "--users", 20)
        self.refuses("fewer antennas", *read, "--detector", "blind", "--channels", 16)


class Threads(Spread):
    def test_threads_and_blocks_change_nothing(self):
        self.uplink(MT, 3)
        one = self.detect("isr", "--users", 3, "--threads", 1)
        self.assertEqual(len(one.good), 3)
        self.assertEqual(self.detect("isr", "--users", 3, "--threads", 4, "--block", 999).frames, one.frames)
