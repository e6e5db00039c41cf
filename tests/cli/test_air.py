import json
import signal
import socket
import time

import numpy as np

from support import SCENARIOS, Case, Events

LIGHT = 299792458


def pair(sender="", receiver="", link="snr_db = 30", more="", scenario="", tx="--packets 3", rx=""):
    return (f"[scenario]\n{scenario}\n[node a]\ncommand = tx {tx}\n{sender}\n"
            f"[node b]\ncommand = rx --record b {rx}\n{receiver}\n[link a -> b]\n{link}\n{more}\n")


class Physics(Case):
    def run_pair(self, status=0, **parts):
        return self.events("run", self.write("s.ini", pair(**parts)), status=status)

    def test_levels(self):
        got = self.run_pair(receiver="rx_dc_dbfs = -30", link="snr_db = 20", tx="--packets 9 --edge 0")
        self.assertAlmostEqual(got.good[1]["sinr_db"], 20 + 1.07, delta=0.4)
        antenna = got.named("node-summary")[1]["antennas"][0]
        self.assertAlmostEqual(antenna["dc_dbfs"], -30, delta=0.2)
        self.run_pair(link="loss_db = 50", tx="--packets 3 --tx-gain 60", rx="--gain 40")
        self.assertAlmostEqual(10 * np.log10(np.mean(abs(self.samples("b")[0, 2000:40000]) ** 2)),
                               -15 + 60 - 70 - 50 + 10 + 40, delta=0.1)

    def test_one_crystal_drives_carrier_and_clock(self):
        frames = self.run_pair(sender="ppm = 12", receiver="ppm = -8", tx="--packets 20").good
        self.assertAlmostEqual(frames[9]["cfo_hz"], 20e-6 * 2.45e9, delta=10)
        self.assertAlmostEqual(frames[9]["clock_ppm"], 20, delta=1)
        self.assertAlmostEqual(frames[19]["sample"] - frames[0]["sample"],
                               19 * (14688 + 12 + 32) * (1 - 20e-6), delta=1.1)

    def test_drift_speed_and_tuning_shift_the_carrier(self):
        frames = self.run_pair(sender="distance_m = 900\nspeed_mps = -30\ndrift_ppm_per_s = 5",
                               tx="--packets 10 --freq 2450.02M").good
        for frame in frames:
            middle_s = (frame["sample"] + 7344) / 10e6
            self.assertAlmostEqual(frame["cfo_hz"], 20e3 + 2.45e9 * (30 / LIGHT + 5e-6 * middle_s), delta=3)
        self.assertEqual(self.run_pair(1, tx="--packets 3 --freq 2.5G").frames, [])

    def test_distance_and_radio_delay(self):
        near = self.run_pair().good[0]["sample"]
        far = self.run_pair(sender="distance_m = 6000\ndelay_samples = 50").good[0]["sample"]
        self.assertEqual(far - near, round(6000 / LIGHT * 10e6) + 50)

    def test_direction_and_each_channels_phase_and_delay(self):
        self.run_pair(receiver="antennas = 3\nspacing = 0.4\nrx_phases_deg = 0, 0, 70\n"
                      "rx_delays_samples = 0, 0.5, 2", link="snr_db = 35\ndirection_deg = 25")
        spectra, cycles = np.fft.fft(self.samples("b")), np.fft.fftfreq(self.samples("b").shape[1])
        for antenna, degrees, delay in [(1, 0, 0.5), (2, 70, 2)]:
            turns = antenna * 0.4 * np.sin(np.radians(25)) + degrees / 360 - cycles * delay
            match = np.vdot(spectra[0] * np.exp(2j * np.pi * turns), spectra[antenna])
            self.assertAlmostEqual(match / np.vdot(spectra[0], spectra[0]), 1, delta=0.01)

    def tone_through(self, link, node="", n_antennas=1):
        self.events("run", self.write("s.ini", (
            f"[scenario]\nrate = 100k\nduration = 0.3\n[node b]\nantennas = {n_antennas}\n{node}\n"
            f"rx_gain_db = 40\ncommand = record --out b\n[interferer t]\nkind = tone\n"
            f"[link t -> b]\nsnr_db = 50\n{link}")))
        return self.samples("b")[:, 100:]

    def test_paths_with_bearings_fade_alike_within_a_subarray(self):
        x = self.tone_through("paths_deg = -40, 15\nspread_deg = 6\ndoppler_hz = 400\ntau = 1",
                              "subarrays = 2\nspacing = 0.4", 8)
        angles = np.radians(np.add.outer([-40, 15], np.random.default_rng(1).normal(0, 6, 5000))).ravel()
        waves = np.exp(2j * np.pi * 0.4 * np.outer(range(4), np.sin(angles)))
        theory = np.kron(np.eye(2), waves @ waves.conj().T / len(angles))
        self.assertAlmostEqual(np.mean(abs(x) ** 2), 10 ** -1.6, delta=0.002)
        self.assertLess(abs(np.corrcoef(x) - theory).max(), 0.2)

    def test_a_direct_path_reaches_each_subarray_as_a_plane_wave(self):
        x = self.tone_through("direction_deg = 30", "subarrays = 2", 6)
        steps = np.diag(np.corrcoef(x), -1)
        self.assertLess(abs(np.delete(steps, 2) - 1j).max(), 0.01)
        self.assertGreater(abs(steps[2] - 1j), 0.1)

    def test_the_fast_fading_example_delivers_nine_packets_in_ten(self):
        got = self.events("run", SCENARIOS / "fast-fading.ini")
        self.assertGreaterEqual(len(got.good), 180)
        self.assertAlmostEqual(np.median([frame["degrees"][0] for frame in got.good]), 10, delta=4)

    def test_bad_bearings_and_subarrays(self):
        for pattern, node, link in [("3 antennas do not make 2", "antennas = 3\nsubarrays = 2", ""),
                                    ("spread_deg needs paths_deg", "", "spread_deg = 5\ntau = 1"),
                                    ("give direction_deg", "", "paths_deg = 5\nfading = none"),
                                    ("at most 8 paths", "", "paths_deg = " + "1, " * 8 + "1")]:
            self.refuses(pattern, "run", self.write("s.ini", pair(receiver=node, link=f"snr_db = 9\n{link}")))

    def test_rician_and_rayleigh_fading(self):
        for k_db in [-60, 0, 10]:
            power = abs(self.tone_through(f"rician_k_db = {k_db}\ndoppler_hz = 400", "", 16)) ** 2
            k = 10 ** (k_db / 10)
            self.assertAlmostEqual(np.mean(power), 10 ** -1.6, delta=0.002)
            self.assertAlmostEqual(np.var(power) / np.mean(power) ** 2 * (1 + k) ** 2 / (1 + 2 * k), 1,
                                   delta=0.2)

    def test_phase_noise_imbalance_and_clipping(self):
        x = self.tone_through("", "linewidth_hz = 20")[0]
        self.assertAlmostEqual(np.var(np.unwrap(np.angle(x[20:] / x[:-20]))) / (2 * np.pi * 20 * 20 / 1e5),
                               1, delta=0.15)
        x = self.tone_through("", "rx_iq_gain_db = 1")[0]
        self.assertAlmostEqual(10 * np.log10(np.var(x.imag) / np.var(x.real)), 1, delta=0.02)
        x = self.tone_through("", "rx_clip_dbfs = -20")[0]
        self.assertAlmostEqual(abs(x.view(np.float32)).max(), 0.1)

    def test_nodes_at_different_rates(self):
        for tx, rx in [("--rate 12.5M --signal-rate 10M", ""), ("", "--rate 16M --signal-rate 10M")]:
            got = self.run_pair(tx="--packets 3 --mcs 256qam-3/4 " + tx, rx=rx, link="snr_db = 35")
            self.assertEqual(len(got.good), 3)

    def test_an_outage_and_an_interferer_keep_their_times(self):
        self.run_pair(1, sender="outage_at_s = 0\noutage_s = 1", scenario="duration = 0.004",
                      more="[interferer j]\nstart_s = 0.001\nstop_s = 0.003\n[link j -> b]\nsnr_db = 20")
        power = np.mean(abs(self.samples("b")[0, :40000].reshape(4, -1)[:, 500:]) ** 2, 1)
        np.testing.assert_allclose(10 * np.log10(power), [-56, -36, -36, -56], atol=0.3)


