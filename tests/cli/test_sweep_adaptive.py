"""The sweep's models of the trained and subspace detectors. `make reproduce` runs them at length."""
import csv
import math

from support import Case

SCENARIO = "[profile]\nwaveform = mc-ds-cdma\n[sweep]\ntolerance_db = 0\n"


class Models(Case):
    def run_with(self, settings, **options):
        sets = [part for setting in settings.split() for part in ("--set", setting)]
        return self.beamloop("sweep", self.write("s.ini", SCENARIO), *sets, "--csv", "-", **options)

    def sweep(self, settings, column):
        return [float(row[column]) for row in csv.DictReader(self.run_with(settings).stdout.decode().splitlines())]

    def test_one_user_meets_the_closed_form_for_four_branches(self):
        ber, = self.sweep("measure=trained detector=mmse snr_db=3 max_trials=5000", "ber")
        mu = math.sqrt(1 / (1 + 4 / 10 ** 0.3))
        exact = ((1 - mu) / 2) ** 4 * sum(math.comb(3 + k, k) * ((1 + mu) / 2) ** k for k in range(4))
        self.assertAlmostEqual(ber / exact, 1, delta=0.05)

    def test_rls_nears_the_ideal_and_repeats_speed_it_up(self):
        rls = "detector=rls rls_delta=50 snr_db=10 antennas=2 other_users=3 symbols=400"
        gap_db, = self.sweep(f"measure=trained {rls} max_trials=20", "gap_db")
        self.assertTrue(0 < gap_db < 0.5, gap_db)
        plain, _, repeated = self.sweep(f"measure=convergence {rls} max_trials=1 vary.repeats=0..2", "settling_symbols")
        self.assertTrue(10 < repeated < plain / 2, (plain, repeated))

    def test_cancellation_diverges_as_printed_and_nears_a_lone_user_when_repaired(self):
        rls = "detector=rls rls_delta=50 repeats=2 snr_db=10 array=ula:3:0.5"
        learning = f"measure=convergence {rls} other_users=3 max_trials=1 vary.cancellation=none,printed,repaired"
        rows = list(csv.DictReader(self.run_with(learning).stdout.decode().splitlines()))
        self.assertEqual([float(row["diverged"]) > 0.8 for row in rows], [False, True, False])
        self.assertLess(float(rows[2]["training_mse"]), 0.8 * float(rows[0]["training_mse"]))
        # On its own decisions, against 14.8 dB for a lone user on three elements.
        sinr_db, = self.sweep(f"measure=trained {rls} other_users=3 cancellation=repaired max_trials=100", "sinr_db")
        self.assertTrue(13.5 < sinr_db < 15.3, sinr_db)

    def test_group_blind_lifts_the_floor_with_each_subspace_method(self):
        settings = ("measure=subspace snr_db=20 other_users=4 max_trials=2 "
                    "vary.subspace=evd,nahj,pastd vary.detector=blind,group-blind")
        sinr_db = self.sweep(settings, "sinr_db")
        self.assertGreater(min(sinr_db[3:]), max(sinr_db[:3]) + 2)
        self.assertEqual(self.sweep(settings, "delay_found"), [1] * 6)

    def test_what_the_models_cannot_do_is_refused(self):
        for settings, cause in [("measure=trained detector=blind", "needs detector = lms or rls"),
                                ("measure=trained detector=rls other_users=4", "takes 4 users, not 5"),
                                ("measure=trained detector=lms rls_delta=2", "rls_delta rls"),
                                ("measure=trained detector=mmse cancellation=printed", "needs detector = lms or rls"),
                                ("measure=trained detector=rls doppler_hz=5", "no Doppler"),
                                ("measure=subspace detector=blind users=3", "know 3 of the 1 users"),
                                ("measure=subspace detector=blind other_users=50", "load is too high"),
                                ("measure=subspace detector=blind rank=mdl symbols=99", "more than 150 symbols"),
                                ("measure=subspace detector=blind repeats=1", "trained or convergence"),
                                ("turnover=yes", "measure = subspace")]:
            with self.subTest(settings):
                self.assertIn(cause, self.run_with(f"snr_db=10 {settings}", status=(1, 2)).stderr)
