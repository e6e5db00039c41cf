"""Codes and spatial streams: on files, the virtual air and the virtual USRP, and in sweeps."""
import csv
import io

import numpy as np

import test_uhd
from support import SCENARIOS, TX_POWER, Case, shared

TWO_STREAMS = SCENARIOS / "two-streams.ini"
SPLITTER = "0>0, 0>1, 1>0, 1>1"


class Streams(Case):
    def streams(self, count, *options, **more):
        """[stream][time]"""
        return self.tx("--streams", count, "--gap", 1000, *options, **more).reshape(-1, count).T

    def mixed(self, matrix, x, snr=30):
        y = np.array(matrix) @ x
        return y + self.noise(*y.shape, db=-snr)


class Files(Streams):
    def test_a_file_crosses_with_each_code_and_count_of_streams(self):
        data = self.random.bytes(2500)
        for count, code in [(1, "conv"), (1, "ldpc"), (2, "conv"), (2, "ldpc"), (3, "conv"), (4, "ldpc")]:
            with self.subTest(count=count, code=code):
                x = self.streams(count, "--code", code, data=data)
                got = self.rx(sum(self.spread(row, 4) for row in x) + self.noise(4, x.shape[1], db=-25))
                self.assertEqual((got.payload, got.causes), (data, []))
                for frame in got.frames:
                    self.assertEqual((frame["code"], frame["streams"]), (code, count))
                    self.assertEqual(len(frame.get("stream_sinr_db", [0])), count)
                    self.assertEqual("condition_db" in frame, count > 1)

    def test_streams_arrive_near_the_ideal_receivers_snr(self):
        for count, mcs, snr, jammers in [(2, "16qam-1/2", 12.5, 1), (4, "16qam-3/4", 26, 0)]:
            parts = []
            for frame in np.split(self.streams(count, "--mcs", mcs, "--gap", 6000, packets=20), 20, axis=1):
                frame = np.roll(frame, 3000, axis=1)
                y = sum(self.spread(row, 4) for row in frame) + self.noise(4, frame.shape[1], db=-snr)
                parts.append(y + jammers * self.spread(self.noise(frame.shape[1], db=20), 4))
            self.assertGreaterEqual(len(self.rx(np.hstack(parts)).good), 18, count)

    def test_each_stream_has_a_channel_and_a_share_of_the_power(self):
        self.beamloop("tx", "x.sigmf-meta", "--streams", 3, "--packets", 4)
        np.testing.assert_allclose(np.mean(abs(self.samples("x")) ** 2, axis=1), [TX_POWER / 3] * 3, rtol=0.1)

    def test_sinr_and_condition_are_those_of_the_channel(self):
        got = self.rx(self.mixed([[1, 0], [0, 0.5j]], self.streams(2, packets=8), snr=25))
        self.assertEqual(len(got.good), 8)
        # Half the power each, in 200 of 256 bins.
        expected = 25 - 3.01 + 1.07 - np.array([0, 6.02])
        np.testing.assert_allclose(np.mean([f["stream_sinr_db"] for f in got.good], axis=0), expected, atol=1)
        self.assertAlmostEqual(np.mean([f["condition_db"] for f in got.good]), 6.02, delta=1)

    def test_refusals(self):
        for pattern, options in [
                ("--streams", ["--streams", 5]), ("--streams", ["--streams", 0]), ("ldpc", ["--code", "turbo"]),
                ("--streams.*ofdm-fast", ["--streams", 2, "--profile", "ofdm-fast"]),
                ("--streams", ["--streams", 2, "--profile", "mc-cdma"]),
                ("--code", ["--code", "ldpc", "--profile", "mt-cdma"]),
                ("either --streams or --scheme", ["--streams", 2, "--scheme", "sttd", "--array", "ula:1:0.5:2"]),
                ("need 2 channels", ["--streams", 2, "--channels", 3])]:
            self.refuses(pattern, "tx", "x.cf32", "--packets", 1, *options)
            self.assertFalse((self.folder / "x.cf32").exists())


