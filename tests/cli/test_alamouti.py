"""Alamouti's code on the ofdm profile, read from the samples and sent through channels made here."""
import numpy as np

from support import MCS, TX_POWER, Case, clocked, filtered, shifted

STTD = ("--profile", "ofdm", "--scheme", "sttd")
SYNC, PREFIX, FFT, TRAINING, LAG = 864, 32, 256, 8, 4
USED = np.r_[-100:0, 1:101]
FFT_GAIN_DB = 10 * np.log10(FFT / len(USED))  # noise outside the used subcarriers does not count


def cells(x, late=0):
    """[symbol][subcarrier] of one frame."""
    x = x[SYNC + late:]
    symbols = x[:len(x) // (PREFIX + FFT) * (PREFIX + FFT)].reshape(-1, PREFIX + FFT)
    return np.fft.fft(symbols[:, PREFIX:])[:, USED]


class Alamouti(Case):
    def send(self, *options, packets=1, size=300, scheme=STTD, array="ula:1:0.5:2"):
        self.beamloop("tx", "x.sigmf-meta", *scheme, "--array", array, "--packets", packets,
                      "--packet-size", size, *options)
        return self.samples("x")

    def frame(self, x):
        start = np.flatnonzero(x[0])[0]
        return x[:, start:np.flatnonzero(x[1])[-1] + 1]

    def hear(self, x, taps, snr, cfo=0.3, ppm=0):
        """taps is [transmit antenna][receive antenna][delay]."""
        x = np.pad(x, ((0, 0), (500, 500)))
        y = sum(filtered(shifted(clocked(row, ppm), cfo), paths) for row, paths in zip(x, taps))
        return y + self.noise(*y.shape, db=-snr)

    def test_numpy_decodes_the_samples_to_the_plain_frames_cells(self):
        options = ("--mcs", "16qam-1/2", "--edge", 0, "--in", self.write("data", self.random.bytes(250)))
        self.beamloop("tx", "x.sigmf-meta", *STTD, "--array", "ula:1:0.5:2", *options)
        x = self.frame(self.samples("x"))
        np.testing.assert_allclose(np.mean(abs(x) ** 2, 1), TX_POWER / 2, rtol=0.05)
        first, second = cells(x[0]), cells(x[1], LAG)
        signs = np.c_[np.repeat([1, -1], TRAINING // 2)]
        np.testing.assert_allclose(second[:TRAINING], signs * first[:TRAINING], atol=0.01)

        y = cells(sum(filtered(row, self.taps(1, 1))[0] for row in x))
        h1 = np.mean(y[:TRAINING] / first[:TRAINING], 0)
        h2 = np.mean(y[:TRAINING] / first[:TRAINING] * signs, 0)
        even, odd, gain = y[TRAINING::2], y[TRAINING + 1::2], abs(h1) ** 2 + abs(h2) ** 2
        pairs = np.stack([h1.conj() * even + h2 * odd.conj(), h1.conj() * odd - h2 * even.conj()], 1) / gain
        decoded = pairs.reshape(-1, len(USED))
        np.testing.assert_allclose(decoded, first[TRAINING:], atol=0.02)
        self.beamloop("tx", "plain.sigmf-meta", *options)
        plain = self.samples("plain")[0]
        plain = cells(plain[np.flatnonzero(plain)[0]:])[4:12]
        np.testing.assert_allclose(decoded[:8] * np.sqrt(2), plain, atol=0.03)

    def test_sinr_is_the_mean_of_the_two_paths_at_any_phase_and_with_either_dead(self):
        x = self.send(packets=4)
        for gains in ([1, 0], [0, 1], [1, 0.5j], *([1, 1j ** (k / 2)] for k in range(8))):
            with self.subTest(gains):
                events = self.rx(self.hear(x, np.reshape(gains, (2, 1, 1)), snr=9), *STTD)
                self.assertEqual([frame["tx_branches"] for frame in events.good], [2] * 4)
                expected_db = 9 + FFT_GAIN_DB + 10 * np.log10(np.sum(np.abs(gains) ** 2) / 2)
                self.assertAlmostEqual(events.summary["sinr_db"], expected_db, delta=1)

    def test_every_mcs_with_echoes_dc_and_both_offsets(self):
        for mcs, snr in zip(MCS, (7, 10, 13, 16, 20, 24, 26, 32)):
            with self.subTest(mcs):
                x = self.send("--mcs", mcs, packets=2, size=2000)
                y = self.hear(x, [self.taps(1, 1), self.taps(1, 1)], snr, cfo=-2.4, ppm=60)
                events = self.rx(y + 0.1, *STTD)
                self.assertEqual(len(events.good), 2)
                self.assertAlmostEqual(events.good[0]["cfo_hz"], -2.4 * 10e6 / FFT, delta=100)
                self.assertAlmostEqual(abs(events.good[0]["clock_ppm"]), 60, delta=8)

    def test_an_array_nulls_an_interferer(self):
        x = self.send(packets=4)
        for antennas, n_good in ((1, 0), (2, 4), (4, 4)):
            y = self.hear(x, [self.taps(antennas, 0.5), self.taps(antennas, 0.5)], snr=20)
            y += self.spread(self.noise(y.shape[1], db=20), antennas, 0.5)
            self.assertEqual(len(self.rx(y, *STTD).good), n_good, antennas)

    def test_two_steered_subarrays(self):
        ssts = ("--profile", "ofdm", "--scheme", "ssts")
        x = self.send("--steer", 30, packets=4, scheme=ssts, array="ula:2:0.5:2")
        beams = np.array([1, 1j]) @ x.reshape(2, 2, -1)
        events = self.rx(self.hear(beams, [[[1]], [[-1]]], snr=6), *ssts)
        self.assertEqual(len(events.good), 4)
        self.assertAlmostEqual(events.summary["sinr_db"], 6 + FFT_GAIN_DB + 3, delta=1)

    def test_other_grids_and_the_longest_packet(self):
        for fft, mcs, size in ((64, "bpsk-1/2", 8192), (2048, "256qam-3/4", 8192), (320, "qpsk-1/2", 1)):
            scheme = (*STTD, "--set", f"fft={fft}")
            x = self.send("--mcs", mcs, size=size, scheme=scheme)
            self.assertEqual(len(self.rx(self.hear(x, [[[1]], [[-1]]], snr=32, cfo=0.05), *scheme).good), 1, fft)

    def test_what_does_not_fit(self):
        send = ("tx", "x.sigmf-meta", "--packets", 1, *STTD, "--array")
        self.refuses("needs 2 lone antennas", *send, "ula:1:0.5:4")
        self.refuses("needs 2 subarrays", *send, "ula:2:0.5:4", "--scheme", "ssts", "--steer", 0)
        self.refuses("has no scheme", *send, "ula:1:0.5:2", "--profile", "wifi")
        self.refuses("has no scheme", *send, "ula:1:0.5:2", "--scheme", "dsts")
        self.refuses("sparse pilots", *send, "ula:1:0.5:2", "--profile", "ofdm-fast")
        self.refuses("prefix of 8", *send, "ula:1:0.5:2", "--set", "prefix=4")
        receive = ("rx", self.write("in.cf32", bytes(80)), *STTD)
        self.refuses("only the max-sinr", *receive, "--combiner", "mrc")
        self.refuses("tracks on pilots", *receive, "--cfo-tracker", "blind")
