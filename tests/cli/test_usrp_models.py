"""What each model of USRP makes hard, and arrays of several, through the real libuhd."""
import signal
import subprocess

import numpy as np

from support import Events
from test_uhd import LINK, Uhd, usrp

CELL = """[scenario]
rate = 1.392M
[node base]
rx_antennas = 2
tx_antennas = 2
tx_gain_db = 40
{more}
[node mobile]
tx_gain_db = 40
distance_m = 2000
ppm = 4
[link mobile -> base]
snr_db = 20
[link base -> mobile]
snr_db = 25
"""
GAINS = ["--gain", 30, "--tx-gain", 40]
ARRAY = """[scenario]
rate = 5M
seed = {seed}
[node a]
rx_antennas = 0
ppm = 3
[node left]
tx_antennas = 0
rx_antennas = 2
[node right]
tx_antennas = 0
rx_antennas = 2
[interferer j]
""" + "".join(f"[link {source} -> {node}]\nsnr_db = {snr}\ntau = 1\n"
              for source, snr in [("a", 15), ("j", 35)] for node in ["left", "right"])


def pair(left="", right="", air="air=lab"):
    return ["--radio", f"uhd:type=beamloop,model=b210,{air},node=left{left}",
            *usrp(f"model=b210,{air},node=right{right}")]


class Models(Uhd):
    def send(self, rate, model, tx, rx, snr=35):
        self.write("s.ini", LINK.format(rate=rate, antennas=1, snr=snr))
        air = self.start("air", "s.ini", "--name", "lab")
        sender = self.start(tx[0], *usrp(f"air=lab,model={model}"), *tx[1:], "--events", "tx.jsonl")
        got = self.events(*rx, "--radio", "air:lab/b")
        self.assertEqual(sender.wait(60), 0)
        air.terminate()
        air.wait(60)
        return Events(self.read("tx.jsonl").decode()), got

    def test_the_end_of_a_burst_costs_no_wifi_frame(self):
        for model in ["b210", "x310", "b210,cut=29"]:
            wifi = ["--profile", "wifi"]
            _, got = self.send("20M", model, ["tx", *wifi, "--mcs", "64qam-3/4", "--packets", 20, "--gap", 9000],
                               ["rx", *wifi, "--duration", 0.05])
            self.assertEqual((len(got.good), len(got.frames)), (20, 20), model)

    def test_without_a_gap_the_transmitter_is_on_all_the_time(self):
        sent, _ = self.send("20M", "b210", ["tx", "--rate", "20M", "--packets", 100, "--gap", 0, "--edge", 0],
                            ["record", "x", "--duration", 0.1], snr=40)
        self.assertEqual((sent.summary["underflows"], sent.summary["late_bursts"]), (0, 0))
        power = abs(self.samples("x")[0].reshape(-1, 16)) ** 2
        on = np.flatnonzero(power.mean(1) > np.percentile(power, 80) / 100)
        self.assertAlmostEqual(16 * len(on), 100 * 14688, delta=100)
        self.assertEqual(on[-1] - on[0] + 1, len(on))

    def test_an_odd_decimation_is_avoided(self):
        self.write("cable.ini", "[scenario]\nrate = 5M\n[node b]\nantennas = 2\nnoise_dbm = -60\n")

        start = self.events(*self.record(",model=n310", "--rate", "5M")).all[0]
        self.assertAlmostEqual(start["rate_hz"], 125e6 / 24, delta=0.01)

    def test_a_b210_misses_its_rate_and_is_not_resampled(self):
        start = self.events(*self.record(",model=b210", "--rate", "1.392M")).all[0]
        self.assertAlmostEqual(abs(start["rate_hz"] / 1.392e6 - 1), 8e-9, delta=1e-9)  # by ad9361_device.cpp
        self.assertEqual(start["signal_rate_hz"], start["rate_hz"])
        self.assertAlmostEqual(start["bandwidth_hz"], 1.392e6, delta=1)

    def test_a_b210_gets_a_clock_for_its_lo_offset(self):
        start = self.events(*self.record(",model=b210", "--rate", "20M", "--lo-offset", "15M")).all[0]
        self.assertAlmostEqual(start["freq_hz"], 2.45e9, delta=1)
        self.assertAlmostEqual(start["bandwidth_hz"], 50e6, delta=10)
        self.refuses("bandwidth must be from", *self.record(",model=b210", "--bandwidth", "100M"))
        self.refuses("cannot be joined", *self.record(",model=b210,boards=2"))

    def test_doctor_streams_and_reports_overflows(self):
        for faults, status, words in [("", 0, "1.00 s at .* MS/s, with no overflow"),
                                      ("overflow@0.2+overflow@0.5", 1, "2 overflow.*num_recv_frames")]:
            got = self.events("doctor", *usrp("scenario=cable.ini,model=b210,faults=" + faults), "--rate", "1M",
                              status=(status, 1))
            (check,) = [e for e in got.named("check") if e["check"] == "stream"]
            self.assertEqual(check["result"], ["ok", "failed"][status])
            self.assertRegex(check["message"], words)