class Diagnosis(Streams):
    def test_too_low_a_rank_is_named(self):
        x = self.streams(2, "--mcs", "16qam-3/4", packets=4)
        for name, y in [("splitter", self.mixed([[1, 1j], [-1, -1j]], x)),
                        ("dead output", self.mixed([[1, 0], [1j, 0]], x)),
                        ("dead cable", self.mixed([[1, 0], [0, 0]], x)),
                        ("without noise", np.array([x[0] + x[1]] * 2))]:
            with self.subTest(name):
                got = self.rx(y, status=1)
                self.assertEqual(got.causes[0], "low-rank")
                self.assertTrue(np.isfinite([[f["condition_db"], *f["stream_sinr_db"]] for f in got.frames]).all())

    def test_a_weak_signal_is_not_blamed_on_the_rank(self):
        x = self.streams(2, "--mcs", "64qam-3/4", packets=4)
        self.assertEqual(self.rx(self.mixed([[1, 0.3], [0.3j, 1]], x, snr=12), status=1).causes, ["low-sinr"])

    def test_too_few_antennas(self):
        got = self.rx(self.mixed([[1, 0.5, 1j], [0.5j, 1, 0.5]], self.streams(3, packets=3)), status=1)
        self.assertEqual(got.causes, ["too-few-antennas"])
        self.assertRegex(got.stderr, "up to 3 streams.*has 2")
        self.assertEqual([event["streams"] for event in got.named("skipped")], [3] * 3)


class Air(Case):
    def run_with(self, *settings, scenario=TWO_STREAMS, status=0):
        settings = ["sender.command=tx --streams 2 --mcs 16qam-3/4 --packets 5 --gap 1000", *settings]
        return self.events("run", scenario, *(word for s in settings for word in ("--set", s)), status=status)

    def test_cables_and_their_crosstalk(self):
        # The singular values of [[1, c], [c', 1]] lie within 1 +- |c|.
        got = self.run_with()
        self.assertEqual(len(got.good), 5)
        self.assertLess(got.good[0]["condition_db"], 20 * np.log10(1.057 / 0.943) + 0.5)
        # With one cable pulled, [[1, c], [c', c'']] has singular values of about 1 and |c|.
        got = self.run_with("sender->receiver.cables=0>0", "sender->receiver.snr_db=35",
                            "sender.command=tx --streams 2 --packets 2")
        self.assertAlmostEqual(got.good[0]["condition_db"], 25, delta=1.5)

    def test_a_splitter(self):
        got = self.run_with("sender->receiver.cables=" + SPLITTER, status=1)
        self.assertIn("rank is too low for 2 streams", got.stderr)

    def test_fading_paths_are_independent(self):
        text = TWO_STREAMS.read_text().replace("cables = 0>0, 1>1\n", "")
        self.refuses("crosstalk_db needs cables", "run", self.write("s.ini", text))
        got = self.run_with(scenario=self.write("s.ini", text.replace("crosstalk_db = -25", "tau = 2")))
        self.assertEqual(len(got.good), 5)
        self.assertLess(got.good[0]["condition_db"], 15)

    def test_loopback_needs_two_cables_for_two_streams(self):
        def summary(options, scenario=SCENARIOS / "cable.ini", status=0):
            return self.events("run", scenario, "--set", "usrp.command=loopback --packets 1 " + options,
                               status=status).named("node-summary")[0]

        self.assertNotIn("two_streams", summary("--channels 1"))
        got = summary("--channels 2 --packet-size 1")["two_streams"]
        self.assertEqual([(m["packets"], m["packet_errors"]) for m in got["mcs"]], [(1, 0)] * 8)
        # Each input hears the other output nearly as well as its own.
        leak = "[link usrp -> usrp (leak)]\nloss_db = 40.1\ncables = 0>1, 1>0\n"
        got = summary("--channels 2", scenario=self.write("s.ini", test_uhd.CABLE + leak), status=1)
        self.assertEqual(got["cause"], "stream-errors")


class Usrp(test_uhd.Uhd):
    def test_loopback_sends_two_streams(self):
        got = self.events("loopback", *test_uhd.usrp("scenario=cable.ini,model=b210"), "--channels", 2, "--packets", 1)
        streams = got.summary["two_streams"]
        self.assertEqual([m["packet_errors"] for m in streams["mcs"]], [0] * 8)
        self.assertLess(streams["condition_db"], 3)
        np.testing.assert_allclose(streams["stream_sinr_db"], [-i["evm_db"] for i in got.summary["inputs"]], atol=2.5)

    def test_streams_from_one_usrp_to_another(self):
        self.write("s.ini", test_uhd.LINK.format(rate="2.5M", antennas=2, snr=25).replace(
            "rx_antennas = 0", "rx_antennas = 0\ntx_antennas = 2") + "tau = 1\n")
        air = self.start("air", "s.ini", "--name", "lab")
        sender = self.start("tx", *test_uhd.usrp("air=lab"), "--rate", "2.5M", "--packets", 10, "--streams", 2)
        got = self.events("rx", *test_uhd.usrp("air=lab"), "--rate", "2.5M", "--channels", 2, "--duration", 0.3)
        self.assertEqual(sender.wait(60), 0)
        air.terminate()
        air.wait(60)
        self.assertEqual([frame["streams"] for frame in got.good], [2] * 10)


