"""Hu's MMSE with parallel interference cancellation, from samples and in the sweep."""
import numpy as np

from test_ds_cdma import DS, MT, Spread


class FromSamples(Spread):
    def sinr_db(self, choice):
        return np.mean([frame["sinr_db"] for frame in self.detect(*choice.split()).frames] or [-99])

    def test_it_cancels_more_users_than_mmse_can_null(self):
        for seed, profile, users, snr, gain in (*((seed, MT, 8, 0, 128 / 3) for seed in range(3)), (3, DS, 14, 0, 256)):
            self.random = np.random.default_rng(seed)
            self.uplink(profile, users, packets=2, others_db=8, snr=snr)
            cancelled_db, = self.survive(2, f"mmse --pic 2 --users {users}")
            self.assertGreater(cancelled_db, self.sinr_db("mmse") + 4)
            # It cannot beat a lone user on two antennas.
            self.assertLess(cancelled_db, snr + 10 * np.log10(2 * gain) + 1)

    def test_a_lone_user_meets_the_bound(self):
        self.write("in.cf32", self.air(self.tx(*MT, "--packet-size", 30, packets=4), snr=-6).astype("c8").tobytes())
        self.reading = ("in.cf32", *MT)
        sinr_db, = self.survive(4, "mmse --pic 1 --users 4")
        self.assertAlmostEqual(sinr_db, -6 + 10 * np.log10(128 / 3), delta=1)

    def test_what_does_not_go_with_it_is_refused(self):
        read = ("rx", self.write("in.cf32", bytes(800)), "--detector", "mmse", "--pic", 2)
        self.refuses("give --users", *read, *DS)
        self.refuses("leave out --per-subcarrier", *read, *DS, "--users", 2, "--per-subcarrier")
        self.refuses("mc-ds-cdma's mmse", *read, "--profile", "mc-cdma", "--users", 2)
