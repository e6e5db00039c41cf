import csv
import os
import pty
import subprocess
import xml.dom.minidom

from support import PROGRAM, ROOT, SCENARIOS, Case

SMALL = """[scenario]
title = <b>Tom & "Jerry"</b>
[link]
packet_size = 100
[sweep]
max_trials = 40
max_errors = 10
[vary]
snr_db = -1..3 step 2
mcs = bpsk-1/2, qpsk-1/2
"""


class Sweeps(Case):
    def sweep(self, *arguments):
        self.text = self.beamloop("sweep", *arguments, "--csv", "-").stdout.decode()
        return list(csv.DictReader(self.text.splitlines()))


class SweepThreads(Sweeps):
    def test_results_depend_on_the_seed_only(self):
        self.write("s.ini", SMALL)
        usual = self.sweep("s.ini", "--threads", 1)
        self.assertEqual(self.sweep("s.ini", "--threads", 3), usual)
        self.assertNotEqual(self.sweep("s.ini", "--seed", 2)[1]["sinr_db"], usual[1]["sinr_db"])


class Features(Sweeps):
    def test_intervals_early_stopping_and_curves(self):
        rows = self.sweep(self.write("s.ini", SMALL), "--svg", "s.svg")
        self.assertEqual([row["snr_db"] for row in rows], ["-1", "1", "3"] * 2)
        self.assertEqual([(rows[i]["trials"], rows[i]["per"]) for i in (2, 3)], [("40", "0"), ("16", "1")])
        self.assertAlmostEqual(float(rows[2]["per_high"]), 1.96 ** 2 / (40 + 1.96 ** 2), 4)
        self.assertEqual(rows[0]["knowledge"], "samples only")
        picture = xml.dom.minidom.parseString(self.read("s.svg"))
        self.assertEqual(picture.getElementsByTagName("text")[0].firstChild.data, '<b>Tom & "Jerry"</b>')
        self.assertGreater(len(picture.getElementsByTagName("circle")), 6)

    def test_shards_under_gnu_parallel_merge_to_the_whole(self):
        whole = self.sweep(self.write("s.ini", SMALL))
        for numbers in ["1234", "0123"]:
            subprocess.run(["parallel", "-q", PROGRAM, "sweep", "s.ini", "--shard", "{}/4",
                            "--threads", "1", "--csv", "part{}.csv", ":::", *numbers], check=True,
                           cwd=self.folder, env={**os.environ, "HOME": str(self.folder)},
                           capture_output=True)
            parts = [f"part{n}.csv" for n in numbers]
            self.assertEqual(self.sweep("s.ini", "--merge", *parts), whole)
        self.refuses("a shard is missing", "sweep", "s.ini", "--merge", *parts[1:])
        self.refuses("twice", "sweep", "s.ini", "--merge", *parts, parts[0])
        self.refuses("another scenario or seed", "sweep", "s.ini", "--seed", 9, "--merge", *parts)

    def test_set_replaces_keys_and_axes(self):
        rows = self.sweep(self.write("s.ini", SMALL), "--set", "snr_db=20", "--set", "max_trials=3",
                          "--set", "vary.antennas=1, 4")
        self.assertEqual([(row["trials"], round(float(row["sinr_db"]))) for row in rows],
                         [("3", 21), ("3", 21), ("3", 27), ("3", 27)])

    def test_a_terminal_gets_a_progress_bar(self):
        screen, terminal = pty.openpty()
        self.assertEqual(self.start("sweep", self.write("s.ini", SMALL), stderr=terminal).wait(), 0)
        self.assertRegex(os.read(screen, 4096).decode(), r"\[#+\.+\] +\d+%")
        os.close(screen)
        os.close(terminal)

    def test_bad_scenarios(self):
        for pattern, text in [("line 2: unknown key 'snr'", "[channel]\nsnr = 1"),
                              (r"belongs in \[channel\]", "[link]\ntau = 1"),
                              ("interferers is 0", "[vary]\nsir_db = -10, -40"),
                              ("decimal comma", "[vary]\nsnr_db = 0,5"),
                              ("at most 1000", "[vary]\nsnr_db = 0..1 step 0"),
                              ("at most 10000 points", "[vary]\nsnr_db = 0..999\ncfo = 0..99"),
                              ("at fft=100: fft is 100", "[vary]\nfft = 128, 100"),
                              ("2 key", "[vary]\ntau snr_db = 1 2, 3"),
                              ("mcs: '=cmd' is not", "[vary]\nmcs = =cmd")]:
            self.refuses(pattern, "sweep", self.write("s.ini", text))
        self.refuses("--shard", "sweep", "s.ini", "--shard", "5/4")


