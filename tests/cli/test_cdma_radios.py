"""The CDMA waveforms between radios that share no clock, and all their users at once."""
import numpy as np

from support import Case, clocked, filtered

MC, MT, DS = (("--profile", name) for name in ("mc-cdma", "mt-cdma", "mc-ds-cdma"))
RATES_HZ = {"mc-cdma": 10e6, "mt-cdma": 7.68e6, "mc-ds-cdma": 10e6}
STTD = (*DS, "--scheme", "sttd")
CARRIER_HZ = 2.45e9


class Radios(Case):
    def send(self, waveform, *options, size=30, packets=2):
        """Returns each antenna's samples."""
        antennas = 2 if "--scheme" in waveform else 1
        array = ("--array", "ula:1:0.5:2") if antennas > 1 else ()
        x = self.tx(*waveform, *array, "--packet-size", size, *options, packets=packets)
        return np.pad(x.reshape(-1, antennas).T, ((0, 0), (3000, 3000)))

    def fading(self, n, cycles):
        times = np.arange(0, n + 256, 256)
        turns = np.outer(cycles * np.cos(self.random.uniform(0, 7, 10)), times) + self.random.random((10, 1))
        return np.interp(np.arange(n), times, np.exp(2j * np.pi * turns).sum(0) / np.sqrt(10))

    def link(self, waveform, *options, size=30, mcs="qpsk-1/2", carrier_ppm=0, clock_ppm=0, doppler_hz=0, dc_db=-99,
             snr=20):
        rate_hz, y = RATES_HZ[waveform[1]], 0
        for x in self.send(waveform, "--mcs", mcs, size=size):
            for delay in (0, 1):
                y = y + np.roll(x, delay) * self.fading(len(x), doppler_hz / rate_hz) / np.sqrt(2)
        y = clocked(y, clock_ppm)
        y = y * np.exp(2e-6j * np.pi * carrier_ppm * CARRIER_HZ / rate_hz * np.arange(len(y)))
        y = y + self.noise(len(y), db=-snr) + 10 ** ((dc_db - 15) / 20)
        with self.subTest(waveform=waveform, options=options):
            events = self.rx(y, *waveform, *options)
            self.assertEqual(len(events.good), 2)
            np.testing.assert_allclose([f["cfo_hz"] for f in events.good], carrier_ppm * 1e-6 * CARRIER_HZ, atol=300)
            return events


class Clocks(Radios):
    def test_crystals_that_are_far_off_need_no_option(self):
        for waveform, sign in ((MC, 1), (MT, 1), (MT, -1), (DS, -1), (STTD, 1)):
            self.link(waveform, size=80, carrier_ppm=20 * sign, clock_ppm=40 * sign)

    def test_each_kind_of_detector_follows_the_clock(self):
        for detector in ("mmse", "matched", "decorrelator", "bootstrap", "blind", "group-blind"):
            self.link(MC, "--detector", detector, "--users", 1, size=200, carrier_ppm=20, clock_ppm=40, snr=30)
        self.link(MT, "--detector", "blind", size=100, clock_ppm=40)

    def test_more_signal_loses_nothing(self):
        for snr in (20, 45):
            self.link(MC, "--detector", "mmse", "--users", 1, size=1000, mcs="64qam-3/4", clock_ppm=2, snr=snr)

    def test_dc_far_above_the_user(self):
        for waveform in (MC, MT, DS, STTD):
            self.link(waveform, carrier_ppm=3, dc_db=20)
        self.link(MC, "--detector", "matched", carrier_ppm=20, dc_db=30)

    def test_fading_is_followed_in_short_blocks(self):
        retries = [f["retries"] for _ in range(3) for f in self.link(STTD, doppler_hz=60).good]
        self.assertIn(1, retries)


