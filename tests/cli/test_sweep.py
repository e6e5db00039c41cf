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
        for name, n_cases in [("sensitivity", 8), ("interferers", 6)]:
            rows = self.sweep(SCENARIOS / f"sweep-{name}.ini", "--set", "max_trials=100")
            self.assertEqual(len(rows), n_cases)
            for row in rows:
                self.assertLessEqual(float(row["per"]), 0.1, row)


class Papers(Case):
    def test_published_methods_are_reproduced(self):
        text = subprocess.check_output([ROOT / "tools/reproduce.py", PROGRAM], text=True)
        self.assertIn("58 of 58 values", text)
