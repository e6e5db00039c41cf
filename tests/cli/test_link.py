import hashlib
import os
import shlex
import subprocess

import numpy as np

from support import BUILD, MCS, ROOT, TX_POWER, Case, filtered, shifted


class RoundTrip(Case):
    def test_any_length_at_every_mcs(self):
        for mcs in MCS:
            for length, size in [(0, 1000), (1, 1), (3, 1), (2999, 1000), (16384, 8192)]:
                with self.subTest(mcs=mcs, length=length):
                    data = self.random.bytes(length)
                    got = self.rx(self.tx("--mcs", mcs, "--packet-size", size, data=data),
                                  "--require-complete", status=0)
                    self.assertEqual(got.payload, data)
                    self.assertEqual({frame["mcs"] for frame in got.frames}, {mcs})

    def test_every_wifi_rate(self):
        for rate in [6, 9, 12, 18, 24, 36, 48, 54]:
            data = self.random.bytes(4091 + rate)
            x = self.tx("--profile", "wifi", "--mcs", rate, "--packet-size", 4091, data=data)
            got = self.rx(self.air(x, 2, snr=30, cfo=-3, ppm=40), "--profile", "wifi")
            self.assertEqual(got.payload, data)
            self.assertEqual([frame["rate_mbps"] for frame in got.frames], [rate, rate])

    def test_random_profiles(self):
        for _ in range(24):
            fft = int(self.random.choice([64, 80, 128, 256, 512, 1200, 2048]))
            count = int(self.random.integers(max(17, fft // 8 + 1), fft - 1))
            low = int(self.random.integers(1 - fft // 2, fft // 2 - count + 1))
            profile = ["--profile", self.write("p.ini", (
                f"[profile]\nfft = {fft}\nprefix = {self.random.integers(fft // 2 + 1)}\n"
                f"subcarriers = {low}..{low + 4}, {low + 6}..{low + count - 1}\n"))]
            mcs = self.random.choice(MCS)
            with self.subTest(profile=self.read("p.ini"), mcs=mcs):
                data = self.random.bytes(700)
                x = self.tx(*profile, "--mcs", mcs, "--packet-size", 300, data=data)
                self.assertEqual(self.rx(self.air(x, snr=40, cfo=100 / fft), *profile).payload, data)

    def test_the_example_profile(self):
        profile = ["--profile", ROOT / "examples/profiles/wide-prefix.ini"]
        x = np.r_[self.tx(*profile, "--mcs", "64qam-3/4", packets=3), np.zeros(200)]
        self.assertEqual(len(self.rx(x + 0.7 * np.roll(x, 120), *profile).good), 3)

    def test_the_default_frame(self):
        x = self.tx("--gap", 100, packets=2).reshape(2, -1)
        self.assertLessEqual(x.shape[1] - 100, 52 * 288)
        self.assertFalse(x[:, -100:].any())
        self.assertAlmostEqual(np.mean(abs(x[:, :-100]) ** 2) / TX_POWER, 1, delta=0.01)
        symbol = x[0, 20 * 288:21 * 288]
        np.testing.assert_array_equal(symbol[:32], symbol[-32:])
        used = np.fft.fftfreq(256, 1 / 256)[abs(np.fft.fft(symbol[32:])) > 0.01]
        self.assertEqual(sorted(used), [*range(-100, 0), *range(1, 101)])

    def test_version_1_of_the_air_interface_does_not_change(self):
        """Recordings hold these frames, so later releases must go on making and reading them."""
        digest = hashlib.sha256()
        for mcs in MCS:
            x = self.tx("--mcs", mcs, "--user", 5, "--repeat", 2, "--packet-size", 300,
                        data=bytes(range(256)) * 2).reshape(-1, 288)
            cells = np.fft.fft(x[:, 32:]).view(float) / np.sqrt(TX_POWER / 200) / 256
            digest.update(np.round(cells[3:] * 20 + 0.1).astype("i1").tobytes())
        self.assertEqual(digest.hexdigest()[:16], "856bbb9e6acd0b9c")

    def test_each_simd_level_gives_the_same_payload(self):
        data = self.random.bytes(5000)
        y = self.air(self.tx(data=data), 4, tau=1, snr=10, interferers=1)
        twin = "neon" if os.uname().machine == "aarch64" else "avx2"
        for level, allowed in [("plain", ["plain"]), (twin, ["plain", twin])]:
            got = self.rx(y, env={"BEAMLOOP_SIMD": level})
            self.assertIn(got.all[0]["simd"], allowed)
            self.assertEqual(got.payload, data)


class Transfers(Case):
    def frames(self, *options):
        self.data = self.random.bytes(1000)
        return self.tx("--packet-size", 100, *options, data=self.data).reshape(-1, 14 * 288)

    def test_holes_are_reported(self):
        got = self.rx(np.delete(self.frames(), [0, 4, 5], 0).ravel(), status=0)
        self.assertEqual([(e["first"], e["count"]) for e in got.named("missing")], [(0, 1), (4, 2)])
        self.assertEqual(got.payload, self.data[100:400] + self.data[600:])
        self.assertRegex(got.stderr, r"3 packets are missing \(sequence numbers 0, 4-5\)")
        self.assertFalse(got.summary["complete"])

    def test_a_lost_end_is_reported(self):
        got = self.rx(self.frames()[:8].ravel(), "--require-complete", status=1)
        self.assertIn("the last packet never came", got.stderr)

    def test_copies_fill_each_others_holes(self):
        frames = np.delete(self.frames("--repeat", 3), [0, 1, 2, 7, 11, 17, 20, 29], 0)
        got = self.rx(frames.ravel(), "--require-complete", status=0)
        self.assertEqual(got.payload, self.data)
        self.assertEqual(got.summary["duplicates"], 12)

    def test_a_second_transfer_is_no_duplicate(self):
        self.assertEqual(self.rx(np.tile(self.frames().ravel(), 2)).payload, 2 * self.data)

    def test_users_are_told_apart(self):
        x = np.r_[self.tx("--user", 3, data=b"three"), self.tx("--user", 200, data=b"other")]
        self.assertEqual([frame["user"] for frame in self.rx(x).frames], [3, 200])
        self.assertEqual(self.rx(x, "--user", 3).payload, b"three")
        self.assertEqual(self.rx(x, "--user", 4, status=1).causes, ["skipped"])

    def test_the_pattern_counts_bit_errors(self):
        x = self.tx(packets=20)
        clean, noisy = self.rx(self.air(x)).summary, self.rx(self.air(x, snr=1)).summary
        self.assertEqual((clean["bits"], clean["bit_errors"]), (160000, 0))
        self.assertTrue(100 < noisy["bit_errors"] < 5000, noisy)


class Array(Case):
    def test_a_jammed_link_with_nothing_known_in_advance(self):
        x, n_good = np.r_[np.zeros(300), self.tx("--gap", 200, packets=2)], 0
        for _ in range(20):
            y = self.air(x, 4, tau=1, snr=10, interferers=1, cfo=self.random.uniform(-0.4, 0.4),
                         ppm=self.random.uniform(-20, 20))
            n_good += len(self.rx(y).good)
        self.assertGreaterEqual(n_good, 38)

    def test_combiners_gain_what_theory_says(self):
        y = self.air(self.tx(packets=3), 4, snr=10)
        for combiner, gain_db in [("max-sinr", 6.02), ("mrc", 6.02), ("select", 0)]:
            self.assertAlmostEqual(self.rx(y, "--combiner", combiner).summary["sinr_db"],
                                   10 + 10 * np.log10(256 / 200) + gain_db, delta=0.6)

    def test_every_antenna_count(self):
        x = self.tx("--packet-size", 100, packets=2)
        for antennas in range(1, 17):
            y = self.air(x, antennas, tau=1, snr=15, interferers=antennas // 3, sir=-15)
            self.assertEqual(len(self.rx(y).good), 2, antennas)

    def test_reported_sinr_and_offsets_are_true(self):
        x = self.tx("--mcs", "bpsk-1/2", "--packet-size", 500, "--gap", 100, packets=4)
        bins = np.r_[-100:0, 1:101]
        for snr, sir, antennas in [(5, 200, 1), (30, 200, 1), (5, -10, 4), (15, -10, 4), (5, -10, 8)]:
            h, g = self.taps(antennas, 1), self.taps(antennas, 1) * 10 ** (-sir / 20)
            cfo = self.random.uniform(-4, 4)
            y = filtered(shifted(x, cfo), h) + filtered(self.noise(len(x)), g)
            turns = np.exp(-2j * np.pi * np.outer(np.arange(9), bins + cfo) / 256)
            noise = 10 ** (-snr / 10) * np.eye(antennas)
            best = np.mean([a.conj() @ np.linalg.solve(np.outer(b, b.conj()) + noise, a)
                            for a, b in zip((h @ turns).T, (g @ turns).T)]).real * 256 / 200
            frames = self.rx(y + self.noise(*y.shape, db=-snr)).good
            self.assertEqual(len(frames), 4)
            self.assertAlmostEqual(np.mean([frame["sinr_db"] for frame in frames]),
                                   10 * np.log10(best), delta=1, msg=(snr, sir, antennas))
            for frame in frames:
                self.assertAlmostEqual(frame["cfo_hz"] / 10e6 * 256, cfo, delta=0.01)


class Demo(Case):
    def test_the_demo_and_its_replay_command(self):
        text = self.beamloop("demo", "--dir", "it's here").stdout.decode()
        self.assertRegex(text, r"(?s)one antenna +0 of.*MRC +0 of.*max-SINR +(\d+) of \1 ")
        (self.folder / "it's here/received.txt").unlink()
        subprocess.run(shlex.split(text.splitlines()[-1]), cwd=self.folder, check=True,
                       capture_output=True)
        self.assertEqual(self.read("it's here/received.txt"), self.read("it's here/sent.txt"))

    def test_the_api_example(self):
        self.assertIn(b"Hello through the noise", subprocess.check_output(BUILD / "examples/hello"))