class AirThreads(Case):
    def open_air(self, scenario, *options):
        air = self.start("air", scenario, "--name", "lab", "--events", "air.jsonl", *options)
        self.wait_for("air.jsonl", lambda path: path.read_text())
        return air

    def wait_for_joins(self, count):
        self.wait_for("air.jsonl", lambda path: path.read_text().count('"join"') >= count)

    def test_any_order_and_any_speed_give_the_same_samples(self):
        data, recordings = self.random.bytes(9000), []
        tx = ["tx", "--radio", "air:lab", "--in", self.write("data", data)]
        rx = ["rx", "--radio", "air:lab", "--out", "copy", "--record", "b"]
        for first, second in [(tx, rx + ["--threads", 1]), (rx + ["--block", 999], tx)]:
            air = self.open_air(SCENARIOS / "jammed.ini", "--duration", 0.02)
            early = self.start(*first)
            self.wait_for_joins(1)
            self.beamloop(*second)
            self.assertEqual((early.wait(60), air.wait(60), self.read("copy")), (0, 0, data))
            recordings.append(self.read("b.sigmf-data"))
            (self.folder / "air.jsonl").unlink()
        self.assertEqual(recordings[0], recordings[1])

    def test_nodes_leave_and_return(self):
        air = self.open_air(self.write("s.ini", pair(scenario="rate = 1M")))
        receiver = self.start("rx", "--radio", "air:lab/b", "--out", "copy")
        for text in [b"first ", b"second"]:
            self.beamloop("tx", "--radio", "air:lab/a", "--in", "-", stdin=text)
        self.wait_for("copy", lambda path: path.read_bytes() == b"first second")
        self.refuses("node b is in use", "rx", "--radio", "air:lab/b")
        receiver.kill()
        sender = self.start("tx", "--radio", "air:lab/a", "--packets", "1e9")
        self.wait_for_joins(4)
        self.assertGreater(len(self.events("rx", "--radio", "air:lab/b", "--duration", 0.5).good), 20)
        air.send_signal(signal.SIGINT)
        self.assertEqual((air.wait(60), sender.wait(60)), (0, 2))

    def test_paced_air_keeps_to_the_wall_clock_and_does_not_wait(self):
        self.open_air(self.write("s.ini", "[scenario]\nrate = 400k\n[node b]"), "--paced")
        start = time.monotonic()
        receiver = self.start("record", "b", "--radio", "air:lab", "--duration", 1.2, "--events", "e")
        self.wait_for("b.sigmf-data", lambda path: path.stat().st_size)
        receiver.send_signal(signal.SIGSTOP)
        time.sleep(0.4)
        receiver.send_signal(signal.SIGCONT)
        self.assertEqual(receiver.wait(60), 0)
        self.assertGreater(time.monotonic() - start, 1.2)
        summary = Events(self.read("e").decode()).summary
        self.assertGreater(summary["dropped_samples"], 0.3 * 400e3)
        self.assertEqual(len(json.loads(self.read("b.sigmf-meta"))["captures"]), summary["overflows"] + 1)

    def test_nonsense_does_not_harm_the_air(self):
        self.open_air(self.write("s.ini", "[node b]"))
        for head in [b"", b"\x01BLA", b"\x01BLA\x01\0\0\0", b"\x01BLA\x03\0\0\0"]:
            with socket.socket(socket.AF_UNIX) as stranger:
                stranger.connect(str(next(self.folder.glob("beamloop-*/lab"))))
                stranger.sendall(head + self.random.bytes(500))
        self.refuses("one of that name is running", "air", "s.ini", "--name", "lab")
        self.refuses("no node 'c'", "rx", "--radio", "air:lab/c")
        self.refuses("no free node has 2", "rx", "--radio", "air:lab", "--channels", 2)
        self.refuses("a factor of 2", "rx", "--radio", "air:lab", "--rate", "1M")
        self.beamloop("record", "b", "--radio", "air:lab", "--duration", 0.001)
        self.assertEqual(self.samples("b").shape, (1, 10000))


