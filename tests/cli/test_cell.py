"""The base station and its mobiles, on the virtual air and through libuhd."""
import collections
import signal
import subprocess
import sys

import numpy as np

import test_uhd
from support import SCENARIOS, Case, Events, skip_outside_ci

SMALL, LONE = SCENARIOS / "cell-small.ini", SCENARIOS / "cell-lone.ini"
RATE, FRAME, SYMBOL, FFT, SPACING_HZ, UPLINK_HZ = 1.392e6, 27840, 348, 320, 4350, 2405e6
PAIR = """[scenario]
rate = 1.392M
duration = {duration}
[node base]
rx_antennas = 2
tx_antennas = 1
command = base --record up
{base}
[node mobile]
distance_m = 3000
ppm = 5
command = mobile --user 1
{mobile}
[link mobile -> base]
snr_db = 30
[link base -> mobile]
snr_db = 30
"""


def settings(*pairs):
    return [word for pair in pairs for word in ("--set", pair)]


def goodputs(got, end_s):
    """A lone mobile's streams, up and down, in bit/s from its joining."""
    totals, = got.named("mobile")
    return [8 * totals[key] / (end_s - got.named("join")[0]["time_s"]) for key in ("bytes_up", "bytes_down")]


class Cell(Case):
    def cell(self, scenario, *pairs, status=0, seed=1):
        got = self.events("run", scenario, *settings(*pairs), "--seed", seed, status=status)
        got.users = {user["node"]: user for user in got.named("user")}
        return got

    def pair(self, duration=0.8, base="", mobile=""):
        return self.write("s.ini", PAIR.format(duration=duration, base=base, mobile=mobile))

    def assert_held(self, user, share=1.0):
        self.assertGreater(user["sent"], 10, user)
        self.assertGreaterEqual(user["delivered"], share * user["sent"], user)
        self.assertLessEqual(user["delivered"], user["sent"], user)
        self.assertLess(user["true_timing_error_us"], 2, user)
        self.assertLess(user["true_cfo_subcarriers"], 0.02, user)

    def story(self, got, node):
        return [e["event"] for e in got.all if e.get("node") == node
                and e["event"] in ("found", "joined", "lost", "refused", "dropped")]

    def wait_for_event(self, name, event, count=1):
        self.wait_for(name, lambda path: path.read_text().count(f'"event": "{event}"') >= count)


class LongRunPublished(Cell):
    def test_32_mobiles_join_and_hold(self):
        users = self.cell(SCENARIOS / "cell-32.ini").users.values()
        self.assertEqual(len(users), 32)
        for user in users:
            self.assertLess(user["joined_s"], 2)
            self.assert_held(user, 0.9)
        self.assertGreaterEqual(sum(u["delivered"] for u in users), 0.99 * sum(u["sent"] for u in users))


class LongRunSharing(Cell):
    def test_two_on_one_block_carry_nearly_twice_as_much(self):
        carried = {1: 0, 2: 0}
        for seed in range(1, 9):
            for count in carried:
                got = self.cell(SCENARIOS / "cell-sharing.ini", f"mobile.count={count}", seed=seed)
                self.assertEqual({(e["block"], e["layer"]) for e in got.named("join")},
                                 {(0, layer) for layer in range(count)})
                carried[count] += sum(user["bytes"] for user in got.users.values())
        self.assertGreater(carried[2] / carried[1], 1.8)


