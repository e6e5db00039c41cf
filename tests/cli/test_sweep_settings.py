"""What --set does to a sweep's axes, and what its plots show."""
import xml.dom.minidom

from test_sweep import Sweeps

START = "[link]\npacket_size = 20\n[sweep]\nmax_trials = 2\n[channel]\n"


class Overrides(Sweeps):
    def rows(self, scenario, *settings):
        rows = self.sweep(self.write("s.ini", START + scenario), *(w for s in settings for w in ("--set", s)))
        return [{key: value for key, value in row.items() if key != "sweep"} for row in rows]

    def test_switching_off_equals_a_scenario_without(self):
        axis = "[vary]\nsnr_db = 5, 9\n"
        jammed = "interferers = 1\nsir_db = -20\ninterferer = tone\nmid_frame = yes\n"
        cdma = "[profile]\nwaveform = mc-cdma\n"
        for scenario, setting, plain in [
                (jammed + axis, "interferers=0", axis),
                (jammed + axis + "sir_db band_share = -10 0.1, -20 0.2\n", "channel.interferers=0", axis),
                ("other_users = 2\nothers_db = 9\n" + cdma + axis, "other_users=0", cdma + axis),
                ("array = ula:2:0.5\npaths_deg = 10\nspread_deg = 3\n" + axis, "array=none", axis),
                (axis + "antennas = 1, 4\n", "array=ula:2:0.5", "array = ula:2:0.5\n" + axis)]:
            with self.subTest(setting):
                self.assertEqual(self.rows(scenario, setting), self.rows(plain))

    def test_only_the_last_value_switches_off(self):
        jammed = "snr_db = 9\ninterferers = 1\nsir_db = 10\n"
        self.assertEqual(self.rows(jammed, "interferers=0", "interferers=1"), self.rows(jammed))

    def test_a_key_leaves_those_that_it_varied_with(self):
        joint = "sir_db = -9\n[vary]\nantennas interferers = 2 1, 4 1, 4 3\nsnr_db = 9\n"
        for settings, steps in [(["interferers=0"], ["20", "40"]), (["antennas=8"], ["81", "83"]),
                                (["interferers=0, 1"], ["20", "40", "21", "41"]),
                                (["vary.interferers antennas=1 3, 2 5"], ["31", "52"])]:
            self.assertEqual([row["antennas"] + row["interferers"] for row in self.rows(joint, *settings)], steps)

    def test_what_would_be_ignored_is_refused(self):
        self.write("s.ini", START + "interferers = 1\n[vary]\narray = ula:2:0.5, ula:4:0.5\n")
        self.refuses("set array instead", "sweep", "s.ini", "--set", "antennas=8")
        self.refuses("describes an interferer", "sweep", "s.ini", "--set", "interferers=0", "--set", "sir_db=-9")


class Plots(Sweeps):
    def test_axes_have_units_and_no_errors_is_a_bound(self):
        self.write("s.ini", START + "[vary]\nmcs = qpsk-1/2\nsnr_db = -9, 20, 30\n")
        rows = self.sweep("s.ini", "--svg", "s.svg", "--set", "plot=per", "--set", "max_trials=8")
        picture = xml.dom.minidom.parseString(self.read("s.svg"))
        texts = [text.firstChild.data for text in picture.getElementsByTagName("text") if text.firstChild]
        self.assertLessEqual({"SNR per antenna (dB)", "Packet error rate", "0.1", "1"}, set(texts))
        self.assertNotIn("SINR (dB)", texts)
        paths = picture.getElementsByTagName("path")
        self.assertEqual(sum(path.hasAttribute("opacity") for path in paths), 1)  # the bar of the lossy point
        _, *bounds = [path.getAttribute("d") for path in paths if path.getAttribute("class") == "bound"]
        self.assertEqual(len(bounds), 1)  # the one next to the line
        for bound in bounds:  # 240 pixels hold one decade
            self.assertAlmostEqual(10 ** -(float(bound.split()[1].split("h")[0]) / 240), float(rows[1]["per_high"]), 2)
        self.refuses("plot", "sweep", "s.ini", "--set", "plot=everything")