class Latency(Uhd):
    def cell(self, base, *options, scenario=CELL.format(more=""), status=0):
        air = self.start("air", self.write("s.ini", scenario), "--name", "lab")
        base = self.start("base", *base, *GAINS, *options, "--duration", 1, "--events", "base.jsonl",
                          stderr=subprocess.PIPE)
        mobile = self.events("mobile", *usrp("air=lab,node=mobile,model=b210"), *GAINS, *options, "--duration", 0.95,
                             status=status)
        stderr = base.communicate(timeout=60)[1].decode()
        air.send_signal(signal.SIGINT)
        air.wait(60)
        return Events(self.read("base.jsonl").decode()), mobile, stderr

    base = [*usrp("air=lab,node=base,model=b210"), "--channels", 2]

    def assert_held(self, base, mobile):
        self.assertGreater(mobile.summary["sent"], 20)
        self.assertGreaterEqual(len(base.good), mobile.summary["sent"] - 2)
        for summary in base.summary, mobile.summary:
            self.assertEqual([summary[key] for key in ["late_bursts", "skipped_bursts", "underflows"]], [0, 0, 0])
            self.assertGreater(summary["least_slack_s"], 0)

    def test_the_cell_holds_behind_two_milliseconds_of_transport(self):
        for symbols in [80, 40]:
            self.assert_held(*self.cell(self.base, "--set", f"frame_symbols={symbols}")[:2])

    def test_a_base_on_two_devices(self):
        scenario = CELL.format(
            more="[node right]\nrx_antennas = 2\ntx_antennas = 0\n[link mobile -> right]\nsnr_db = 20")
        base, mobile, _ = self.cell([*pair(",node=base"), "--channels", 4], scenario=scenario)
        self.assertEqual(base.all[0]["channels"], 4)
        self.assert_held(base, mobile)

    def test_late_bursts_are_told_with_their_remedy(self):
        base, _, stderr = self.cell(self.base, "--tx-lead", 0.03, status=1)
        self.assertRegex(stderr, r"(?s)too late, and was left out.*--tx-lead.*most of the downlink was too late")
        self.assertLess(base.summary["least_slack_s"], -0.01)
        self.assertEqual(len(base.named("fault")), base.summary["skipped_bursts"])
        base, _, stderr = self.cell([*usrp("air=lab,node=base,model=b210,latency=0.028"), "--channels", 2],
                                    "--duration", 1, status=1)
        self.assertIn("Raise --tx-lead", stderr)
        self.assertAlmostEqual(base.summary["late_bursts"], 50, delta=3)  # bursts, and not their packets


class SeveralDevices(Uhd):
    def jammed(self, seed, right=""):
        air = self.start("air", self.write("s.ini", ARRAY.format(seed=seed)), "--name", "lab")
        sender = self.start("tx", "--radio", "air:lab/a", "--packets", 100, "--packet-size", 200, "--gap", 1000)
        got = self.events("rx", *pair(f",seed={seed}", f",seed={seed}{right}"), "--rate", "5M", "--duration", 0.17)
        sender.wait(60)
        air.terminate()
        air.wait(60)
        return got

    def test_two_b210s_null_an_interferer(self):
        got = self.jammed(1)
        self.assertEqual(got.all[0]["channels"], 4)
        self.assertGreaterEqual(len(got.good), 95)
        self.assertLess(np.median([frame["antenna_sinr_db"] for frame in got.good]), -8)

    def test_they_stay_aligned_after_one_overflows(self):
        got = self.jammed(2, ",faults=overflow@0.03")
        (gap,) = got.named("gap")
        self.assertEqual((got.summary["overflows"], gap["sample"]), (1, 150000))
        self.assertGreaterEqual(len(got.good), 95 - gap["samples"] / 6000)
        before, after = ([f["sinr_db"] for f in got.good if (f["sample"] > 150000) == late] for late in [False, True])
        self.assertAlmostEqual(np.median(after), np.median(before), delta=0.5)

    def test_what_is_missing_is_named(self):
        self.write("s.ini", ARRAY.format(seed=1))
        cases = [("node=right.*10 MHz reference", pair(right=",faults=no-ref", air="scenario=s.ini")),
                 ("node=right.*no PPS edge", pair(right=",faults=no-pps", air="scenario=s.ini")),
                 ("cannot be internal", [*pair(air="scenario=s.ini"), "--clock-source", "internal"]),
                 ("named twice", 2 * usrp("scenario=s.ini")),
                 ("not of one kind", [*usrp("scenario=s.ini"), "--radio", "air:lab"])]
        runs = [self.start("rx", *radios, "--duration", 0.01, stderr=subprocess.PIPE) for _, radios in cases]
        for (pattern, _), process in zip(cases, runs):
            self.assertRegex(process.communicate(timeout=60)[1].decode(), pattern)
            self.assertEqual(process.returncode, 2)
