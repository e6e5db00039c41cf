"""The real libuhd, with the virtual USRP behind it, and never with a network."""
import json
import os
import signal
import subprocess
import time

import jsonschema
import numpy as np

from support import BUILD, SCENARIOS, Case, Events, shared, skip_outside_ci

CABLE = (SCENARIOS / "cable.ini").read_text()
LINK = """[scenario]
rate = {rate}
[node a]
rx_antennas = 0
ppm = 3
[node b]
tx_antennas = 0
rx_antennas = {antennas}
[link a -> b]
snr_db = {snr}
"""


def usrp(arguments, freq="2.45G"):
    return ["--radio", "uhd:type=beamloop," + arguments, "--freq", freq]


class Uhd(Case):
    def setUp(self):
        super().setUp()
        if not (BUILD / "uhd-modules/libvirtual-usrp.so").exists():
            skip_outside_ci("this build has no UHD")
        self.wrapper = ["unshare", "--net", *(["--map-root-user"] if os.geteuid() else [])]
        if subprocess.run([*self.wrapper, "true"], capture_output=True).returncode:
            skip_outside_ci("no network namespace can be made here")
        self.write("cable.ini", CABLE)

    def record(self, device, *options, **more):
        return ["record", "x", *usrp("scenario=cable.ini" + device, **more), "--duration", 0.001, *options]

    def link(self, tx_faults="", rx_faults="", *rx_options, snr=20, n_packets=100, duration=0.4):
        """Returns the events of both ends. Frames are 2 ms apart."""
        self.write("s.ini", LINK.format(rate="2.5M", antennas=2, snr=snr))
        air = self.start("air", "s.ini", "--name", "lab")
        sender = self.start("tx", *usrp(f"air=lab,faults={tx_faults}"), "--rate", "2.5M", "--packets", n_packets,
                            "--packet-size", 100, "--gap", 5000 - 4032 - 12, "--events", "tx.jsonl")
        got = self.events("rx", *usrp(f"air=lab,faults={rx_faults}"), "--rate", "2.5M", "--channels", 2,
                          "--duration", duration, *rx_options)
        self.assertEqual(sender.wait(60), 0)
        air.terminate()
        air.wait(60)
        return Events(self.read("tx.jsonl").decode()), got


