"""The sweep's models of the transmit schemes and of grouping. `make reproduce` runs them at length."""
import csv
import math
import subprocess

from support import PROGRAM, ROOT, Case

SCENARIO = ("[profile]\nwaveform = mc-ds-cdma\ncode = walsh\nchips = 32\n[channel]\nsnr_db = 10\n"
            "[sweep]\nmeasure = transmit\ntolerance_db = 0\n")


def rayleigh_ber(n_branches, snr):
    """Of maximal-ratio combining, with that total SNR."""
    mu = math.sqrt(snr / (n_branches + snr))
    return ((1 - mu) / 2) ** n_branches * sum(math.comb(n_branches - 1 + k, k) * ((1 + mu) / 2) ** k
                                              for k in range(n_branches))


class Downlink(Case):
    def run_with(self, settings, **options):
        sets = [part for setting in settings.split() for part in ("--set", setting)]
        return self.beamloop("sweep", self.write("s.ini", SCENARIO), *sets, "--csv", "-", **options)

    def ber(self, settings):
        return [float(row["ber"]) for row in csv.DictReader(self.run_with(settings).stdout.decode().splitlines())]

    def reproduce(self, *arguments):
        return subprocess.run([ROOT / "tools/scripts/reproduce.py", PROGRAM, *arguments], text=True,
                              capture_output=True, check=False)

    def test_one_user_meets_the_closed_form_near_1e_5(self):
        for scheme, n_subarrays, n_elements in [("beamform", 1, 4), ("sttd", 4, 1), ("ssts", 2, 2)]:
            with self.subTest(scheme):
                ber, = self.ber(f"scheme={scheme} array=ula:{n_elements}:0.5:{n_subarrays} max_trials=8000")
                self.assertAlmostEqual(ber / rayleigh_ber(4 * n_subarrays, 10 * n_elements), 1, delta=0.12)

    def test_counted_errors_agree_with_integrated_noise(self):
        for settings in ("scheme=bstd snr_db=0", "scheme=dssts snr_db=5", "scheme=ssts snr_db=3 detector=decorrelator"):
            with self.subTest(settings):
                integrated, counted = self.ber(f"{settings} array=ula:2:0.5:2 other_users=39 max_trials=800 "
                                               "vary.count_errors=no,yes")
                self.assertAlmostEqual(counted / integrated, 1, delta=0.15)

    def test_grouping_and_the_decorrelator_each_lower_the_floor(self):
        plain, grouped, decorrelated, _ = self.ber(
            "scheme=beamform array=ula:4:0.5 chips=8 other_users=15 snr_db=20 bearings=sine max_trials=500 "
            "vary.grouping=no,yes vary.detector=correlator,decorrelator")
        self.assertLess(max(grouped, decorrelated), plain / 10)

    def test_the_published_pairs_are_found(self):
        done = self.reproduce("downlink-pairs")
        self.assertEqual(done.returncode, 0, done.stdout + done.stderr)

    def test_a_table_finds_where_two_curves_meet(self):
        self.write("t.ini", SCENARIO + "max_trials = 8000\n[vary]\nsnr_db = 5, 8, 11\n"
                   "scheme array = beamform ula:4:0.5, ssts ula:2:0.5:2")
        meet_db = next(x / 10 for x in range(200)
                       if rayleigh_ber(8, 2 * 10 ** (x / 100)) < rayleigh_ber(4, 4 * 10 ** (x / 100)))
        for expected_db, status in [(meet_db, 0), (meet_db + 2, 1)]:
            self.write("t.csv", "# column: ber\n# crossing: snr_db\nscheme,at,calculated\n"
                       f"ssts,scheme=beamform,{expected_db}")
            self.assertEqual(self.reproduce("--papers", self.folder).returncode, status)

    def test_what_the_models_cannot_do_is_refused(self):
        for settings, cause in [("scheme=sttd", "needs an array"),
                                ("scheme=dsts array=ula:1:0.5:3", "2 or 4 lone antennas"),
                                ("scheme=dsts array=ula:1:0.5:2 detector=decorrelator", "its own detector"),
                                ("antennas=2", "only with a scheme"),
                                ("detector=mrc", "correlator and decorrelator"),
                                ("common_selection=yes", "scheme = bstd"),
                                ("code=gold chips=31", "code = walsh"),
                                ("other_users=1 others_db=3", "equal powers"),
                                ("grouping=yes", "needs an array"),
                                ("other_users=1 users_deg=10", "each of the 2 users"),
                                ("measure=sharing array=ula:2:0.5 listener=1", "not among the 1 users"),
                                ("measure=link scheme=sttd array=ula:1:0.5:2", "needs measure = transmit")]:
            with self.subTest(settings):
                self.assertIn(cause, self.run_with(settings, status=(1, 2)).stderr)