class Loop(Cell):
    def test_without_it_the_errors_are_those_of_distance_and_crystal(self):
        user = self.cell(self.pair(), "loop_timing=off", status=1).users["mobile"]
        self.assertEqual(user["delivered"], 0)
        self.assertAlmostEqual(user["true_cfo_subcarriers"], 5e-6 * UPLINK_HZ / SPACING_HZ, delta=0.005)
        self.assertAlmostEqual(user["true_timing_error_us"], 2 * 3000 / 299.79, delta=0.5)

    def test_the_recorded_uplink_is_on_time_and_on_frequency(self):
        got = self.cell(self.pair())
        self.assert_held(got.users["mobile"])
        x = self.samples("up")[0]
        frames = [f["frame"] for f in got.good]
        starts = np.add.outer(np.array(frames) * FRAME, np.arange(5, 79) * SYMBOL).ravel()
        at = np.add.outer(starts, np.arange(-60, 90))
        # Only a prefix repeats one period later.
        repeats = np.mean(abs(x[at] - x[at + FFT]) ** 2, 0) < 0.1 * np.mean(abs(x[at]) ** 2)
        self.assertAlmostEqual(np.mean(np.flatnonzero(repeats)) - 60, 13.5, delta=1.5)
        middle = at[:, 65:83]
        self.assertLess(abs(np.angle(np.vdot(x[middle], x[middle + FFT]))) / 2 / np.pi, 0.002)
        self.assertAlmostEqual(got.good[-1]["advance_us"], 2 * 3000 / 299.79, delta=0.5)

    def test_a_replay_gives_the_same_packets_and_file(self):
        data = self.write("in", self.random.bytes(3000))
        live = self.cell(self.pair(), f"mobile.command=mobile --in {data} --duration 0.8")
        for threads in (1, 3):
            replay = self.events("base", "up", "--out", "copy", "--threads", threads)
            self.assertEqual([{**f, "node": "base"} for f in replay.frames], live.frames)
            self.assertEqual(self.read("copy"), self.read(data))

    def test_a_replay_that_would_have_granted_otherwise_still_finds_every_packet(self):
        live = self.cell(SMALL, "base.command=base --record up", "duration=1")
        replay = self.events("base", "up", *settings("target_sinr_db=10"), env={"BEAMLOOP_SIMD": "plain"})
        self.assertEqual([(f["frame"], f["user"], f["mcs"]) for f in replay.good],
                         [(f["frame"], f["user"], f["mcs"]) for f in live.good])
        self.assertGreater(len(live.good), 60)

    def test_mcs_follows_sinr(self):
        last = [self.cell(self.pair(), f"mobile->base.snr_db={snr}").good[-1] for snr in (-5, 20)]
        self.assertIn(last[0]["mcs"], ("qpsk-3/4", "16qam-1/2"))
        self.assertEqual(last[1]["mcs"], "256qam-3/4")
        self.assertLess(last[1]["power_db"], -3)
        self.assertAlmostEqual(last[1]["sinr_db"], 30, delta=2)