class Loopback(Uhd):
    def loopback(self, *options, edit=("", ""), device="", status=0):
        self.write("s.ini", CABLE.replace(*edit))
        return self.events("loopback", *usrp("scenario=s.ini" + device), "--packets", 2, *options, status=status)

    def test_the_cable_test_passes_and_measures_the_scenario(self):
        got = self.loopback("--channels", 2, "--save", "delay.ini", device=",model=b210", edit=("117", "46.3"))
        self.assertIn("attenuation", got.stderr)
        self.assertEqual(got.all[0]["tx_gains_db"], [0, 0])
        self.assertIs(got.summary["passed"], True)
        self.assertAlmostEqual(got.summary["delay_samples"], 46.3, delta=0.02)
        self.assertRegex(self.read("delay.ini").decode(), r"(?s)version = 1.*delay_samples = 46\.(29|30)")
        for index, measured in enumerate(got.summary["inputs"]):
            self.assertEqual(measured["output"], index)
            for key, value, tolerance in [("level_dbfs", got.summary["tx_gain_db"] - 85, 0.1),
                                          ("snr_db", measured["level_dbfs"] + 56, 0.2), ("evm_db", -36, 1.5),
                                          ("dc_dbfs", -45, 0.2), ("iq_image_db", -42.8, 1)]:
                self.assertAlmostEqual(measured[key], value, delta=tolerance, msg=key)
            self.assertEqual([(m["packets"], m["packet_errors"], m["bit_errors"]) for m in measured["mcs"]],
                             [(2, 0, 0)] * 8)

    def test_each_mistake_is_named(self):
        for cause, words, edit, max_gain_db in [
                ("no-cable", "input 0.*pulled", ("0>0, 1>1", "none"), 60),
                ("no-cable", "input 1.*pulled", ("0>0, 1>1", "0>0"), 67),
                ("no-cable", "pulled", ("loss_db = 40", "loss_db = 85"), 60),
                ("missing-attenuator", "attenuator is missing", ("loss_db = 40", "loss_db = 0.5"), 0),
                ("crossed-cables", "crossed: output 1 reaches input 0", ("0>0, 1>1", "0>1, 1>0"), 67),
                ("clipping", "overdriven", ("antennas = 2", "antennas = 2\nnoise_dbm = -40"), 90),
                ("packet-errors", "lost 2 of 2", ("antennas = 2", "antennas = 2\nnoise_dbm = -70"), 67)]:
            got = self.loopback("--channels", 2, "--save", "delay.ini", edit=edit, status=1)
            self.assertEqual((got.summary["passed"], got.summary["cause"]), (False, cause))
            self.assertRegex(got.stderr, words)
            self.assertLessEqual(got.summary["tx_gain_db"], max_gain_db)
            self.assertFalse((self.folder / "delay.ini").exists())

    def test_the_attenuator_must_keep_the_input_within_its_limit(self):
        for loss_db, advice_db in [(0, 35), (30, 5), (34, 1)]:
            got = self.loopback(edit=("loss_db = 40", f"loss_db = {loss_db}"), device=",model=b210", status=1)
            self.assertEqual(got.summary["cause"], "missing-attenuator")
            self.assertIn(f"by {advice_db} dB", got.stderr)
        self.loopback(edit=("loss_db = 40", "loss_db = 35"), device=",model=b210")
        # An X410 emits +22 dBm, and its inputs take 0.
        self.assertIn("by 11 dB", self.loopback(edit=("loss_db = 40", "loss_db = 11"),
                                                device=",model=x410", status=1).stderr)
        self.loopback(edit=("loss_db = 40", "loss_db = 23"), device=",model=x410")

    def test_a_long_delay_is_not_taken_for_a_short_one(self):
        for delay in [4060, 4100, 8000]:
            got = self.loopback("--rate", "20M", "--save", "delay.ini", edit=("117", str(delay / 2)), status=1)
            self.assertEqual(got.summary["cause"], "long-delay")
            self.assertAlmostEqual(got.summary["delay_samples"], delay, delta=0.1)
            self.assertFalse((self.folder / "delay.ini").exists())
        for delay in [0, 4030]:
            got = self.loopback("--rate", "20M", edit=("117", str(delay / 2)))
            self.assertAlmostEqual(got.summary["delay_samples"], delay, delta=0.1)

    def test_a_splitter_a_gain_limit_and_an_lo_offset(self):
        summary = self.loopback("--channels", 2, "--tx-channels", 1, "--tx-gain", 60, "--gain", "30,36",
                                "--lo-offset", "8M", "--antenna", "RX2", "--tx-antenna", "TX/RX",
                                edit=("1>1", "0>1")).summary
        self.assertEqual([round(i["level_dbfs"]) for i in summary["inputs"]], [-25, -19])
        self.assertLess(summary["inputs"][0]["dc_dbfs"], -70)

    def test_a_b210_keeps_its_spare_output_silent(self):
        options = ["--channels", 2, "--tx-channels", 1]
        got = self.loopback(*options, device=",model=b210", edit=("1>1", "0>1, 1>1"))
        self.assertEqual((got.all[0]["tx_gains_db"], [i["output"] for i in got.summary["inputs"]]), ([0], [0, 0]))
        self.assertIn("Nothing reaches input 1", self.loopback(*options, device=",model=b210", status=1).stderr)

    def test_a_coerced_rate_is_resampled(self):
        got = self.loopback(device=",model=x410")
        self.assertEqual((got.all[0]["rate_hz"], got.all[0]["signal_rate_hz"]), (245.76e6 / 24, 10e6))
        self.assertAlmostEqual(got.summary["delay_samples"], 117, delta=0.05)

    def test_faults_are_ridden_out(self):
        summary = self.loopback("--channels", 2, device=",faults=overflow@0.012+late-burst@0.05+underflow@0.1").summary
        self.assertEqual([summary[key] for key in ["passed", "overflows", "late_bursts", "underflows"]],
                         [True, 1, 1, 1])


