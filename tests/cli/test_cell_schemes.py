"""The cell's downlink from an array: steering at measured bearings, and beam selection."""
import statistics

import numpy as np

import test_cell
from support import SCENARIOS
from test_cell import FRAME, RATE, SYMBOL

BEAMS, BENCH = SCENARIOS / "cell-beams.ini", SCENARIOS / "cell-beams-bench.ini"
STEERED = "base.command=base --scheme beamform --array ula:4:0.5"
BEARINGS = {0: -40, 1: 10, 2: 30}
SELECTING = """[scenario]
rate = 1.392M
duration = {duration}
[node base]
antennas = 4
subarrays = {n}
command = base --scheme bstd --array ula:{elements}:0.5:{n} --in /dev/zero
[node mobile]
distance_m = 3000
ppm = 5
command = mobile --user 1
[link mobile -> base]
snr_db = 10
direction_deg = 0
"""


def of(got, event, node):
    return [e for e in got.named(event) if e["node"] == node]


def gains_db(got):
    return [e["beam_gain_db"] for e in got.named("node-summary") if e["node"] != "base"]


class Steering(test_cell.Cell):
    def calibrate(self):
        self.beamloop("run", BENCH, "--seed", 1)
        self.beamloop("run", BENCH, "--seed", 1, "--set",
                      "base.command=calibrate --transmit --tx-channels 4 --save tx.ini")

    def recorded_gain_db(self, got):
        """From the power in mobile0's samples, over the first 9 symbols of each part."""
        x = self.samples("mobile0")[0]

        def power(at):
            return np.mean(np.abs(x[at:at + 9 * SYMBOL]) ** 2)

        frames = [e["frame"] * FRAME for e in of(got, "downlink", "mobile0")]
        beams = [round(e["time_s"] * RATE) for e in of(got, "downlink", "mobile0")]
        noise = np.mean([power(at + FRAME - 10 * SYMBOL) for at in frames[:-1]])
        return 10 * np.log10((np.mean([power(at) for at in beams]) - noise) /
                             (np.mean([power(at) for at in frames]) - noise))

    def test_four_elements_gain_5_db_after_calibration_and_not_without(self):
        self.calibrate()
        short = ["duration=0.8", "mobile.command=mobile --user {number} --record {name}"]
        got = self.cell(BEAMS, *short)
        self.assertNotIn("no --calibration", got.stderr)
        self.assertGreater(min(gains_db(got)), 5)
        self.assertAlmostEqual(self.recorded_gain_db(got), 6, delta=0.5)
        self.assertEqual({e["user"] for e in got.named("beam")}, set(BEARINGS))
        for beam in got.named("beam"):
            self.assertAlmostEqual(beam["degrees"][0], BEARINGS[beam["user"]], delta=1)
        for user in got.users.values():
            self.assert_held(user)

        got = self.cell(BEAMS, *short, STEERED + " --calibration rx.ini")
        self.assertIn("no --calibration of the transmit chains", got.stderr)
        self.assertLess(max(gains_db(got)), 5)
        self.assertLess(self.recorded_gain_db(got), 5)

        self.refuses("tx.ini is stale", "run", BEAMS, "--set", "base.tx_gain_db=10")
        self.refuses("only a --scheme uses", "run", BEAMS, "--set", "base.command=base --calibration tx.ini")

    def send_file(self, *pairs):
        data = self.random.bytes(24000)
        self.write("file", data)
        got = self.cell(self.pair(duration=1.6), "base.rx_antennas=4", "base.tx_antennas=4",
                        STEERED + " --in file", "mobile.command=mobile --user 1 --out got",
                        "mobile->base.direction_deg=0", "base->mobile.snr_db=14", *pairs)
        self.assertEqual(self.read("got"), data)
        return got

    def test_data_goes_through_the_beam_at_the_mcs_that_the_mobile_asks_for(self):
        got = self.send_file("base->mobile.departure_deg=0")
        self.assertGreater(sum(e["bytes"] for e in got.named("downlink")), 6000)
        self.assertEqual({e["mcs"] for e in got.named("beam") if e["bytes"]} - {"64qam-2/3"}, {"64qam-3/4"})

    def test_a_mobile_in_the_null_of_its_beam_joins_and_gets_its_data_in_the_broadcast(self):
        got = self.send_file("base->mobile.departure_deg=30")
        self.assertEqual({e["bytes"] for e in got.named("beam")}, {0})

    def test_a_scheme_that_does_not_fit_is_refused(self):
        for pattern, options, *pairs in [
            ("needs --array", "--scheme beamform"),
            ("beamform and bstd, not sttd", "--scheme sttd --array ula:1:0.5:4"),
            ("beamform needs one subarray", "--scheme beamform --array ula:2:0.5:2"),
            ("bstd needs 2 to 4 subarrays", "--scheme bstd --array ula:4:0.5"),
            ("--tx-channels is 2", "--scheme beamform --array ula:4:0.5 --tx-channels 2"),
            ("2 (transmit|output|antenna)", "--scheme beamform --array ula:4:0.5", "base.tx_antennas=2"),
            ("only --combiner gsc", "--scheme beamform --array ula:4:0.5 --combiner mrc"),
            ("absent.ini", "--scheme beamform --array ula:4:0.5 --calibration absent.ini"),
            ("no room for a beam", "--scheme bstd --array ula:1:0.5:4", "duplex=tdd"),
            ("give the base --scheme", "", "scheme=beamform"),
        ]:
            self.refuses(pattern, "run", BEAMS, *test_cell.settings(f"base.command=base {options}", *pairs))
        self.refuses("a replay sends nothing", "base", "up", "--scheme", "beamform", "--array", "ula:4:0.5")