class Allocation(Cell):
    def test_a_lone_mobile_has_the_whole_band_and_its_recording_replays(self):
        data = self.random.bytes(1200000)  # past the offsets' 20 bits
        self.write("in", data)
        got = self.cell(LONE, "duration=3.6", "base.command=base --in /dev/zero --out live --record up",
                        "mobile.command=mobile --user 1 --in in --out /dev/null")
        user = got.users["mobile"]
        self.assert_held(user, 0.98)
        self.assertGreater(min(goodputs(got, 3.6)), 2.5e6)
        entry, = got.named("allocation")[50]["users"]
        self.assertEqual(entry["blocks"], list(range(32)))
        self.assertEqual({*entry["mcs"], entry["downlink_mcs"]} - {"64qam-2/3"}, {"64qam-3/4"})
        self.assertEqual(len(got.named("allocation")[-1]["users"][0]["blocks"]), 1)
        self.assertEqual(self.read("live"), data)
        # With this target, the replay's own plan is nothing like the live one.
        replay = self.events("base", "up", "--out", "again", *settings("target_sinr_db=6"))
        self.assertEqual(self.read("again"), data)
        self.assertEqual(len(replay.frames), len(got.frames))

    def test_each_mobile_gets_the_blocks_and_downlink_mcs_that_suit_it(self):
        got = self.cell(SMALL, "duration=1.4", "base.command=base --in /dev/zero",
                        "mobile.command=mobile --user {number} --in /dev/zero", "mobile->base.snr_db=14",
                        "car.command=mobile --user 9 --in /dev/zero", "car->base.snr_db=-7",
                        "base->car.snr_db=6", "base->mobile.snr_db=30")
        blocks, downlink = collections.Counter(), {}
        for event in got.named("allocation")[-20:]:
            for entry in event["users"]:
                blocks[entry["user"]] += len(entry["blocks"]) / 20
                downlink[entry["user"]] = entry["downlink_mcs"]
        self.assertLess(blocks[9], blocks[0] / 2)
        self.assertAlmostEqual(blocks[0], blocks[1], delta=0.5)
        self.assertGreater(sum(blocks.values()), 30)
        self.assertEqual((downlink[0], downlink[9][:4]), ("256qam-3/4", "qpsk"))
        down = {e["user"]: e["bytes_down"] for e in got.named("mobile")}
        self.assertGreater(down[9], 10000)
        self.assertGreater(down[0], 2 * down[9])

    def test_only_lost_packets_are_sent_again(self):
        got = self.cell(LONE, "duration=1.5", "mobile->base.tau=2", "mobile->base.doppler_hz=2")
        self.assertGreater(len(got.frames) - len(got.good), 20)
        totals, = got.named("mobile")
        # What is missing waits behind a lost packet, when the run ends.
        self.assertGreater(totals["bytes_up"], 0.8 * sum(f["bytes"] for f in got.good))

    def test_a_mobile_that_is_done_signs_off(self):
        self.write("in", self.random.bytes(20000))
        for options in "--in in --out down", "--duration 0.7":
            got = self.cell(self.pair(1.6), "base.command=base --in in --out up --require-complete",
                            f"mobile.command=mobile --user 1 {options}")
            self.assertEqual([e["signed_off"] for e in got.named("leave")], [True])
            self.assertEqual(got.frames, got.good)
            self.assert_held(got.users["mobile"])


class Shapes(Cell):
    def test_other_sizes_rates_and_duplexing(self):
        for pairs in (["duplex=tdd"], ["symbol_rate=8000", "rate=2.784M"],
                      ["symbol_rate=16000", "rate=5.568M", "frame_symbols=48", "user_subchannels=16",
                       "mobile.distance_m=500", "mobile->base.tau=0.5", "car->base.tau=0.5", "duration=0.3"],
                      ["fft=640", "prefix=56", "subcarriers=512", "user_subchannels=16", "rate=2.784M"]):
            with self.subTest(pairs):
                users = self.cell(SMALL, "duration=1", *pairs).users
                self.assertEqual(len(users), 3)
                for user in users.values():
                    self.assert_held(user)

    def test_impossible_cells_are_refused(self):
        base = ["base", "--radio", "air:none"]
        self.refuses("must fit the 256", *base, *settings("blocks=33"))
        self.refuses("must be even", *base, *settings("user_subchannels=7"))
        self.refuses("must be from 2 to 25", *base, *settings("frame_symbols=200"))
        self.refuses("uplink_offset", *base, *settings("uplink_offset=1k"))
        self.refuses("uplink_offset", *base, *settings("uplink_offset=0"))
        self.refuses("ofdma profile", *base, "--profile", "wifi")
        self.refuses("uhd: or air:", "mobile", "--radio", "file:x.cf32")
        self.refuses("cannot separate", "run", self.pair(), *settings("share=3"))

    def test_only_the_base_needs_to_know_its_blocks(self):
        got = self.cell(self.pair(), "duplex=tdd", "frame_symbols=50", "base.command=base --set blocks=2")
        self.assert_held(got.users["mobile"])

    def test_a_users_file_never_lands_on_another_nodes_input(self):
        self.write("f1", b"kept")
        self.refuses("will not write f1", "run", self.pair(),
                     *settings("base.command=base --out f{user}", "mobile.command=mobile --user 1 --in f1"))
        self.assertEqual(self.read("f1"), b"kept")

    def test_a_mobile_with_another_profile_says_so(self):
        got = self.cell(self.pair(0.4), "mobile.command=mobile --set user_subchannels=16", status=1)
        self.assertIn("another frame_symbols", got.stderr)
        self.assertEqual(got.named("ranging"), [])