class Setup(Uhd):
    def test_what_cannot_be_granted_is_refused(self):
        self.refuses("needs a frequency", "tx", "--radio", "uhd:type=beamloop,scenario=cable.ini", "--packets", 1)
        self.refuses("cannot receive at 9000000000 Hz", *self.record("", freq="9G"))
        self.refuses("grants 100000000 .* too few", *self.record("", "--rate", "130M"))
        self.refuses("2 channel.* not 3", *self.record("", "--channels", 3))
        self.refuses("outside the radio's range, 0 to 76", *self.record("", "--gain", 80))
        self.refuses("cannot set the rate", *self.record("", "--rate", 10))
        self.refuses("different rates", "loopback", *usrp("scenario=cable.ini,faults=odd-rate"))
        self.refuses("cannot read the name", *self.record(",faults=no-name"))
        self.refuses("3 gains", *self.record("", "--gain", "1,2,3"))
        self.refuses("antenna.*RX2 TX/RX", *self.record("", "--antenna", "RX9"))
        self.refuses("clock source.*gpsdo", *self.record("", "--clock-source", "sundial"))
        self.refuses("cannot open the device.*KIND@SECONDS", *self.record(",faults=fire"))
        self.assertEqual(sorted(self.folder.glob("x.*")), [])

    def test_a_node_may_have_only_one_direction(self):
        self.write("cable.ini", LINK.format(rate="10M", antennas=4, snr=20))
        self.beamloop(*self.record(",node=b", "--channels", 4))
        self.beamloop("tx", *usrp("scenario=cable.ini,node=a"), "--packets", 1)

    def test_no_output_lands_on_a_scenario_or_a_device_profile(self):
        profile = "[device]\nname = mine\nchannels = 2\nmax_rate = 10M\nmax_input_dbm = -15\n"
        self.write("mine", profile)
        own = usrp("scenario=cable.ini")
        for command in [["rx", *own, "--duration", 0.01, "--out"], ["loopback", *own, "--save"],
                        ["record", "x", *own, "--duration", 0.01, "--events"], ["doctor", *own, "--events"],
                        ["tx", *usrp(" scenario = ./cable.ini "), "--packets", 1, "--events"]]:
            self.refuses("also an input", *command, "cable.ini")
        self.refuses("also an input", "loopback", *own, "--device", "mine", "--save", "mine")
        self.refuses("also an input", "doctor", "--device", "mine", "--events", "mine")
        for name, radio in [("one", ["--radio", "air:one/usrp"]), ("two", usrp("air=two"))]:
            self.start("air", "cable.ini", "--name", name)
            self.refuses("also an input", "rx", *radio, "--duration", 0.01, "--out", "cable.ini")
        self.assertEqual((self.read("cable.ini").decode(), self.read("mine").decode()), (CABLE, profile))

    def test_what_was_granted_is_reported(self):
        start = self.events(*self.record("", "--gain", 20.4, "--rate", "7M", freq="915.00033M")).all[0]
        self.assertEqual(start["gains_db"], [20])
        self.assertAlmostEqual(start["rate_hz"], 200e6 / 28, delta=0.01)
        self.assertAlmostEqual(start["freq_hz"], 915000330, delta=0.1)

    def test_a_late_tune_is_repeated_and_then_reported(self):
        for n_late, n_reported in [(1, 0), (3, 1)]:
            got = self.events(*self.record(",faults=" + "+".join(["slow-tune"] * n_late), "--channels", 2))
            self.assertEqual(got.summary["late_commands"], n_reported)

    def test_each_start_has_new_channel_phases(self):
        self.write("cable.ini", "[node b]\nantennas = 2\n[interferer j]\n[link j -> b]\nsnr_db = 30")
        phases = []
        for seed in [1, 1, 2]:
            self.beamloop(*self.record(f",seed={seed}", "--channels", 2))
            phases.append(round(np.angle(np.vdot(*self.samples("x"))), 1))
        self.assertTrue(phases[0] == phases[1] != phases[2], phases)

    def test_it_runs_without_real_time_priority(self):
        summary = self.events(*self.record(""), prefix=["prlimit", "--rtprio=0", "setpriv",
                                                        "--bounding-set=-sys_nice"]).summary
        self.assertEqual((summary["real_time_priority"], summary["samples"]), (False, 10000))


