"""The geometry and the calibration, as rx and base take them."""
import numpy as np

import test_directions
import test_uhd
from support import ROOT, resampled
from test_directions import line

GSC = ["--combiner", "gsc", "--array", "ula:4:0.5"]
CELL = """[scenario]
rate = 1.392M
duration = 0.7
[node base]
rx_antennas = 4
tx_antennas = 1
rx_phases_deg = 0, 170, -60, 95
command = base --combiner gsc --array ula:4:0.5 {options}
[node mobile]
command = mobile --user 1
[interferer beacon]
stop_s = 0.06
[link beacon -> base]
snr_db = 25
direction_deg = -10
[link mobile -> base]
snr_db = 25
direction_deg = 30
[link base -> mobile]
snr_db = 30
"""
CELL_CHAINS = """[array calibration]
rate = 1.392M
gains_db = 0, 0, 0, 0
phases_deg = 0, 170, -60, 95
delays_samples = 0, 0, 0, 0
channels = 4
"""
DELAY = "[calibration]\nrate = {rate}\nsignal_rate = 1.392M\ndelay_samples = 0\n"


class Receiver(test_directions.Chains):
    def user(self, degrees, packets=24):
        x = np.pad(self.tx("--packet-size", 100, packets=packets), 3000)
        return np.outer(np.exp(1j * np.pi * np.arange(4) * np.sin(np.radians(degrees))), x) \
            + self.noise(4, len(x), db=-25)

    def assert_frames_from(self, got, degrees, count=24):
        self.assertEqual(len(got.good), count)
        np.testing.assert_allclose([frame["degrees"][0] for frame in got.good], degrees, atol=1)
        self.assertGreater(min(frame["bearing_confidence"] for frame in got.good), 0.9)
        self.assertNotIn("check the calibration", got.stderr)

    def test_bearings_are_doubted_once_without_a_file_and_right_with_it(self):
        self.on("calibrate", self.chains(self.waves(line(4), [(0, 25)])), "--save", "cal")
        y = self.chains(self.user(-35))
        self.assertEqual(self.rx(y, *GSC).stderr.count("check the calibration and the geometry"), 1)
        self.assert_frames_from(self.rx(y, *GSC, "--calibration", "cal"), -35)
        self.assertNotIn("degrees", self.rx(y).frames[0])

    def test_a_file_holds_when_the_samples_are_resampled(self):
        y = self.user(-35)
        y = self.chains(np.array([resampled(row, np.arange(0, len(row), 0.5)) for row in y]))
        self.on("calibrate", self.chains(self.waves(line(4), [(0, 25)])), "--rate", "20M", "--save", "cal")
        self.assert_frames_from(self.rx(y, *GSC, "--rate", "20M", "--signal-rate", "10M", "--calibration", "cal"), -35)

    def test_at_start_up_samples_still_count_from_the_start(self):
        y = self.chains(np.hstack([self.waves(line(4), [(20, 25)], 12288), self.user(-35)]))
        got = self.rx(y, *GSC, "--calibrate-for", 0.001, "--angle", 20)
        self.assert_frames_from(got, -35)
        self.assertAlmostEqual(got.good[0]["sample"], 12288 + 3000, delta=16)
        self.assertEqual((got.summary["samples"], got.summary["dropped_samples"]), (y.shape[1], 0))
        self.assertIn("ended before --calibrate-for", self.rx(y, *GSC, "--calibrate-for", 1, status=1).stderr)
        self.assertIn("no single source", self.rx(0 * y, *GSC, "--calibrate-for", 0.001, status=2).stderr)

    def test_bad_options(self):
        cal = self.write("cal", (ROOT / "calibration/receive-4.ini").read_text())
        array = self.write("a.ini", "[array]\nx = 0, 0.5, 1, 1.5")
        self.beamloop("calibrate", "--transmit", "--send", "--tx-channels", 4, "x.sigmf-meta")
        for command in (["rx", "x.sigmf-meta"], ["base", "x.sigmf-meta"]):
            for option in (GSC[2:], ["--calibration", cal], ["--adaptation", "block"], ["--constraints", 1],
                           ["--diversity", "mrc"], ["--calibrate-for", 1], ["--angle", 0]):
                self.refuses(option[0] + " goes with --combiner gsc", *command, *option)
            self.refuses("gsc: name the geometry", *command, *GSC[:2])
            self.refuses("radio has 4", *command, *GSC, "--array", "ula:4:0.5:2")
            self.refuses("--gain auto", *command, *GSC, "--gain", "auto")
            self.refuses("takes the place", *command, *GSC, "--calibration", cal, "--calibrate-for", 1)
            self.refuses("damaged", *command, *GSC, "--calibration", self.write("cut", self.read(cal)[:-13]))
            self.refuses("stale", *command, *GSC, "--calibration", cal, "--freq", "915M")
            self.refuses("transmit chains", *command, *GSC, "--calibration", ROOT / "calibration/transmit-4.ini")
            self.refuses("also an input", *command, *GSC, "--calibration", cal, "--events", cal)
            self.refuses("also an input", *command, *GSC, "--array", array, "--out", array)
        self.assertIn(b"channels = 4", self.read(cal))
        self.assertIn(b"[array]", self.read(array))


class Base(test_directions.Waves):
    def run_cell(self, options, *more, status=0):
        return self.events("run", self.write("s.ini", CELL.format(options=options)), *more, status=status)

    def assert_mobile_at_30(self, got):
        self.assertGreater(len(got.good), 5)
        np.testing.assert_allclose([e["degrees"][0] for e in got.good + got.named("mobile")], 30, atol=1)
        self.assertLess(got.named("user")[0]["true_timing_error_us"], 2)

    def test_at_start_up(self):
        self.assert_mobile_at_30(self.run_cell("--calibrate-for 0.05 --angle -10"))

    def test_the_two_files_are_told_apart(self):
        self.write("chains", CELL_CHAINS)
        self.write("delay", DELAY.format(rate="1.392M"))
        self.assert_mobile_at_30(self.run_cell("--calibration chains --calibration delay"))
        self.write("delay", DELAY.format(rate="5M"))
        for options in ("--calibration chains --calibration delay", "--calibration delay --calibration chains"):
            self.refuses("delay was measured", "run", self.write("s.ini", CELL.format(options=options)))
        self.refuses("also an input", "run", "s.ini", "--events", "chains")


class Devices(test_uhd.Uhd):
    def test_an_uncalibrated_usrp_gets_a_warning(self):
        self.write("lab.ini", test_directions.LAB.format(degrees=0, more=""))
        rx = ["rx", *test_uhd.usrp("scenario=lab.ini"), "--channels", 4, "--duration", 0.003, *GSC]
        self.assertIn("uncalibrated", self.beamloop(*rx, status=1).stderr)
        got = self.events(*rx, "--calibrate-for", 0.001, "--angle", 0, status=1)
        self.assertNotIn("uncalibrated", got.stderr)
        self.assertEqual(len(got.named("channel")), 4)