class Sensitivity(Sweeps):
    def test_nine_packets_in_ten_arrive(self):
        for name, n_cases in [("sensitivity", 8), ("deep-nulls", 5), ("interferers", 6)]:
            rows = self.sweep(SCENARIOS / f"sweep-{name}.ini", "--set", "max_trials=100")
            self.assertEqual(len(rows), n_cases)
            for row in rows:
                self.assertLessEqual(float(row["per"]), 0.1, row)


class FastFading(Sweeps):
    DOPPLER, SUBARRAYS = SCENARIOS / "sweep-doppler.ini", ROOT / "examples/papers/kapoor-1999-subarrays.ini"

    def with_keys(self, scenario, *keys):
        return self.sweep(scenario, "--threads", 1, *(word for key in keys for word in ("--set", key)))

    def test_beams_deliver_where_mrc_does_not(self):
        gsc, mrc = self.with_keys(self.DOPPLER, "doppler_hz=500", "max_trials=40", "combiner=gsc, mrc")
        self.assertLessEqual(float(gsc["per"]), 0.1)
        self.assertGreater(float(mrc["per"]), 0.4)

    def test_each_key_changes_the_result_and_the_fingerprint(self):
        keys = ["seed=1", "array=ula:4:0.3:2", "array=ula:8:0.25", "adaptation=lms", "constraints=2",
                "diversity=switch", "pilots=sparse", "differential=yes", "paths_deg=0", "spread_deg=2",
                "interferer_paths_deg=-40, 60"]
        rows = [self.with_keys(self.DOPPLER, "doppler_hz=10", "max_trials=2", "combiner=gsc", key)[0] for key in keys]
        for column in ["sweep", "sinr_db"]:
            self.assertEqual(len({row[column] for row in rows}), len(keys), rows)

    def test_stored_shards_keep_their_fingerprint(self):
        self.assertEqual(self.with_keys(self.write("s.ini", SMALL), "max_trials=1")[0]["sweep"], "id82a455fc")

    def test_two_of_four_beat_one_of_eight_under_weak_interference(self):
        rows = self.with_keys(self.SUBARRAYS, "sir_db=10", "array=ula:8:0.25, ula:4:0.25:2", "max_trials=150")
        self.assertEqual(rows[0]["knowledge"], "true bearings and channel")
        self.assertAlmostEqual(float(rows[0]["ber"]), 8.0e-4, delta=1.5e-4)
        self.assertLess(float(rows[1]["ber"]), 8e-5)

    def test_uncoded_errors_follow_the_closed_form(self):
        rows = self.with_keys(ROOT / "examples/papers/kapoor-1999-doppler.ini", "doppler_hz=400", "antennas=1, 2")
        for row, closed_form in zip(rows, [2.16e-2, 1.37e-3]):
            self.assertAlmostEqual(float(row["ber"]) / closed_form, 1, delta=0.25)

    def test_bad_arrays_and_measures(self):
        array = "array = ula:4:0.25\n"
        gsc = "[link]\ncombiner = gsc\n"
        for pattern, text in [("need an array", "paths_deg = 10"),
                              ("need an array", gsc),
                              ("is not ula:", "array = circle.ini"),
                              ("more than 16", "array = ula:16:0.5:2"),
                              ("antennas is 3", array + "antennas = 3"),
                              ("needs paths with bearings", array + "spread_deg = 5"),
                              ("decimal comma", array + "paths_deg = 0,5"),
                              ("at most 8 paths", array + "paths_deg = " + "1, " * 8 + "1"),
                              ("cannot share", array + "interferers = 2\ninterferer_paths_deg = 1, 2, 3"),
                              ("interferers is 0", array + "interferer_paths_deg = 1"),
                              ("at most 3 constraint", array + gsc + "constraints = 4"),
                              ("measure = link or measure = beams", array + gsc + "[sweep]\nmeasure = combiner"),
                              ("needs combiner = gsc", array + "snr_db = 9\n[sweep]\nmeasure = beams"),
                              ("needs flat fading", array + "snr_db = 9\ntau = 1\n" + gsc + "[sweep]\nmeasure = beams"),
                              ("needs a flat channel", "tau = 1\n[sweep]\nmeasure = uncoded")]:
            self.refuses(pattern, "sweep", self.write("s.ini", "[channel]\n" + text))


