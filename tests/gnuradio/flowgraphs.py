"""Beamloop against GNU Radio itself: the example flowgraphs, each kind of socket, and metadata files."""
import json
import subprocess
import sys
import time
import unittest

import numpy as np
import pmt
from gnuradio import blocks, gr, zeromq

from support import ROOT, Case
from test_zeromq import free_port


def tag(item, key, value):
    return gr.tag_utils.python_to_tag((item, pmt.intern(key), value, pmt.PMT_F))


def stamp(item, fraction):
    return tag(item, "rx_time", pmt.make_tuple(pmt.from_uint64(1700000000), pmt.from_double(fraction)))


class Flowgraphs(Case):
    def setUp(self):
        super().setUp()
        self.payload = self.random.bytes(50000)
        self.x = self.tx(data=self.payload)
        self.write("in", self.payload)
        self.address = f"tcp://127.0.0.1:{free_port()}"

    def example(self, name):
        subprocess.run(["grcc", "-o", ".", ROOT / f"examples/gnuradio/{name}.grc"], cwd=self.folder, env=self.env,
                       check=True, stdout=subprocess.DEVNULL)
        process = subprocess.Popen([sys.executable, f"{name}.py", "--address", self.address], cwd=self.folder,
                                   env=self.env)
        self.addCleanup(process.wait)
        self.addCleanup(process.kill)

    def run_graph(self, *chain):
        graph = gr.top_block()
        graph.connect(*chain)
        graph.start()
        return graph

    def test_to_beamloop(self):
        self.write("sent.cf32", np.pad(self.x, (0, 10000)).tobytes())
        self.example("to_beamloop")
        got = self.rx_file("--radio", "zmq:" + self.address, "--duration", (len(self.x) + 1000) / 10e6, status=0)
        self.assertEqual(got.payload, self.payload)

    def test_from_beamloop(self):
        self.example("from_beamloop")
        self.beamloop("tx", "--in", "in", "--radio", "zmq:" + self.address)
        self.wait_for("heard.cf32", lambda path: path.stat().st_size >= self.x.nbytes)
        self.assertTrue(self.read("heard.cf32") == self.x.tobytes())

    def test_every_sink(self):
        tags = [stamp(0, 0.25), tag(7, "mark", pmt.to_pmt({"a": np.ones(3, "f4"), "b": 1j})), stamp(5000, 0.2506)]
        for sink in zeromq.push_sink, zeromq.pub_sink, zeromq.rep_sink:
            for pass_tags in False, True:
                with self.subTest(sink=sink.__name__, pass_tags=pass_tags):
                    address = f"tcp://127.0.0.1:{free_port()}"
                    chain = (blocks.vector_source_c(np.arange(10000), True, 1, tags), blocks.throttle(8, 1e6),
                             sink(8, 1, address, 100, pass_tags))
                    graph = self.run_graph(*chain)
                    self.beamloop("record", "copy", "--radio", "zmq:" + address, "--duration", 0.003)
                    graph.stop()
                    graph.wait()
                    x = self.samples("copy")[0]
                    np.testing.assert_array_equal(x, (x[0].real + np.arange(len(x))) % 10000)
                    captures = json.loads(self.read("copy.sigmf-meta"))["captures"]
                    self.assertEqual(len(captures) > 1, pass_tags)
                    if pass_tags:
                        self.assertEqual(x[captures[1]["core:sample_start"]], 5000)
                        self.assertEqual(captures[1]["core:global_index"] - captures[1]["core:sample_start"], 1000)

    def test_every_source(self):
        for source, kind in (zeromq.pull_source, "push"), (zeromq.sub_source, "pub"), (zeromq.req_source, "rep"):
            for tags in "no", "yes":
                with self.subTest(kind=kind, tags=tags):
                    address = f"tcp://127.0.0.1:{free_port()}"
                    chain = (source(8, 1, address, 100, tags == "yes"), blocks.vector_sink_c())
                    graph = self.run_graph(*chain)
                    self.beamloop("tx", "--in", "in", "--radio", f"zmq:{address},type={kind},tags={tags}")
                    deadline = time.monotonic() + 5
                    while chain[-1].nitems_read(0) < len(self.x) and time.monotonic() < deadline:
                        time.sleep(0.01)
                    graph.stop()
                    graph.wait()
                    np.testing.assert_array_equal(chain[-1].data(), self.x)

    def test_metadata_files(self):
        tags = [stamp(0, 0.25), tag(300, "mark", pmt.PMT_T), stamp(2600, 0.2531), tag(3000, "mark", pmt.PMT_F),
                stamp(4500, 0.255)]
        for detached in False, True:
            name = f"{detached}.dat"
            chain = (blocks.vector_source_c(np.arange(5000), False, 1, tags), blocks.file_meta_sink(
                8, str(self.folder / name), 1e6, 1, blocks.GR_FILE_FLOAT, True, 1000, pmt.make_dict(), detached))
            self.run_graph(*chain).wait()
            chain[-1].close()
            self.beamloop("record", "copy", "--radio", "file:" + name)
            np.testing.assert_array_equal(self.samples("copy")[0], np.arange(5000))
            self.assertEqual([(capture["core:sample_start"], capture["core:global_index"]) for capture in
                              json.loads(self.read("copy.sigmf-meta"))["captures"]], [(0, 0), (2600, 3100)])


if __name__ == "__main__":
    unittest.main(verbosity=2)