class References(Uhd):
    def test_two_boards_share_reference_and_pps(self):
        self.assertEqual(self.events(*self.record(",boards=2", "--channels", 2)).summary["samples"], 10000)

    def test_waits_are_bounded_and_name_their_cause(self):
        external = ["--clock-source", "external", "--time-source", "external"]
        cases = [("10 MHz reference", ",faults=no-ref", external), ("no PPS edge", ",faults=no-pps", external),
                 ("not all of them get the PPS", ",boards=2,faults=half-pps", []),
                 ("oscillator of receive channel 0", ",faults=no-lo", []),
                 ("after 10 restarts: its channels' times differ", ",boards=2",
                  ["--channels", 2, "--time-source", "internal"])]
        runs = [self.start(*self.record(device, *options), "--events", f"{i}.jsonl", stderr=subprocess.PIPE)
                for i, (_, device, options) in enumerate(cases)]
        for (pattern, _, _), process in zip(cases, runs):
            self.assertIn(pattern, process.communicate(timeout=60)[1].decode())
            self.assertEqual(process.returncode, 2)


class UhdThreads(Uhd):
    def test_a_file_crosses_a_jammed_link_between_two_processes(self):
        data = self.random.bytes(50000)
        self.start("air", SCENARIOS / "jammed.ini", "--name", "lab")
        sender = self.start("tx", *usrp("air=lab"), "--in", self.write("data", data), stderr=subprocess.PIPE)
        got = self.rx_file(*usrp("air=lab"), "--channels", 4, "--duration", 0.1, "--require-complete", status=0)
        self.assertEqual(got.payload, data)
        self.assertLess(got.good[0]["antenna_sinr_db"], -10)
        self.assertRegex(sender.communicate(timeout=60)[1].decode(), r"(?s)gain 0 dB.*Out-of-band level: -4\d")

    def test_a_resampled_run_ends_where_its_replay_does(self):
        self.write("s.ini", LINK.format(rate="10M", antennas=1, snr=20))
        self.start("air", "s.ini", "--name", "lab")
        self.start("tx", "--radio", "air:lab", "--packets", "1e9", "--packet-size", 100)
        live = self.events("rx", *usrp("air=lab,model=n310"), "--duration", 0.03, "--record", "x")
        replay = self.events("rx", "x")
        self.assertNotEqual(live.all[0]["rate_hz"], live.all[0]["signal_rate_hz"])
        self.assertEqual((replay.summary["samples"], replay.frames), (live.summary["samples"], live.frames))

    def test_replay_gives_the_live_frames_and_times(self):
        _, live = self.link("", "overflow@0.03+lost-packet@0.08", "--record", "x.sigmf-meta", duration=0.15)
        replay = self.events("rx", "x")
        self.assertGreater(len(live.good), 60)
        self.assertEqual(replay.frames, live.frames)
        meta = json.loads(self.read("x.sigmf-meta"))
        self.assertEqual([(c["core:sample_start"], c["core:global_index"]) for c in meta["captures"]],
                         [(0, 0), (75000, 100000), (175000, 202000)])
        jsonschema.validate(meta, json.loads(shared("sigmf/sigmf-schema.json").read_text()))