class Scenarios(Case):
    def test_the_examples(self):
        self.assertEqual(self.events("run", SCENARIOS / "jammed.ini").summary["frames_ok"], 200)
        self.assertTrue(self.events("run", SCENARIOS / "cable.ini").summary["passed"])

    def test_groups_ranges_profiles_and_overrides(self):
        self.write("s.ini", "[profile]\nfft = 128\n[node a]\ncommand = tx --in 's.ini'\n[node m]\n"
                   "count = 3\nppm = -9..9\ncommand = rx --out 'copy {number}'\n[link a -> m]\nsnr_db = 9")
        got = self.events("run", "s.ini", "--set", "a->m.snr_db=20", "--set", "prefix=8")
        self.assertEqual([self.read(f"copy {i}") for i in range(3)], [self.read("s.ini")] * 3)
        self.assertEqual(len({round(frame["cfo_hz"], -2) for frame in got.good}), 3)
        self.assertAlmostEqual(got.good[0]["sinr_db"], 21, delta=1.5)
        self.assertNotAlmostEqual(self.events("run", "s.ini", "--seed", 2).good[0]["cfo_hz"],
                                  got.good[0]["cfo_hz"], -2)

    def test_bad_scenarios(self):
        self.write("kept", "precious")
        for pattern, text in [("line 2: unknown key 'antenas'; the nearest is 'antennas'", "[node a]\nantenas=1"),
                              ("no node 'c'", pair(more="[link a -> c]\nsnr_db = 1")),
                              ("either snr_db or loss_db", pair(link="")), ("stands twice", pair(more="[node A]")),
                              ("decimal comma", pair(receiver="antennas = 2\nrx_phases_deg = 0,5")),
                              ("2 values for 3", pair(receiver="antennas = 3\nrx_phases_deg = 0, 5")),
                              ("OUTPUT>INPUT", pair(link="loss_db = 9\ncables = 0>1")),
                              ("has a command", "[node a]"), ("beamloop sweep", "[channel]"),
                              ("uses no radio", "[node a]\ncommand = run s.ini"),
                              ("also an input", pair(tx="--in kept", rx="--out kept")),
                              ("also an input", pair(rx="--out s.ini")),
                              ("(?s)No such file.*node a failed", pair(tx="--in nothing", rx="--out kept"))]:
            self.refuses(pattern, "run", self.write("s.ini", text))
        self.assertEqual(self.read("kept"), b"precious")
        self.refuses("an air's name", "air", "s.ini", "--name", "../x")
        self.refuses("no air called 'lab'", "rx", "--radio", "air:lab")
        self.refuses("a file has no gain", "rx", "kept", "--gain", 3)


class Edges(Case):
    def test_shaped_edges_clean_the_spectrum_as_reported(self):
        levels = []
        for edge in [0, 12]:
            got = self.events("tx", "x.cf32", "--packets", 10, "--mcs", "256qam-3/4", "--edge", edge)
            x = np.fromfile(self.folder / "x.cf32", np.complex64)
            power, cycles = abs(np.fft.fft(x * np.hanning(len(x)))) ** 2, abs(np.fft.fftfreq(len(x)))
            levels.append(10 * np.log10(power[cycles > 120 / 256].mean() / power[cycles < 100 / 256].mean()))
            self.assertAlmostEqual(got.summary["out_of_band_db"], levels[-1], delta=2)
            self.assertGreater(self.rx(self.air(x, snr=40)).summary["sinr_db"], 38)
        self.assertLess(levels[1], levels[0] - 10)
