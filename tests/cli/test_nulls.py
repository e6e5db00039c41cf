"""Deep nulls, and the front end's faults, on a channel that shares no code with the program."""
import csv
import io

import numpy as np

from support import SCENARIOS, Case

PROFILES = ["ofdm", "wifi", "ofdm-fast"]
N = 6


class Nulls(Case):
    def scene(self, profile="ofdm", mcs="qpsk-1/2", packets=N, **air):
        x = self.tx("--profile", profile, "--mcs", mcs, "--gap", 3000, packets=packets)
        self.period = len(x) // packets
        y = self.air(np.r_[np.zeros(5000), x], cfo=0.2, **{"tau": 1, **air})
        return y * 0.1 / y.std()

    def receive(self, y, profile="ofdm", *options):
        return self.rx(y, "--profile", profile, *options)

    def assert_mended(self, got, correction):
        self.assertEqual((len(got.good), len(got.frames)), (N, N))
        self.assertIn(correction, got.good[-1].get("corrected", []))


class Depth(Nulls):
    def test_two_antennas_at_minus_40_and_four_at_minus_60(self):
        for profile in PROFILES:
            for antennas, interferers, sir in [(2, 1, -40), (4, 1, -60), (4, 2, -40)]:
                with self.subTest(profile=profile, antennas=antennas, sir=sir):
                    y = self.scene(profile, antennas=antennas, interferers=interferers, sir=sir, snr=16)
                    self.assertEqual(len(self.receive(y, profile).good), N)

    def test_it_can_be_turned_off_and_says_when_it_was_on(self):
        y = self.scene(antennas=2, interferers=1, sir=-45, snr=18)
        on, off = self.receive(y), self.receive(y, "ofdm", "--whitening", "off")
        self.assertEqual((len(on.good), len(off.good)), (N, 0))
        self.assertTrue(all(2 <= frame["whitening_taps"] <= 25 for frame in on.good))
        self.assertLess(on.good[0]["antenna_sinr_db"], -8)
        self.assertNotIn("interferers", off.causes)
        clear = self.receive(self.scene(antennas=4, snr=35))
        self.assertEqual([key for frame in clear.good for key in frame if key in ("whitening_taps", "corrected")], [])

    def test_the_exported_weights_null_on_the_real_antennas(self):
        x = np.r_[np.zeros(5000), self.tx(packets=2)]
        h, g = self.taps(2, 1), self.taps(2, 1)
        y = (np.array([np.convolve(x, row)[:len(x)] for row in h]) + self.noise(2, len(x), db=-30)
             + np.array([np.convolve(jam, row)[:len(x)] for jam in [self.noise(len(x), db=45)] for row in g]))
        got = self.receive(y / 300, "ofdm", "--npy", "out")
        self.assertIn("whitening_taps", got.good[0])
        weights = np.load(self.folder / "out.weights.npy")[0]
        bins = np.load(self.folder / "out.subcarriers.npy")["index"]
        wanted, jammer = (abs((weights.conj() * np.fft.fft(taps, 256)[:, bins].T).sum(1)) / 300 for taps in (h, g))
        self.assertAlmostEqual(np.median(wanted), 1, delta=0.1)
        self.assertLess(np.median(jammer), 10 ** (-55 / 20))

    def test_threads_and_block_sizes_change_nothing_over_many_spans(self):
        y = self.scene(packets=30, antennas=2, interferers=1, sir=-40, snr=14)
        y[:, 200000:330000] = self.scene(packets=30, antennas=2, snr=20)[:, 200000:330000] / 100
        first = self.receive(y, "ofdm", "--threads", 1)
        self.assertGreaterEqual(len(first.good), 27)
        for options in [["--threads", 3], ["--threads", 2, "--block", 777]]:
            self.assertEqual(self.receive(y, "ofdm", *options).frames, first.frames)
        piped = self.events("rx", "--radio", "file:-", "--channels", 2, "--threads", 2, stdin=self.read("in.cf32"))
        self.assertEqual(piped.frames, first.frames)

    def test_a_frame_inside_a_good_one_is_still_found(self):
        long, short = self.tx("--packet-size", 8000, "--mcs", "bpsk-1/2", packets=1), self.tx("--user", 2, packets=1)
        for at in [3000, 60000, len(long) - 1000]:
            inside = np.r_[np.zeros(at), short, np.zeros(2 * len(long))][:len(long) + 20000]
            y = self.spread(np.r_[long, np.zeros(20000)], 4) + self.spread(inside, 4) / 2
            self.assertEqual([frame["user"] for frame in self.rx(y + self.noise(*y.shape, db=-25)).good], [0, 2], at)

    def test_the_sweep_stays_near_the_ideal_receiver(self):
        text = self.beamloop("sweep", SCENARIOS / "sweep-nulls.ini", "--set", "max_trials=48", "--set", "snr_db=8",
                             "--csv", "-").stdout.decode()
        link, ideal = (float(row["sinr_db"]) for row in csv.DictReader(io.StringIO(text)))
        self.assertAlmostEqual(link, ideal - 0.5, delta=1.2)

    def test_the_base_whitens_its_uplink(self):
        scenario = (SCENARIOS / "cell-small.ini").read_text()
        scenario += "[interferer j]\n[link j -> base]\nsnr_db = 45\ntau = 2\n"
        got = self.events("run", self.write("s.ini", scenario), "--set", "duration=1")
        self.assertEqual(got.summary["joined"], 3)
        self.assertGreater(got.summary["delivered"], 0.95 * got.summary["sent"])
        self.assertIn("whitening_taps", got.good[-1])


