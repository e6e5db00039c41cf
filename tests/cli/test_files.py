import json
import os
import signal
import subprocess

import jsonschema
import numpy as np

from support import Case, Events, shared, to_sc16


def metadata(captures=(), **fields):
    return json.dumps({"global": {f"core:{key}": value for key, value in fields.items()},
                       "captures": list(captures), "annotations": []})


class Formats(Case):
    def test_every_format_by_option_extension_and_sigmf(self):
        data = self.random.bytes(3000)
        for name in ["cf32", "sc16", "sc8"]:
            for path, tx, rx in [("x", ["--format", name], ["--format", name]), ("x." + name, [], []),
                                 ("x.sigmf-meta", ["--format", name], [])]:
                self.beamloop("tx", path, *tx, "--in", "-", stdin=data)
                got = self.rx_file(path, *rx)
                self.assertEqual((got.payload, got.all[0]["format"]), (data, name))

    def test_our_sigmf_is_valid_and_opens_by_any_name(self):
        self.beamloop("tx", "x.sigmf-meta", "--packets", 1, "--rate", "2.5M", "--freq", "915M")
        meta = json.loads(self.read("x.sigmf-meta"))
        self.assertEqual(meta["global"]["core:datatype"], "cf32_le")
        for name in ["x", "x.sigmf-meta", "x.sigmf-data"]:
            self.assertEqual(self.rx_file(name, status=0).all[0]["rate_hz"], 2.5e6)
        jsonschema.validate(meta, json.loads(shared("sigmf/sigmf-schema.json").read_text()))

    def test_interleaved_per_antenna_and_piped_give_the_same(self):
        y = self.air(self.tx(packets=3), 3, tau=1, interferers=1) / 20
        usual = self.rx_file(self.write("all.sc16", to_sc16(y)), "--channels", 3)
        self.assertEqual(len(usual.good), 3)
        paths = ",".join(self.write(f"{a}.sc16", to_sc16(y[a])) for a in range(3))
        self.assertEqual(self.rx_file("--radio", "file:" + paths).all, usual.all)
        self.assertEqual(self.rx_file("-", "--format", "sc16", "--channels", 3,
                                      stdin=to_sc16(y)).all, usual.all)

    def test_gaps_between_captures_keep_time(self):
        x = self.tx("--packet-size", 10, packets=2)
        self.write("x.sigmf-data", x.tobytes())
        self.write("x.sigmf-meta", metadata(datatype="cf32_le", captures=[
            {"core:sample_start": 0, "core:global_index": 500},
            {"core:sample_start": len(x) // 2, "core:global_index": 1000500}]))
        self.assertEqual([frame["sample"] for frame in self.rx_file("x").good], [0, 1000000])

    def test_signal_rate(self):
        for rate in ["25M", "61.44M"]:
            x = self.tx("--profile", "wifi", "--mcs", 54, "--rate", rate, "--gap", 80, packets=3)
            self.assertAlmostEqual(len(x), 3 * 3520 * float(rate[:-1]) / 20, delta=3)
            got = self.rx(x, "--profile", "wifi", "--rate", rate)
            np.testing.assert_allclose([f["sample"] for f in got.good], np.arange(3) * len(x) / 3, atol=3)

    def test_profiles_as_people_save_them(self):
        text = "; mine\n[ Profile ]\n  FFT = 128  # small\n\tPrefix: 8\nsubcarriers = \"-40..-1,1..40\""
        x = self.tx("--set", "fft=128", "--set", "prefix=8", "--set", "subcarriers=80", packets=1)
        for content in [text.replace("\n", "\r\n").encode("utf-8-sig"), text.encode("utf-16"),
                        text.replace("\n", "\r").encode("utf-16-be")]:
            self.assertEqual(len(self.rx(x, "--profile", self.write("p.ini", content)).good), 1)


class Memory(Case):
    def test_eight_antennas_stream_in_constant_memory(self):
        y = self.air(self.tx("--mcs", "bpsk-1/2", "--packet-size", 8192, packets=1), 8)
        peaks_kb = []
        for copies in [4, 40]:
            got = self.rx_file("-", "--format", "sc16", "--channels", 8, stdin=to_sc16(y) * copies,
                               prefix=["time", "-f", "%M"])
            self.assertEqual(len(got.good), copies)
            peaks_kb.append(int(got.stderr.split()[-1]))
        self.assertLess(peaks_kb[1], 150000)
        self.assertLess(peaks_kb[1] - peaks_kb[0], 25000)


class BadInput(Case):
    def test_recordings(self):
        self.beamloop("tx", "x.sigmf-meta", "--packets", 1)
        self.refuses("nothing.cf32: No such file", "rx", "nothing.cf32")
        self.refuses("e.cf32 is empty", "rx", self.write("e.cf32", b""))
        self.refuses("standard input is empty", "rx", "-")
        self.refuses("directory", "rx", ".")
        self.refuses("a WAV file", "rx", self.write("w", b"RIFF0000WAVEfmt " + bytes(100)))
        self.refuses("given as sc16, but the metadata says cf32", "rx", "x", "--format", "sc16")
        self.refuses("given as 5000000", "rx", "x", "--rate", "5M")
        self.refuses("4 channels were asked for", "rx", "x", "--channels", 4)
        self.refuses("differ in length", "rx", self.write("a", bytes(80)) + "," + self.write("b", bytes(88)))
        self.refuses("unknown radio", "rx", "--radio", "tcp:1")
        self.write("m.sigmf-data", bytes(800))
        for pattern, text in [("m.sigmf-meta is empty", ""), ("line 1: not valid JSON", "{"),
                              ("no global core:datatype", "[]"),
                              ("cf16_le", metadata(datatype="cf16_le")),
                              ("num_channels", metadata(datatype="ci8", num_channels=17)),
                              ("sample_rate", metadata(datatype="ci8", sample_rate="fast")),
                              ("header_bytes", metadata([{"core:header_bytes": 804}], datatype="ci8"))]:
            self.refuses(pattern, "rx", self.write("m.sigmf-meta", text))

    def test_a_truncated_file_gives_what_it_holds(self):
        x = self.tx(data=bytes(2500)).tobytes()
        got = self.rx_file(self.write("x.cf32", x[:-8003]), status=2)
        self.assertRegex(got.stderr, "x.cf32 ends inside a sample.*truncated")
        self.assertEqual(got.payload, bytes(2000))
        got = self.rx_file(self.write("x.cf32", x[:-8000]), status=0)
        self.assertRegex(got.stderr, "truncated: it ends inside a frame")
        self.assertEqual(got.frames[-1]["status"], "cut-off")

    def test_options(self):
        tx = ["tx", "x", "--packets", 1]
        self.refuses("usage")
        self.refuses("unknown command", "receive")
        self.refuses("the nearest is --channels", "rx", "x", "--chanels", 2)
        self.refuses("--out needs a value", "rx", "x", "--out")
        self.refuses("--rate: 'fast' is not a number", "rx", "x", "--rate", "fast")
        self.refuses("--rate: '2,5M' has a comma", "rx", "x", "--rate", "2,5M")
        self.refuses("from 1 to 16", "rx", "x", "--channels", 17)
        self.refuses("max-sinr, mrc, select", "rx", "x", "--combiner", "best")
        self.refuses("from 1 to 8192", *tx, "--packet-size", 8193)
        self.refuses("at most 4091", *tx, "--packet-size", 5000, "--profile", "wifi")
        self.refuses("--mcs", *tx, "--mcs", "256qam-3/4", "--profile", "wifi")
        self.refuses("either --in", "tx", "x")
        self.refuses("Is a directory", "tx", "x", "--in", ".")
        self.refuses("BEAMLOOP_SIMD", *tx, env={"BEAMLOOP_SIMD": "sse9"})
        self.assertEqual(os.listdir(self.folder), [])

    def test_profiles(self):
        for pattern, text in [("line 2: unknown key 'prefx'; the nearest is 'prefix'", "\nprefx=1"),
                              ("line 1: fft.*64 to 2048", "fft = 4096"), ("multiple of 16", "fft=100"),
                              ("at most half", "prefix = 129"), ("too few", "subcarriers = 8"),
                              ("does not fit fft 64", "fft = 64\nsubcarriers = 200"),
                              ("line 2: 'FFT' is set twice", "fft = 64\nFFT = 128"),
                              ("line 1: expected", "fft 64"), ("version 2", "version = 2"),
                              ("not a text file", "\0\0\0\0\0"), ("is empty", ""),
                              ("standard fixes", "waveform = wifi\nfft = 128")]:
            self.refuses(pattern, "tx", "x", "--packets", 1, "--profile", self.write("p.ini", text))
        self.refuses("not one of ofdm, wifi", "tx", "x", "--packets", 1, "--profile", "odfm")


class Outputs(Case):
    def setUp(self):
        super().setUp()
        self.beamloop("tx", "x.sigmf-meta", "--in", self.write("kept", "precious"))

    def test_nothing_is_replaced_by_a_refused_command(self):
        os.link(self.folder / "x.sigmf-data", self.folder / "link")
        before = {name: self.read(name) for name in os.listdir(self.folder)}
        for name in ["x.sigmf-data", "./x.sigmf-meta", "link"]:
            self.refuses("also an input", "rx", "x", "--out", name, "--events", "kept")
        self.refuses("also an input", "tx", "kept", "--in", "kept")
        self.refuses("also an input", "tx", "x.sigmf-meta", "--in", "x.sigmf-data")
        self.refuses("another output", "rx", "x", "--out", "new", "--pcap", "./new")
        self.refuses("only one output", "rx", "x", "--out", "-", "--events", "-")
        self.refuses("no/folder", "rx", "x", "--out", "kept", "--events", "no/folder")
        self.refuses("is empty", "rx", "-", "--out", "kept")
        self.refuses("No such file", "tx", "x.sigmf-meta", "--in", "nothing")
        self.assertEqual({name: self.read(name) for name in os.listdir(self.folder)}, before)

    def test_standard_output_carries_data_only_when_asked(self):
        self.assertEqual(self.beamloop("rx", "x").stdout, b"")
        self.assertEqual(self.beamloop("rx", "x", "--out", "-").stdout, b"precious")

    def test_a_full_disk_is_an_error(self):
        for option in ["--out", "--events", "--pcap"]:
            self.refuses("No space left", "rx", "x", option, "/dev/full")
        self.refuses("No space left", "tx", "/dev/full", "--packets", 1)


class InterruptThreads(Case):
    def interrupt_when_written(self, process, name, n_bytes):
        self.wait_for(name, lambda path: path.stat().st_size >= n_bytes)
        process.send_signal(signal.SIGINT)
        self.assertEqual(process.wait(30), 0)

    def test_rx_on_a_stalled_pipe(self):
        data = self.random.bytes(5000)
        process = self.start("rx", "-", "--out", "out", "--events", "events", "--pcap", "pcap",
                             stdin=subprocess.PIPE)
        process.stdin.write(self.tx("--gap", 20000, data=data).tobytes())
        process.stdin.flush()
        self.interrupt_when_written(process, "out", 5000)
        self.assertTrue(Events(self.read("events").decode()).summary["interrupted"])
        self.assertEqual(self.read("out"), data)
        self.assertEqual(len(self.read("pcap")), 24 + 5 * (16 + 1000))

    def test_tx(self):
        process = self.start("tx", "x.sigmf-meta", "--packets", "1e9")
        self.interrupt_when_written(process, "x.sigmf-data", 500000)
        got = self.rx_file("x", status=0)
        self.assertEqual(got.summary["frames_bad"], 0)
        self.assertFalse(got.summary["complete"])