class Selection(test_cell.Cell):
    def selecting(self, n, duration, links):
        text = SELECTING.format(n=n, elements=4 // n, duration=duration)
        return self.cell(self.write("s.ini", text + links))

    def test_the_strongest_subarray_is_chosen_and_steered(self):
        for n, snrs_db in ((2, [10, 16]), (2, [16, 10]), (4, [10, 13, 18, 7])):
            links = "".join(f"[link base -> mobile ({a})]\nsnr_db = {snrs_db[a * n // 4]}\ncables = {a}>0\n"
                            for a in range(4))
            last = self.selecting(n, 0.7, links).named("downlink")[-5:]
            self.assertEqual({e["subarray"] for e in last}, {np.argmax(snrs_db)})
            gain_db = statistics.mean(e["sinr_db"] - e["broadcast_sinr_db"] for e in last)
            self.assertAlmostEqual(gain_db, max(snrs_db) - snrs_db[0] + 10 * np.log10(4 / n), delta=1)

    def test_the_choice_follows_fading_only_while_the_uplink_arrives(self):
        fading = "[link base -> mobile]\nsnr_db = 30\ndoppler_hz = 2\nfading = rayleigh\n"
        jammer = "[interferer jammer]\ncount = 5\nstart_s = 0.9\n[link jammer -> base]\nsnr_db = 45\n"
        clear, jammed = (self.selecting(4, 1.4, fading + more) for more in ("", jammer))

        def late(got, key):
            return {e[key] for e in got.named("downlink") if e["time_s"] > 0.95}

        self.assertGreater(len(late(clear, "subarray")), 1)
        self.assertFalse([f for f in jammed.good if f["time_s"] > 0.9])
        self.assertGreater(len(late(jammed, "best_subarray")), 1)
        self.assertEqual(late(jammed, "subarray"), {jammed.good[-1]["best_subarray"]})
        for beam in clear.named("beam"):
            reports = [f.get("best_subarray", 0) for f in clear.good if f["frame"] <= beam["frame"] - 2]
            self.assertEqual(beam["subarray"], reports[-1])
