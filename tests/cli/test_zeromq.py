"""The zmq: radio, against peers that speak as GNU Radio's ZeroMQ blocks do."""
import json
import signal
import socket
import struct
import subprocess
import time

import numpy as np
import zmq

from gnuradio_format import tag_header
from support import Case, Events


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def ramp(first, end):
    return np.arange(first, end).astype(np.complex64)


def tagged(first, end, tags=()):
    return tag_header(first, tags) + ramp(first, end).tobytes()


class Peers(Case):
    def peer(self, kind, port=None, connect=False):
        """Closing the returned socket's context waits until its port is free."""
        context = zmq.Context()
        self.addCleanup(context.destroy, 0)
        peer = context.socket(kind)
        self.addCleanup(peer.close, 0)
        peer.rcvtimeo = peer.sndtimeo = peer.linger = 20000
        (peer.connect if connect else peer.bind)(f"tcp://127.0.0.1:{port or '*'}")
        return peer, int(peer.last_endpoint.split(b":")[-1])

    def finish(self, process, status=0):
        said = process.communicate(timeout=60)[1].decode()
        self.assertEqual(process.returncode, status, said)
        return said


class Receiving(Peers):
    def record(self, address, n_samples):
        return self.start("record", "copy", "--radio", f"zmq:{address}", "--rate", "1M", "--duration",
                          n_samples / 1e6, "--events", "events", stderr=subprocess.PIPE)

    def check(self, process, x, starts=((0, 0),)):
        self.finish(process)
        np.testing.assert_array_equal(self.samples("copy"), np.atleast_2d(x))
        self.assertEqual([(capture["core:sample_start"], capture["core:global_index"])
                          for capture in json.loads(self.read("copy.sigmf-meta"))["captures"]], list(starts))

    def test_a_file_over_two_antennas(self):
        payload = self.random.bytes(5000)
        y = self.air(np.pad(self.tx(data=payload), 400), 2).astype(np.complex64)
        (a, first), (b, second) = self.peer(zmq.PUSH), self.peer(zmq.PUSH)
        process = self.start("rx", "--radio", f"zmq:{first},tcp://localhost:{second}", "--out", "out", "--duration",
                             y.shape[1] / 10e6, "--require-complete", stderr=subprocess.PIPE)
        for peer, x, n_messages in (a, y[0], 7), (b, y[1], 30):
            for part in np.array_split(x, n_messages):
                peer.send(part.tobytes())
        self.finish(process)
        self.assertEqual(self.read("out"), payload)

    def test_gaps_by_item_number_and_by_time(self):
        peer, port = self.peer(zmq.XPUB)
        process = self.record(port, 550)
        peer.recv()
        peer.send_multipart([b"key", tagged(1000, 1100, [(1000, "rx_time", (5, 0.0)), (1001, "other", [1.0])])])
        peer.send(tagged(1300, 1500, [(1400, "rx_time", (5, 450e-6))]))
        self.check(process, np.r_[1000:1100, 1300:1500], [(0, 0), (100, 300), (200, 450)])
        self.assertEqual([gap["samples"] for gap in Events(self.read("events").decode()).named("gap")], [200, 50])

    def test_antennas_line_up_by_item_number(self):
        (a, first), (b, second) = self.peer(zmq.PUSH), self.peer(zmq.PUSH)
        process = self.record(f"{first},{second}", 270)
        for peer, *span in (a, 0, 100), (a, 150, 300), (b, 30, 170), (b, 200, 300):
            peer.send(tagged(*span))
        self.check(process, [np.r_[30:100, 150:170, 200:300]] * 2, [(0, 0), (70, 120), (90, 170)])

    def test_a_peer_that_starts_late_and_restarts(self):
        for kind in zmq.PUSH, zmq.REP:
            port = free_port()
            process = self.record(port, 200)
            process.stderr.readline()
            for _ in range(2):
                peer, _ = self.peer(kind, port)
                if kind == zmq.REP:
                    self.assertGreaterEqual(struct.unpack("<I", peer.recv())[0], 100)
                peer.send(tagged(0, 100))
                peer.context.destroy()
            self.check(process, np.r_[0:100, 0:100])

    def test_antennas_that_restart_with_unequal_leftovers(self):
        ports = free_port(), free_port()
        process = self.record("%d,%d" % ports, 200)
        for lengths in (100, 130), (100, 100):
            peers = [self.peer(zmq.PUSH, port)[0] for port in ports]
            for peer, n in zip(peers, lengths):
                peer.send(ramp(0, n).tobytes())
            for peer in peers:
                peer.context.destroy()
            time.sleep(0.3)
        self.check(process, [np.r_[0:100, 0:100]] * 2)

    def test_samples_that_begin_like_a_header(self):
        x = np.frombuffer(b"\xf0\x5f\1\0" + bytes(76), np.complex64)
        path = self.folder / "socket"
        process = self.record(f"ipc://{path},bind", 10)
        peer, _ = self.peer(zmq.PUSH)
        peer.connect(f"ipc://{path}")
        peer.send(x.tobytes())
        self.check(process, x)

    def test_bad_messages(self):
        for pattern, *messages in [("no whole number of cf32", [bytes(12)]), ("too many parts", [bytes(8)] * 2),
                                   ("tags is cut short", [tag_header(0, [(0, "a", 1)])[:-3]]),
                                   ("no tag header", [tagged(0, 1)], [bytes(8)]),
                                   ("limit of 32 MiB", [bytes((32 << 20) + 8)])]:
            peer, port = self.peer(zmq.PUSH)
            process = self.record(port, 1000)
            for parts in messages:
                peer.send_multipart(parts)
            self.assertRegex(self.finish(process, 2), pattern)

    def test_wrong_peers_and_addresses(self):
        self.refuses("not a ZeroMQ PUSH, PUB or REP", "rx", "--radio", f"zmq:{self.peer(zmq.PULL)[1]}")
        self.refuses("not a ZeroMQ PUSH socket", "rx", "--radio", f"zmq:{self.peer(zmq.PUB)[1]},type=pull")
        self.refuses("already in use", "tx", "--packets", 1, "--radio", f"zmq:{self.peer(zmq.PULL)[1]}")
        self.write("kept", "precious")
        for pattern, address in [("none of PORT", ""), ("none of PORT", "70000"), ("twice", "1,127.0.0.1:1"),
                                 ("push, pub or rep", "1,type=sub"), ("not a socket", "ipc://kept"),
                                 ("needs an address", "tags")]:
            self.refuses(pattern, "tx", "--packets", 1, "--radio", "zmq:" + address)
        self.refuses("each of the 2 channel", "rx", "--radio", "zmq:1", "--channels", 2)


