"""MC-CDMA on the cell's uplink, aligned by the cell's loop."""
from support import SCENARIOS
from test_cell import RATE, SMALL, Cell, settings

SCENARIO = SCENARIOS / "cell-mc-cdma.ini"
PREFIX = 16
PREFIX_US = 1e6 * PREFIX / RATE
DISTANCES_M = {"near": 800, "town": 3500, "car": 7000, "far": 12000}


def cdma(events):
    return [event for event in events if "code" in event]


class Uplink(Cell):
    def test_files_arrive_in_frames_that_start_within_the_prefix(self):
        files = {user: self.random.bytes(120) for user in range(1, 5)}
        commands = ["base.command=base --record up --out got-{user}"]
        for user, node in enumerate(DISTANCES_M, 1):
            (self.folder / node).write_bytes(files[user])
            commands.append(f"{node}.command=mobile --user {user} --in {node} --duration 1.5")
        got = self.cell(SCENARIO, "duration=1.5", *commands)
        for user in got.users.values():
            self.assertEqual((self.folder / f"got-{user['user']}").read_bytes(), files[user["user"]])
            self.assertGreaterEqual(user["cdma_delivered"], max(3, user["cdma_sent"] - 1), user)
            self.assertLess(user["true_timing_error_us"], PREFIX_US / 4, user)
            self.assertLess(user["true_cfo_subcarriers"], 0.02, user)
        for summary in got.named("summary"):
            self.assertFalse(summary.get("dropped_samples") or summary.get("skipped_bursts"), summary)
        good = cdma(got.good)
        self.assertEqual(sum(f["bytes"] for f in good), sum(f["bytes"] for f in got.good))
        self.assertEqual(len({f["code"] for f in good}), 4)
        self.assertLess(max(abs(f["delay_us"]) for f in good), PREFIX_US / 2)

        # The plain receiver knows nothing of the cell, and finds the weakest mobile in its place.
        far = [f for f in good if f["user"] == 4]
        plain = self.events("rx", "up", "--profile", "mc-cdma", "--user", far[0]["code"], status=(0, 1))
        starts = [f["sample"] for f in plain.good]
        found = [f for f in far if any(abs(start - f["sample"]) < PREFIX / 2 for start in starts)]
        self.assertGreaterEqual(len(found), len(far) - 1, starts)

        self.beamloop("base", "up", "--out", "again-{user}", "--detector", "mmse", "--users", 8,
                      *settings("uplink=mc-cdma", "cdma_mcs=qpsk-1/2", "blocks=8"))
        self.assertEqual((self.folder / "again-4").read_bytes(), files[4])

    def test_without_the_loop_each_is_late_by_its_round_trip(self):
        got = self.cell(SCENARIO, "duration=0.9", "loop_timing=off")
        for node, distance_m in DISTANCES_M.items():
            user = got.users[node]
            self.assertAlmostEqual(user["true_timing_error_us"], 2 * distance_m / 299.8, delta=4)
            self.assertGreater(user["true_cfo_subcarriers"], 1)
        delays_us = [f["delay_us"] for f in cdma(got.good)]
        self.assertGreater(max(delays_us) - min(delays_us), 3 * PREFIX_US)

    def test_a_mobile_with_another_cycle_stays_out(self):
        got = self.cell(self.pair(0.2), "base.command=base --set uplink=mc-cdma --set blocks=1", status=1)
        self.assertEqual(len(got.named("foreign")), 1)

    def test_impossible_settings_name_their_cause(self):
        for words, cause in [
                (settings("user_subchannels=4", "blocks=33"), "33 mobiles, but mc-cdma has 32 codes"),
                (settings("share=2"), "share = 1"),
                (settings("cdma_frames=1"), "raise cdma_frames"),
                (settings("cdma_frames=50"), "may last at most"),
                (settings("duplex=tdd"), "needs fdd"),
                (settings("cdma_mcs=bpsk-3/4"), "mc-cdma has no bpsk-3/4"),
                (settings("uplink=ofdma"), "need `uplink = mc-cdma`"),
                (settings("base.command=base --users 4"), "fewer than the 8 blocks")]:
            with self.subTest(cause):
                self.assertIn(cause, self.beamloop("run", SCENARIO, *words, status=2).stderr)
        refused = self.beamloop("run", SMALL, "--set", "base.command=base --detector matched", status=2)
        self.assertIn("need `uplink = mc-cdma`", refused.stderr)
