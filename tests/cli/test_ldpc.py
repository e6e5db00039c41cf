import numpy as np

from support import MCS, Case

LDPC = ["--code", "ldpc"]


class Ldpc(Case):
    def test_long_and_short_packets_at_every_mcs(self):
        for mcs in MCS:
            with self.subTest(mcs=mcs):
                data = self.random.bytes(8192 + int(self.random.integers(1, 300)))
                got = self.rx(self.tx(*LDPC, "--mcs", mcs, "--packet-size", 8192, data=data))
                self.assertEqual(got.payload, data)
                self.assertEqual([frame["code"] for frame in got.frames], ["ldpc"] * 2)

    def delivered(self, code, *profile, **channel):
        x = self.tx(*profile, "--code", code, "--mcs", "qpsk-1/2", "--gap", 1000, packets=20)
        self.random = np.random.default_rng(2)
        y = self.air(np.r_[np.zeros(20000), x], cfo=0.3, ppm=15, **channel)
        return len(self.rx(y, *profile).good)

    def test_it_arrives_where_the_convolutional_code_does_not(self):
        # An ideal receiver of the K=7 code needs 2.5 dB in the first case.
        for profile, channel in [("ofdm", {"snr": 1}),
                                 ("ofdm", {"snr": -3.7, "antennas": 4, "tau": 1, "interferers": 1}),
                                 ("ofdm-fast", {"snr": 1.7})]:
            with self.subTest(profile=profile, **channel):
                self.assertGreaterEqual(self.delivered("ldpc", "--profile", profile, **channel), 18)
                self.assertLessEqual(self.delivered("conv", "--profile", profile, **channel), 10)