class Faults(Uhd):
    def test_receiving_resumes_with_time_intact(self):
        _, clean = self.link()
        self.assertEqual(len(clean.good), 100)
        for fault, total, max_lost in [("overflow", "overflows", 7), ("lost-packet", "lost_packets", 2),
                                       ("timeout", "timeouts", 65), ("alignment", "alignment_errors", 14),
                                       ("alignment@0.03+late-command", "late_commands", 35)]:
            with self.subTest(fault):
                _, got = self.link("", fault + "@0.03")
                self.assertEqual(got.summary[total], 1)
                self.assertEqual(got.named("fault")[-1]["kind"], fault.split("+")[-1])
                (gap,) = got.named("gap")
                self.assertEqual((gap["sample"], gap["samples"]), (75000, got.summary["dropped_samples"]))
                untouched = [f for f in clean.good
                             if not gap["sample"] - 4032 < f["sample"] < gap["sample"] + gap["samples"]]
                times = {f["seq"]: f["sample"] for f in got.good}
                for frame in untouched:
                    self.assertAlmostEqual(times[frame["seq"]], frame["sample"], delta=1)
                self.assertGreaterEqual(len(untouched), 100 - max_lost)

    def test_bad_timestamps_do_not_shift_time(self):
        _, clean = self.link(duration=0.1)
        times = {f["seq"]: f["sample"] for f in clean.good}
        for fault, max_lost in [("stale-packet", 0), ("unstamped", 3)]:
            _, got = self.link("", fault + "@0.03", duration=0.1)
            self.assertEqual((got.summary["bad_timestamps"], len(got.named("gap"))), (1, bool(max_lost)))
            self.assertGreaterEqual(len(got.good), len(clean.good) - max_lost)
            for frame in got.good:
                self.assertAlmostEqual(frame["sample"], times[frame["seq"]], delta=1)
        self.refuses("timestamps have been missing or in the past", "rx",
                     *usrp("scenario=cable.ini,faults=time-reset@0.01"), "--rate", "5M")

    def test_a_late_first_command_loses_nothing(self):
        _, got = self.link("", "late-command")
        self.assertEqual([got.summary[key] for key in ["late_commands", "frames_ok", "dropped_samples"]],
                         [1, 100, 0])

    def test_a_transmit_fault_costs_one_frame(self):
        for fault, total in [("underflow", "underflows"), ("late-burst", "late_bursts")]:
            sent, got = self.link(fault + "@0.05")
            self.assertEqual((sent.summary[total], sent.named("fault")[0]["kind"]), (1, fault))
            self.assertEqual(len(got.good), 99)

    def test_an_unplugged_device_ends_the_run_with_valid_outputs(self):
        got = self.events("rx", *usrp("scenario=cable.ini,faults=unplug@0.01"), status=2)
        self.assertEqual((got.summary["failed"], got.summary["samples"]), (True, 100000))
        self.assertIn("unplugged", got.stderr)

    def test_automatic_gain_rises_out_of_the_noise_and_backs_off_from_clipping(self):
        for snr, low_db, high_db in [(20, 40, 48), (56, 10, 22)]:
            _, got = self.link("", "", "--gain", "auto", snr=snr, n_packets=150)
            self.assertTrue(low_db <= got.named("gain")[-1]["gain_db"] <= high_db, got.named("gain"))
            self.assertGreaterEqual(len(got.good), 148)


class Stalls(Uhd):
    def test_ctrl_c_ends_within_two_seconds(self):
        for command, fault, status in [(["rx"], "stall", 1), (["tx", "--packets", "1e9"], "stall", 0),
                                       (["record", "x"], "stall", 0), (["loopback"], "stall", 2),
                                       (["rx"], "hang", 2)]:
            with self.subTest(command=command, fault=fault):
                name = command[0] + fault
                process = self.start(*command, *usrp(f"scenario=cable.ini,faults={fault}@0.002"), "--events", name)
                self.wait_for(name, lambda path: path.read_text())
                time.sleep(0.5)
                process.send_signal(signal.SIGINT)
                self.assertEqual(process.wait(2), status)
                if fault == "stall":
                    Events(self.read(name).decode())

    def test_ctrl_c_during_set_up_blames_nothing(self):
        for fault in ["no-ref", "no-pps", "no-lo"]:
            options = {"no-ref": ["--clock-source", "external"], "no-pps": ["--time-source", "external"]}
            process = self.start("rx", *usrp(f"scenario=cable.ini,faults={fault}"), *options.get(fault, []),
                                 stderr=subprocess.PIPE)
            process.stderr.readline()  # UHD's greeting
            time.sleep(0.3)
            process.send_signal(signal.SIGINT)
            self.assertIn("interrupted while setting up", process.communicate(timeout=10)[1].decode())
            self.assertEqual(process.returncode, 2)

    def test_no_samples_are_not_silence(self):
        got = self.events("rx", *usrp("scenario=cable.ini,faults=unplug"), status=2)
        self.assertEqual((got.summary["samples"], got.causes), (0, []))

    def test_a_stall_is_reported(self):
        self.start("rx", *usrp("scenario=cable.ini,faults=stall@0.002"), "--events", "e")
        self.wait_for("e", lambda path: '"kind": "stall"' in path.read_text())