class FrontEnds(Nulls):
    def test_an_interferers_image(self):
        for profile in PROFILES:
            y = self.scene(profile, antennas=2, interferers=1, sir=-40, snr=25)
            self.assert_mended(self.receive(y + np.array([[0.03j], [-0.04]]) * y.conj(), profile), "iq-imbalance")

    def test_a_gain_step_inside_the_frame(self):
        for profile in PROFILES:
            y = self.scene(profile, "64qam-3/4", snr=32, tau=0)
            place = (np.arange(y.shape[1]) - 5000) % self.period
            stepped = y * np.where((place > self.period - 3700) & (place < self.period - 1500), 0.7, 1)
            self.assertGreaterEqual(len(self.receive(stepped, profile).good), N - 1, profile)

    def test_antennas_on_two_oscillators(self):
        y = self.scene("ofdm", "64qam-3/4", antennas=4, snr=25)
        y[2:] *= np.exp(2j * np.pi * 2.45e-4 * np.arange(y.shape[1]))
        got = self.receive(y)
        self.assert_mended(got, "offset")
        self.assertEqual(got.causes, ["channel-offset"])
        self.assertRegex(got.stderr, "tuned 24[3-7]. Hz")

    def test_files_that_start_apart_give_each_frame_once(self):
        for profile in PROFILES:
            y = self.scene(profile, antennas=2, snr=20)
            y[1] = np.roll(y[1], 437)
            got = self.receive(y, profile)
            self.assert_mended(got, "skew")
            self.assertRegex(got.stderr, "come 43[4-9] later")

    def test_what_cannot_be_mended_is_named(self):
        def causes(change, **air):
            return self.receive(change(self.scene(**{"antennas": 2, "interferers": 1, "snr": 20, **air}))).causes

        def jitter(y):
            radians = 0.05 * self.random.standard_normal((2, y.shape[1] // 20 + 1))
            return y * np.exp(1j * np.repeat(radians, 20, 1)[:, :y.shape[1]])

        self.assertEqual(causes(lambda y: np.array([y[0], y[1].conj()]), sir=-20), ["mirrored-channel"])
        self.assertEqual(causes(lambda y: np.array([y[0], np.roll(y[1], 5000)]), sir=-20), ["skew"])
        self.assertEqual(causes(jitter, sir=-40), ["phase-noise"])
        self.assertEqual(causes(lambda y: np.round(y * 128) / 128, sir=-50), ["converter-range"])

    def test_the_air_has_phase_noise_and_a_converter(self):
        self.write("s.ini", "[scenario]\nduration = 0.01\n[node b]\nantennas = 2\nphase_noise_deg = 2\nadc_bits = 10\n"
                            "command = record --out x\n[interferer j]\nkind = tone\n[link j -> b]\nsnr_db = 45\n")
        self.beamloop("run", "s.ini", status=(0, 1))
        x = self.samples("x")[:, 2000:]
        np.testing.assert_array_equal(x, np.round(x * 512) / 512)
        turn = x[0] * x[1].conj()
        self.assertAlmostEqual(np.degrees(np.angle(turn / turn.mean()).std()), 2 * np.sqrt(2), delta=0.3)