class Sending(Peers):
    def test_each_kind_of_socket(self):
        x = self.tx(packets=3).tobytes()
        for kind, settings in (zmq.PULL, ""), (zmq.SUB, ",type=pub,key=k,tags"), (zmq.REQ, ",type=rep,tags"):
            port = free_port()
            process = self.start("tx", "--packets", 3, "--radio", f"zmq:{port}{settings}", stderr=subprocess.PIPE)
            self.assertIn(f"tcp://127.0.0.1:{port}", process.stderr.readline().decode())
            with open("/proc/net/tcp") as table:
                self.assertIn(f" 0100007F:{port:04X} 00000000:0000 0A", table.read())
            socket.create_connection(("127.0.0.1", port)).close()  # is no peer
            peer, _ = self.peer(kind, port, connect=True)
            if kind == zmq.SUB:
                peer.subscribe(b"k")
            got = b""
            while len(got) < len(x):
                if kind == zmq.REQ:
                    peer.send(struct.pack("<I", 500) if len(got) % 3 else b"\0")
                *key, message = peer.recv_multipart()
                self.assertEqual(key, [b"k"] * (kind == zmq.SUB))
                head = tag_header(len(got) // 8) if settings else b""
                self.assertEqual(message[:len(head)], head)
                if kind == zmq.REQ and len(got) % 3:
                    self.assertLessEqual(len(message), len(head) + 4000)
                got += message[len(head):]
            self.assertTrue(got == x)
            self.finish(process)

    def test_two_streams_to_our_own_receiver(self):
        payload, address = self.random.bytes(20000), f"zmq:{free_port()},{free_port()}"
        n_samples = len(self.tx("--streams", 2, data=payload)) // 2
        sender = self.start("tx", "--in", self.write("in", payload), "--streams", 2, "--radio",
                            address + ",type=pub,tags", stderr=subprocess.PIPE)
        self.assertEqual(self.rx_file("--radio", address, "--duration", n_samples / 10e6, status=0).payload, payload)
        self.finish(sender)

    def test_a_signal_ends_the_wait(self):
        for command, status in (["tx", "--packets", 1], 0), (["rx"], 2):
            process = self.start(*command, "--radio", f"zmq:{free_port()}", stderr=subprocess.PIPE)
            process.stderr.readline()
            process.send_signal(signal.SIGINT)
            self.assertNotIn("giving up", self.finish(process, status))