class Memory(Uhd):
    def stalled_run(self, pipe, *options):
        """Nobody reads the pipe until the ring before it must have overflowed."""
        self.write("s.ini", LINK.format(rate="1M", antennas=16, snr=20))
        os.mkfifo(self.folder / pipe)
        end = os.open(self.folder / pipe, os.O_RDONLY | os.O_NONBLOCK)
        self.addCleanup(os.close, end)
        self.start("air", "s.ini", "--name", "lab", "--paced")
        self.start("tx", "--radio", "air:lab", "--packets", "1e9", "--packet-size", 2000, "--mcs", "64qam-3/4")
        process = self.start("rx", *usrp("air=lab"), "--rate", "1M", "--channels", 16, "--duration", 5, *options,
                             "--events", "e", prefix=["time", "-f", "%M"], stderr=subprocess.PIPE)
        self.wait_for("e", lambda path: '"frame"' in path.read_text())
        time.sleep(4)
        os.set_blocking(end, True)
        while os.read(end, 1 << 20):
            pass
        self.assertLess(int(process.communicate(timeout=60)[1].split()[-1]), 250000)
        return Events(self.read("e").decode()).summary

    def test_a_stalled_output_drops_and_counts(self):
        summary = self.stalled_run("out", "--out", "out")
        self.assertGreater(summary["dropped_by_stage"]["output"], 0)
        self.assertAlmostEqual(summary["samples"] + summary["dropped_samples"], 5e6, delta=2e5)

    def test_a_stalled_disk_drops_and_counts(self):
        summary = self.stalled_run("x.sigmf-data", "--record", "x")
        self.assertGreater(summary["recording_dropped_samples"], 0)
        self.assertEqual(summary["recorded_samples"] + summary["recording_dropped_samples"],
                         summary["samples"] + summary["dropped_samples"] - summary["dropped_by_stage"]["radio"])


class Recordings(Uhd):
    def test_a_full_disk_or_a_kill_leaves_a_readable_recording(self):
        self.write("s.ini", LINK.format(rate="10M", antennas=3, snr=20))
        self.start("air", "s.ini", "--name", "lab")
        self.start("tx", "--radio", "air:lab", "--packets", "1e9")
        options = [*usrp("air=lab,faults=overflow@0.005"), "--channels", 3]
        self.refuses("the recording ends after.*too large", "record", "full", *options,
                     prefix=["prlimit", "--fsize=30000001"])
        process = self.start("record", "killed", *options)
        self.wait_for("killed.sigmf-data", lambda path: path.stat().st_size > 3e6)
        process.kill()
        process.wait()
        with open(self.folder / "killed.sigmf-data", "ab") as data:
            data.write(bytes(5))  # as a kill inside a write would leave
        for name in ["full", "killed"]:
            summary = self.events("rx", name).summary
            self.assertGreater(summary["frames_ok"], 8)
            self.assertEqual(summary["dropped_samples"], 100000)


class Doctor(Uhd):
    def checks(self, *arguments, status):
        got = self.events("doctor", *arguments, status=status)
        return {event["check"]: (event["result"], event["message"]) for event in got.named("check")}

    def test_a_healthy_device(self):
        checks = self.checks(*usrp("scenario=cable.ini,model=b210"), "--channels", 2, "--rate", "200k", status=0)
        self.assertEqual([checks[name][0] for name in ["device", "channels", "rate", "image", "speed"]], ["ok"] * 5)
        self.assertIn("-15 dBm", checks["power"][1])

    def test_a_wrong_image_gets_its_command_as_text(self):
        checks = self.checks(*usrp("scenario=cable.ini,model=x310,fpga=36,addr=1;x"), "--rate", "200k", status=1)
        self.assertEqual(checks["image"][0], "failed")
        self.assertIn("uhd_image_loader '--args=type=x300,addr=1;x'", checks["image"][1])

    def test_profiles_without_a_device(self):
        for device, rate, channels, expected in [("b210", "40M", 2, ["ok", "failed"]),
                                                 ("x310", "10M", 4, ["failed", "ok"]),
                                                 ("n310", "10M", 4, ["ok", "warning"]),
                                                 ("x410", "25M", 4, ["ok", "ok"])]:
            checks = self.checks("--device", device, "--rate", rate, "--channels", channels, status=(0, 1))
            self.assertEqual([checks["channels"][0], checks["rate"][0]], expected)
            self.assertEqual("buffers" in checks, device != "b210")
        self.assertEqual(self.checks("--rate", "90G", status=1)["speed"][0], "failed")
        self.refuses("b210, x310", "doctor", "--device", "b999")