class ComingAndGoing(Cell):
    def test_one_vanishes_and_returns_and_the_others_lose_nothing(self):
        got = self.cell(SMALL, "car.outage_at_s=0.6", "car.outage_s=0.8", "duration=2.2")
        self.assertEqual(self.story(got, "car"), ["found", "joined", "lost", "found", "dropped", "joined"])
        self.assertEqual([e["user"] for e in got.named("leave")], [9])
        bursts = got.named("uplink") + got.named("ranging")
        self.assertEqual([e for e in bursts if e["node"] == "car" and 0.66 < e["time_s"] < 1.4], [])
        self.assert_held(got.users["car"], 0.9)
        for node in ("mobile0", "mobile1"):
            self.assert_held(got.users[node])

    def test_a_full_cell_refuses_until_a_block_is_free(self):
        got = self.cell(SMALL, "blocks=2", "car.outage_at_s=0.6", "car.outage_s=9", "duration=2.2")
        self.assertEqual(self.story(got, "mobile1"), ["found", "refused", "joined"])
        self.assert_held(got.users["mobile0"])
        self.assert_held(got.users["mobile1"])

    def test_a_second_mobile_with_the_same_number_is_kept_out(self):
        got = self.cell(SMALL, "mobile.command=mobile --user 40000", "duration=1", status=1)
        self.assertIn("a second mobile calls itself user 40000", got.stderr)
        self.assert_held(got.users["mobile0"])
        self.assertEqual(got.users["mobile1"]["delivered"], 0)

    def test_all_rejoin_after_the_base_restarts(self):
        air = self.start("air", SMALL, "--name", "lab", "--set", "duration=1000")
        nodes = ["mobile0", "mobile1", "car"]
        for node in nodes:
            self.start("mobile", "--radio", f"air:lab/{node}", "--events", node)
        for run in (1, 2):
            base = self.start("base", "--radio", "air:lab/base", "--channels", 4, "--events", f"base{run}")
            self.wait_for_event(f"base{run}", "join", 3)
            for node in nodes:
                self.wait_for_event(node, "joined", run)
            base.kill()
            base.wait()
            for node in nodes:
                self.wait_for_event(node, "lost", run)
        self.assertIsNone(air.poll())


class Threads(Cell):
    def test_files_cross_both_ways_despite_an_outage(self):
        for name in ("down", "up0", "up1"):
            self.write(name, self.random.bytes(6000))
        got = self.cell(SMALL, "base.command=base --in down --out from{user} --threads 3 --require-complete",
                        "mobile.command=mobile --user {number} --in up{number} --out to{number} --require-complete",
                        "car.command=mobile --user 9", "mobile.outage_at_s=0.6", "mobile.outage_s=0.1",
                        "duration=1.6")
        self.assertGreater(sum(not frame["ok"] for frame in got.frames), 4)
        for number in (0, 1):
            self.assertEqual(self.read(f"from{number}"), self.read(f"up{number}"))
            self.assertEqual(self.read(f"to{number}"), self.read("down"))