class Sweep(Case):
    def arguments(self, text, *options):
        self.write("s.ini", "[sweep]\nmax_trials = 16\n" + text)
        return ["sweep", "s.ini", "--csv", "-", *options]

    def sweep(self, text, *options):
        return list(csv.DictReader(io.StringIO(self.beamloop(*self.arguments(text, *options)).stdout.decode())))

    def save(self, array):
        np.save(self.folder / "h.npy", array)
        return "[link]\nstreams = 2\n[channel]\nantennas = 2\nsnr_db = 20\nmeasured = h.npy\n"

    def test_code_is_a_key_of_both_the_link_and_the_profile(self):
        text = "[channel]\nsnr_db = 1.5\n"
        conv, ldpc = self.sweep(text + "[vary]\ncode = conv, ldpc\n")
        self.assertGreater(float(conv["per"]), float(ldpc["per"]) + 0.4)
        self.assertEqual(self.sweep(text + "[link]\ncode = ldpc\n")[0]["per"], ldpc["per"])
        self.assertEqual(self.sweep(text + "[link]\ncode = conv\nstreams = 1\n"), self.sweep(text))
        self.refuses(r"belongs in \[link\]", *self.arguments("[profile]\ncode = ldpc\n"))
        self.refuses("conv.*ldpc", *self.arguments("[link]\ncode = gold\n"))
        self.refuses("measure = link", *self.arguments("measure = ideal\n[link]\ncode = ldpc\n"))
        self.refuses("MMSE", *self.arguments("[link]\nstreams = 2\ncombiner = mrc\n[channel]\nantennas = 2\n"))
        self.refuses("2 streams need", *self.arguments("[link]\nstreams = 2\n"))

    def test_snr_counts_all_streams_together(self):
        # Two orthogonal columns, at any scale: each stream gets half the power, on two antennas.
        delayed = np.exp(-2j * np.pi * np.r_[-28:0, 1:29] * 3 / 64)[:, None, None]
        h = 7 * np.array([delayed * [[1, 1], [1, -1]]])
        row, = self.sweep(self.save(h))
        self.assertAlmostEqual(float(row["sinr_db"]), 20 + 1.07, delta=0.7)
        self.assertEqual(self.sweep(self.save(np.asfortranarray(h.astype(">c16"))))[0], row)
        splitter = np.ones((1, 56, 2, 2), complex)
        self.assertEqual(self.sweep(self.save(splitter), "--set", "mcs=16qam-3/4")[0]["per"], "1")

    def test_measured_channels_give_what_mmse_theory_does(self):
        for name in ["intel5300-b-3x2", "atheros-3x2"]:
            h = np.load(shared(f"channels/{name}.npy"))[:1]
            row, = self.sweep(self.save(h), "--set", "antennas=3", "--set", "snr_db=25")
            h = h[0, 3:-3] * np.sqrt(10 ** 2.5 * 256 / 200 / 2)
            mse = np.linalg.inv(np.eye(2) + h.conj().swapaxes(1, 2) @ h).diagonal(0, 1, 2).real
            self.assertAlmostEqual(float(row["sinr_db"]), 10 * np.log10(np.mean(1 / mse - 1)), delta=1.5, msg=name)

    def test_bad_files_are_refused(self):
        good = np.ones((2, 56, 2, 2), np.complex64)
        for pattern, array in [("3 dimension", good[0]), ("one to four", good[None]), ("real-valued", good.real),
                               ("30 subcarriers", good[:, :30]), ("too few", good[..., :1]), ("1 to", good[:0]),
                               ("NaN", good * np.nan)]:
            self.refuses(pattern, *self.arguments(self.save(array)))
        text = self.save(good)
        self.refuses("also an input", *self.arguments(text, "--svg", "h.npy"))
        self.refuses("cannot vary", *self.arguments(text + "[vary]\nmeasured = a, b\n"))
        whole = self.read("h.npy")
        huge = whole.replace(b"(2, 56, 2, 2), }" + b" " * 18, b"(%d, 56, 2, 2), }" % 2 ** 62)
        for pattern, content in [("truncated", whole[:-1]), ("not a NumPy", b"x" * 200), ("1 to", huge)]:
            self.write("h.npy", content)
            self.refuses(pattern, *self.arguments(text))