class Cdma(Sweeps):
    LINK, PAPERS = SCENARIOS / "sweep-mc-cdma.ini", ROOT / "examples/papers"

    def measure(self, scenario, *settings):
        return self.sweep(scenario, *(word for setting in settings for word in ("--set", setting)))

    def test_other_users_bury_the_matched_filter_only(self):
        rows = self.measure(self.LINK, "max_trials=8", "detector=iterative-gsc, matched", "vary.others_db=-30, 10")
        self.assertEqual([float(row["per"]) > 0.5 for row in rows], [False, False, False, True])
        self.assertNotIn("gap_db", rows[0])

    def test_the_iterative_receiver_ends_near_ideal_where_one_blocking_matrix_fails(self):
        ours, printed = self.measure(self.PAPERS / "deng-2003-offset.ini", "max_trials=75", "cfo=0.45")
        self.assertAlmostEqual(float(ours["ideal_sinr_db"]), 18.6, delta=0.8)
        self.assertTrue(0 < float(ours["gap_db"]) < 0.3, ours)
        self.assertEqual(ours["ber"], "0")
        self.assertGreater(float(printed["trial_gap_db"]), 1)

    def test_shards_keep_the_gap_and_know_the_code(self):
        scenario, few = self.PAPERS / "deng-2003-partial.ini", ("--set", "max_trials=10")
        whole = self.sweep(scenario, *few)
        self.assertLess(float(whole[1]["gap_db"]), float(whole[4]["gap_db"]))
        for shard in "12":
            self.beamloop("sweep", scenario, *few, "--shard", f"{shard}/2", "--csv", f"{shard}.csv")
        self.assertEqual(self.sweep(scenario, *few, "--merge", "1.csv", "2.csv"), whole)
        self.refuses("another scenario", "sweep", scenario, *few, "--set", "code=walsh", "--merge", "1.csv", "2.csv")

    def test_the_recursive_form_learns_a_new_channel(self):
        rows = self.measure(self.PAPERS / "deng-2003-learning.ini", "max_trials=20", "symbols=500, 510, 1000")
        self.assertEqual([float(row["sinr_db"]) > 10 for row in rows], [True, False, True])

    def test_the_bootstrap_follows_the_better_detector(self):
        rows = self.measure(self.PAPERS / "zong-1998-bootstrap.ini", "max_trials=2", "symbols=20000",
                            "others_db=-10, 15", "rice_factor=0")
        ber = {(row["detector"], row["others_db"]): float(row["ber"]) for row in rows}
        self.assertLess(ber["bootstrap", "-10"], 0.8 * ber["decorrelator", "-10"])
        self.assertLess(ber["bootstrap", "15"], 1.3 * ber["decorrelator", "15"])
        self.assertGreater(ber["matched", "15"], 0.2)

    def test_bad_scenarios_are_refused(self):
        snr, zong = self.PAPERS / "deng-2003-snr.ini", self.PAPERS / "zong-1998-bootstrap.ini"
        for pattern, scenario, setting in [("load is too high", self.LINK, "other_users=32"),
                                           ("CDMA waveform", self.LINK, "waveform=ofdm"),
                                           ("must be whole", self.LINK, "delays_samples=0.5"),
                                           ("place of tau", self.LINK, "tau=1"),
                                           ("pass needs measure", self.LINK, "pass=1"),
                                           ("one antenna", snr, "antennas=2"),
                                           ("a block has 20 to", snr, "symbols=5"),
                                           ("half a subcarrier", snr, "cfo=0.6"),
                                           ("iterative-gsc or partial-gsc", snr, "detector=matched"),
                                           ("needs detector = recursive-gsc", snr, "measure=learning"),
                                           ("takes no offsets", zong, "cfo=0.1")]:
            self.refuses(pattern, "sweep", scenario, "--set", setting)
        self.refuses("other_users is 0", "sweep", self.LINK, "--set", "other_users=0", "--set", "others_db=3")