class Devices(test_uhd.Uhd, Cell):
    def test_a_cell_runs_through_libuhd_with_a_calibrated_delay(self):
        # Uncalibrated, this delay is beyond the reach of ranging.
        self.write("cable.ini", test_uhd.CABLE.replace("10M", "1.392M").replace("117", "300"))
        self.beamloop("loopback", *test_uhd.usrp("scenario=cable.ini,model=b210"), "--rate", "1.392M",
                      "--save", "cal.ini")
        self.write("up", self.random.bytes(4000))
        self.write("down", self.random.bytes(4000))
        scenario = self.pair(20, base="tx_gain_db = 40", mobile="tx_gain_db = 40\ndelay_samples = 300")
        self.start("air", scenario, "--name", "lab")
        gains = ["--gain", 30, "--tx-gain", 40]
        base = self.start("base", *test_uhd.usrp("air=lab,node=base"), "--channels", 2, *gains,
                          "--in", "down", "--out", "up-copy", "--events", "base.jsonl")
        self.beamloop("mobile", *test_uhd.usrp("air=lab,node=mobile,model=b210"), *gains, "--in", "up",
                      "--out", "down-copy", "--calibration", "cal.ini", "--require-complete")
        base.send_signal(signal.SIGINT)
        self.assertEqual(base.wait(30), 0)
        self.assertEqual(self.read("up-copy"), self.read("up"))
        self.assertEqual(self.read("down-copy"), self.read("down"))
        last = Events(self.read("base.jsonl").decode()).good[-1]
        self.assertAlmostEqual(last["advance_us"], 2 * 3000 / 299.79, delta=1)

    def test_a_lone_mobile_has_the_whole_band_through_libuhd(self):
        self.start("air", LONE, "--name", "lab", *settings("base.tx_gain_db=40", "mobile.tx_gain_db=40"))
        both = ["--gain", 30, "--tx-gain", 40, "--in", "/dev/zero", "--out", "/dev/null", "--duration", 2]
        self.start("mobile", *test_uhd.usrp("air=lab,node=mobile"), *both)
        got = self.events("base", *test_uhd.usrp("air=lab,node=base"), *both)
        self.assertGreater(min(goodputs(got, 2)), 2.5e6)


ECHO = """import socket
with socket.create_server(("10.9.0.1", 5000)) as server:
    print(flush=True)
    peer, _ = server.accept()
    peer.sendall(peer.makefile("rb").read()[::-1])
"""
CLIENT = """import socket, sys
with socket.create_connection(("10.9.0.1", 5000), 60) as peer:
    peer.sendall(sys.stdin.buffer.read())
    peer.shutdown(socket.SHUT_WR)
    sys.stdout.buffer.write(peer.makefile("rb").read())
"""


class Tun(Cell):
    def test_ping_and_tcp_between_two_network_namespaces(self):
        apart = ["unshare", "--net"]
        if subprocess.run([*apart, "ip", "tuntap", "add", "mode", "tun"], capture_output=True).returncode:
            skip_outside_ci("no TUN device can be made in a network namespace here")
        self.start("air", self.pair(1000), "--name", "lab")
        ends = [self.start(node, "--radio", f"air:lab/{node}", "--tun", "cell0", "--events", node, prefix=apart)
                for node in ("base", "mobile")]
        self.wait_for_event("mobile", "joined")
        base, mobile = (["nsenter", "--net", "--target", str(end.pid)] for end in ends)
        for number, inside in enumerate((base, mobile), 1):
            subprocess.run([*inside, "ip", "address", "add", f"10.9.0.{number}/24", "dev", "cell0"], check=True)
            subprocess.run([*inside, "ip", "link", "set", "cell0", "up"], check=True)
        ping = subprocess.run([*mobile, "ping", "-c", "3", "-i", "0.2", "-w", "30", "10.9.0.1"],
                              capture_output=True, text=True)
        self.assertEqual(ping.returncode, 0, ping.stdout)
        with subprocess.Popen([*base, sys.executable, "-c", ECHO], stdout=subprocess.PIPE) as server:
            try:
                server.stdout.readline()
                data = self.random.bytes(30000)
                answer = subprocess.run([*mobile, sys.executable, "-c", CLIENT], input=data,
                                        capture_output=True, timeout=100)
            finally:
                server.kill()
        self.assertEqual(answer.stdout, data[::-1], answer.stderr)
        subprocess.run([*mobile, "ip", "link", "delete", "cell0"], check=True)
        self.assertEqual(ends[1].wait(30), 2)
