"""The cell with dense pilots and beams, on a virtual air that fades within each frame."""
import statistics

import test_cell
from support import SCENARIOS

BEAMS = ["--combiner", "gsc", "--array", "ula:4:0.25:2"]


class Beams(test_cell.Cell):
    def test_mobiles_hold_at_their_bearings_and_any_thread_count_replays_them(self):
        live = self.cell(SCENARIOS / "cell-fading.ini", "duration=1",
                         "base.command=base --record up " + " ".join(BEAMS), seed=2)
        for node, degrees in (("car", 10), ("bus", -10), ("van", 25)):
            user = live.users[node]
            self.assertGreater(user["sent"], 20, user)
            self.assertGreaterEqual(user["delivered"], 0.9 * user["sent"], user)
            found = [f["degrees"][0] for f in live.good if f["user"] == user["user"]]
            self.assertAlmostEqual(statistics.median(found), degrees, delta=3)
        for threads in (1, 3):
            replay = self.events("base", "up", "--profile", "ofdma-fast", *BEAMS, "--threads", threads)
            self.assertEqual([{**f, "node": "base"} for f in replay.good], live.good)


class Loop(test_cell.Cell):
    def fading(self, *pairs):
        links = [f"{link}.{key}" for link in ("mobile->base", "base->mobile")
                 for key in ("doppler_hz=200", "fading=rayleigh")]
        return self.cell(self.pair(duration=1.2), "pilots=dense", *links, *pairs)

    def test_the_carrier_is_that_of_the_crystal_and_not_of_the_fading(self):
        got = self.fading()
        shifts_hz = [e["shift_hz"] for e in got.named("uplink")][-20:]
        self.assertLess(statistics.pstdev(shifts_hz), 25)
        self.assertAlmostEqual(abs(statistics.mean(shifts_hz)), 5e-6 * test_cell.UPLINK_HZ, delta=60)

    def test_a_differential_cell_stops_at_qpsk(self):
        got = self.fading("differential=yes")
        self.assertEqual({f["mcs"] for f in got.frames}, {"bpsk-1/2", "qpsk-3/4"})
        self.assertGreaterEqual(len(got.good), 0.9 * got.users["mobile"]["sent"])

    def test_two_share_a_block(self):
        got = self.fading("mobile.count=2", "mobile.command=mobile --user {number}", "blocks=1", "share=2",
                          "base.rx_antennas=8", "base.subarrays=2", "mobile->base.paths_deg=-60..60")
        self.assertEqual({(e["block"], e["layer"]) for e in got.named("join")}, {(0, 0), (0, 1)})
        for user in got.users.values():
            self.assertGreaterEqual(user["delivered"], 0.9 * user["sent"], user)