class Users(Radios):
    def uplink(self, waveform, users, others_db=0, antennas=2, carrier_ppm=0, size=30):
        """Returns the samples, and what each user sent."""
        sent = [self.random.bytes(90) for _ in range(users)]
        y = 0
        for user, data in enumerate(sent):
            x = self.tx(*waveform, "--user", user, "--packet-size", size, data=data)
            late = self.random.integers(3 if waveform == MC else 9000)
            x = np.pad(x, (3000 + late, 12000 - late)) * 10 ** (others_db / 20 * (user > 0))
            if carrier_ppm:
                offset_hz = self.random.uniform(-1e-6, 1e-6) * carrier_ppm * CARRIER_HZ
                x = x * np.exp(2j * np.pi * offset_hz / RATES_HZ[waveform[1]] * np.arange(len(x)))
            y = y + filtered(x, self.taps(antennas, 0.5))
        return y + self.noise(*y.shape, db=-10), sent

    def receive_all(self, y, *options):
        self.write("in.cf32", y.T.astype(np.complex64).tobytes())
        return self.events("rx", "in.cf32", "--channels", len(y), "--out", "u-{user}", *options)

    def test_each_user_gets_a_file_and_frames_come_in_order(self):
        for waveform, threads in ((MC, 1), (MT, 2), (DS, 1)):
            y, sent = self.uplink(waveform, 4)
            events = self.receive_all(y, *waveform, "--users", 5, "--threads", threads)
            self.assertEqual([self.read(f"u-{user}") for user in range(5)], [*sent, b""])
            starts = [frame["sample"] for frame in events.frames]
            self.assertEqual((len(starts), starts), (12, sorted(starts)))

    def test_users_whose_crystals_differ_are_parted(self):
        for waveform, others_db in ((MT, 6), (DS, 3)):
            y, sent = self.uplink(waveform, 8, others_db, carrier_ppm=20, size=90)
            with self.subTest(waveform):
                events = self.receive_all(y, *waveform, "--users", 8)
                self.assertEqual([self.read(f"u-{user}") for user in range(8)], sent)
                self.assertGreater(np.mean([frame["retries"] == 0 for frame in events.frames]), 0.8)
                alone = self.rx(y, *waveform, "--users", 8)
                self.assertEqual(alone.payload, sent[0])
                self.assertGreater(min(frame["sinr_db"] for frame in alone.frames), 12)

    def test_half_a_symbol_rate_of_offset_costs_no_sensitivity(self):
        for carrier_hz in (30e3, -33e3):
            x = self.send(MT, "--mcs", "bpsk-1/2", packets=4)[0]
            y = x * np.exp(2j * np.pi * carrier_hz / 7.68e6 * np.arange(len(x))) + self.noise(len(x), db=14)
            np.testing.assert_allclose([f["cfo_hz"] for f in self.rx(y, *MT).good], [carrier_hz] * 4, atol=300)

    def test_ofdm_users_get_files_too(self):
        y = np.concatenate([self.tx("--user", user, data=b"from %d" % user) for user in (1, 0, 2)])[None]
        self.assertIn("users above 1 were not written", self.receive_all(y, "--users", 2).stderr)
        self.assertEqual((self.read("u-0"), self.read("u-1")), (b"from 0", b"from 1"))
        self.receive_all(y, "--user", 2)
        self.assertEqual(self.read("u-2"), b"from 2")
        self.refuses("give --users", "rx", "in.cf32", "--out", "u-{user}")

    def test_no_users_file_replaces_the_input(self):
        self.write("u-1", bytes(8000))
        self.refuses("u-1", "rx", "u-1", "--format", "cf32", *MC, "--users", 2, "--out", "u-{user}")
        self.assertEqual(self.read("u-1"), bytes(8000))

    def test_subspace_detectors_null_stronger_mc_cdma_users(self):
        y, sent = self.uplink(MC, 6, others_db=15, antennas=1)
        self.assertNotEqual(self.rx(y, *MC, "--detector", "matched").payload, sent[0])
        for options in ("blind", "blind --subspace evd-mdl", "blind --subspace nahj --users 6", "group-blind --users 6",
                        "group-blind --subspace pastd --users 6", "iterative-gsc --cfo-tracker blind"):
            with self.subTest(options):
                self.assertEqual(self.rx(y, *MC, "--detector", *options.split()).payload, sent[0])

    def test_bootstrap_follows_the_better_of_its_neighbours(self):
        for others_db in (-20, 15):
            y, _ = self.uplink(MC, 16, others_db=others_db, antennas=1)
            y += self.noise(*y.shape, db=3)
            sinr_db = [np.mean([f["sinr_db"] for f in self.rx(y, *MC, "--users", 16, "--detector", d).frames] or [-99])
                       for d in ("bootstrap", "matched", "decorrelator")]
            self.assertGreater(sinr_db[0], max(*sinr_db[1:], 0) - 0.5)