class DsCdma(Sweeps):
    LINK = SCENARIOS / "sweep-mt-cdma.ini"
    HU, SMIDA = (ROOT / "examples/papers" / name for name in ["hu-2006-weak.ini", "smida-2005-orthogonal.ini"])

    def measure(self, scenario, *settings, column="ber"):
        rows = self.sweep(scenario, *(word for setting in settings for word in ("--set", setting)))
        return [float(row[column]) for row in rows]

    def test_links_take_the_profile_and_the_detectors_options(self):
        isr, mrc, _, _, rls, cancelled, *_ = self.measure(self.LINK, "max_trials=1", column="sinr_db")
        self.assertGreater(min(isr - mrc, cancelled - rls), 5)
        self.write("s.ini", "[profile]\nwaveform = mc-ds-cdma\nsubcarriers_per_bit = 2\n[link]\npacket_size = 10\n"
                   "detector = mvdr\n[channel]\nsnr_db = 5\nother_users = 2\nothers_cfo_spread = 0.1\n"
                   "jitter_samples = 99\n[sweep]\nmax_trials = 1\n[vary]\nper_subcarrier = no, yes")
        joint, apart = self.sweep("s.ini")
        self.assertEqual([joint["per"], apart["per"]], ["0", "0"])
        self.assertNotEqual(joint["sinr_db"], apart["sinr_db"])

    def test_combiners_meet_the_closed_form_and_jointly_decide_alike(self):
        [alone] = self.measure(self.HU, "vary.other_users=0", "others_db=0", "snr_db=11.2", "detector=mrc")
        self.assertAlmostEqual(alone / 1e-5, 1, delta=0.1)
        mrc, *joint = self.measure(self.HU, "snr_db=8", "max_trials=500", "detector=mrc, msinr, mvdr, mmse, mpdr")
        self.assertLess(max(joint) / min(joint), 1.001)
        self.assertGreater(mrc, 1.5 * joint[0])

    def test_rejection_beats_mrc_and_power_control_beats_fading(self):
        few = ("max_trials=12", "snr_db=8")
        isr, mrc = self.measure(self.SMIDA, *few)
        self.assertLess(3 * isr, mrc)
        held, faded = self.measure(self.SMIDA, "max_trials=60", "snr_db=4", "detector=mrc", "delays_samples=0",
                                   "other_users=0", "others_cfo_spread=0", "doppler_hz=2", "substreams=1", "fingers=1",
                                   "vary.power_step_db=0.25, 0")
        self.assertAlmostEqual(held, 0.0406, delta=0.012)  # DBPSK in white noise: exp(-SNR) / 2
        self.assertAlmostEqual(faded, 0.142, delta=0.04)  # and in Rayleigh fading: 1 / (2 + 2 SNR)

    def test_rejection_keeps_the_snr_through_any_front_end(self):
        self.write("s.ini", "[profile]\nwaveform = mt-cdma\nchips = 32\nsubstreams = 3\n[link]\nmcs = dbpsk-1/2\n"
                   "[channel]\nsnr_db = 4\npower_step_db = 0.25\n[sweep]\nmeasure = rejection\nmax_trials = 32\n"
                   "tolerance_db = 0\n")
        for settings in [["spacing=1"], ["spacing=48"], ["spacing=32", "shaping=none"],
                         ["spacing=1", "chip_samples=4", "delays_samples=5"]]:
            with self.subTest(settings):
                [ber] = self.measure("s.ini", *settings)
                self.assertAlmostEqual(ber, 0.0406, delta=0.01)  # DBPSK in white noise: exp(-SNR) / 2

    def test_bad_scenarios_are_refused(self):
        for pattern, scenario, setting in [("goes with blind", self.LINK, "decorrelating=yes"),
                                           ("needs measure = rejection", self.LINK, "power_step_db=1"),
                                           ("needs detector = mrc", self.HU, "detector=isr"),
                                           ("load is too high", self.HU, "code_sharers=8"),
                                           ("each of the 4 users", self.HU, "users_deg=10"),
                                           ("one substream", self.HU, "substreams=2"),
                                           ("needs waveform = mc-ds-cdma", self.HU, "waveform=mc-cdma"),
                                           ("needs mcs = dbpsk", self.SMIDA, "mcs=qpsk-1/2"),
                                           ("beyond the 5 fingers", self.SMIDA, "delays_samples=17"),
                                           ("keep-offset or keep-ici", self.SMIDA, "baseline=mmse")]:
            self.refuses(pattern, "sweep", scenario, "--set", setting)


