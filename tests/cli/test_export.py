"""What a run leaves for other tools, against channels that are made here."""
import numpy as np

from support import Case, filtered


class Arrays(Case):
    def export(self, y, *options):
        events = self.rx(y, "--npy", "run", *options)
        return events, {path.name.split(".")[1]: np.load(path) for path in self.folder.glob("run.*.npy")}

    def test_channel_and_weights_are_those_of_the_air(self):
        taps = 0.3 * np.array([[1, 0.5j, 0], [0.2, 0, -0.9], [-1j, 0.3, 0.3]])
        jammer = np.array([1, 1j, -0.5])
        for profile, jam_db, tolerance in (("ofdm", 10, 0.02), ("wifi", -20, 0.05), ("ofdm-fast", -40, 0.1)):
            with self.subTest(profile):
                x = np.r_[np.zeros(500), self.tx("--profile", profile, "--packet-size", 300, packets=3), np.zeros(500)]
                y = filtered(x, taps)
                y = y + self.noise(*y.shape, db=-45) + np.outer(jammer, self.noise(y.shape[1], db=jam_db - 10))
                events, run = self.export(y, "--profile", profile, "--threads", 2)
                np.testing.assert_array_equal(run["frames"]["sample"], [frame["sample"] for frame in events.good])
                self.assertEqual(run["frames"]["ok"].sum(), 3)
                bins = run["subcarriers"]["index"]
                true = np.exp(-2j * np.pi * np.outer(bins, range(3)) / (64 if profile == "wifi" else 256)) @ taps.T
                h, w = run["channel"][1], run["weights"][1]
                # The timing leaves a phase on each subcarrier that all antennas share.
                gain = np.sum(w.conj() * true, axis=1)
                np.testing.assert_allclose(np.median(abs(gain)), 1, atol=tolerance)
                if profile == "ofdm":
                    np.testing.assert_allclose(np.sum(w.conj() * h, axis=1), 1, atol=1e-3)
                    self.assertLess(np.median(abs(w.conj() @ jammer)), 0.03)
                else:
                    self.assertLess(np.median(abs(abs(h) - abs(true))), tolerance * 0.3)

    def test_symbols_lie_on_the_constellation_at_the_reported_sinr(self):
        for profile in ("ofdm", "ofdm-fast", "mc-cdma", "mt-cdma"):
            with self.subTest(profile):
                x = self.tx("--profile", profile, "--packet-size", 200, packets=2)
                snr = 15 if profile.startswith("ofdm") else -2
                events, run = self.export(x + self.noise(len(x), db=-snr), "--profile", profile)
                frames = run["frames"]
                self.assertEqual(list(frames["first_symbol"]), [0, frames["n_symbols"][0]])
                self.assertEqual(run["symbols"].shape, (frames["n_symbols"].sum(), len(run["subcarriers"])))
                z = run["symbols"][:, run["subcarriers"]["data"]]
                error = np.mean(abs(z - (np.sign(z.real) + 1j * np.sign(z.imag)) / np.sqrt(2)) ** 2)
                self.assertAlmostEqual(-10 * np.log10(error), events.summary["sinr_db"], delta=1)
                self.assertAlmostEqual(10 * np.log10(run["sinr"].mean()), events.summary["sinr_db"], delta=1.5)

    def test_no_frames_give_empty_arrays_and_no_input_is_replaced(self):
        self.assertEqual({len(array) for array in self.export(self.noise(9000))[1].values()}, {0})
        self.write("x.sinr.npy", bytes(80))
        self.write("in.cf32", bytes(80))
        self.refuses("x.sinr.npy", "rx", "in.cf32", "--npy", "x", "--out", "x.sinr.npy")
        self.assertEqual([path.stat().st_size for path in self.folder.glob("x.*")], [80])