class Papers(Case):
    def reproduce(self, *arguments, status=0):
        done = subprocess.run([ROOT / "tools/scripts/reproduce.py", PROGRAM, *arguments], text=True,
                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        self.assertEqual(done.returncode, status, done.stdout)
        return done.stdout

    def test_published_methods_are_reproduced(self):
        text = self.reproduce("1999-combining", "1999-ici", "1999-beams")
        self.assertIn("74 of 74 values", text)
        self.assertIn("2 of 2 orderings", text)

    def test_tables_name_their_columns_tolerances_and_orders(self):
        self.write("t.ini", "[sweep]\nmeasure = uncoded\nmax_trials = 200\n[vary]\nsnr_db = 0, 6\nantennas = 1, 2")
        heading = "antennas,snr_db,calculated,column,tolerance\n"
        good = heading + "1,0,0.1587,,\n2,6,9,sinr_db,0.2 dB\n1,6,5,,report\n"
        for status, pattern, text in [
                (0, "2 of 2 values.*2 of 2 orderings", "# order: antennas=2 < antennas=1\n# order: antennas=2 "
                 "snr_db=6 / antennas=1 snr_db=6 < antennas=2 snr_db=0 / antennas=1 snr_db=0\n" + good),
                (1, "0 of 1 orderings", "# order: snr_db=0 < snr_db=6\n" + good),
                (1, "0 of 3 values", heading + "1,0,0.14,,\n1,0,0.18,,\n1,0,1,per,\n"),
                (2, "no column 'evm'", heading + "1,0,1,evm,\n"),
                (2, "0 of the sweep's points", heading + "3,0,1,,\n"),
                (2, "no tolerance for sinr_db", heading + "1,0,1,sinr_db,\n")]:
            self.write("t.csv", "# column: ber\n# tolerance: x1.05\n" + text)
            self.assertRegex(self.reproduce("--papers", self.folder, status=status), pattern)
        self.assertIn("no scenario", self.reproduce("no-such-paper", status=2))

    def test_tables_read_crossings_off_curves(self):
        self.write("t.ini", "[sweep]\nmeasure = uncoded\nmax_trials = 100\n[vary]\nsnr_db = 0..6 step 2\n"
                   "antennas = 1, 2")
        heading = "antennas,at,against,calculated\n"
        good = heading + "1,0.05,,4.32\n2,0.05,antennas=1,3.01\n1,1e-4,,inf\n"
        for status, pattern, text in [
                (0, "3 of 3 values", good),
                (1, "0 of 2 values.*0 of 1 orderings",
                 "# same: antennas=1 == antennas=2\n" + heading + "1,0.05,,4\n1,0.4,,0\n"),
                (2, "needs a level", heading + "1,,,4\n")]:
            self.write("t.csv", "# column: ber\n# crossing: snr_db\n# tolerance: 0.2 dB\n" + text)
            self.assertRegex(self.reproduce("--papers", self.folder, status=status), pattern)
