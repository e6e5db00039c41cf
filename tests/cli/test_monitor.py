"""--monitor, the status event and the terminal's line."""
import http.client
import json
import os
import pty
import re
import signal
import socket
import subprocess
import time

import numpy as np

from support import SCENARIOS, Case, Events


def get(port, path="/status.json", method="GET", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    try:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response, response.read()
    finally:
        connection.close()


def wave(degrees, antennas=4):
    return np.exp(1j * np.pi * np.arange(antennas) * np.sin(np.radians(degrees)))[:, None]


class Served(Case):
    def serve(self, *arguments, **options):
        process = self.start(*arguments, "--monitor", 0, stderr=subprocess.PIPE, **options)
        for line in process.stderr:
            if found := re.search(rb"Monitor: http://127.0.0.1:(\d+)/", line):
                return process, int(found[1])
        self.fail("no URL was printed")

    def until(self, port, enough, meanwhile=lambda: None):
        deadline = time.monotonic() + 60
        while not enough(nodes := json.loads(get(port)[1])["nodes"]):
            self.assertLess(time.monotonic(), deadline, nodes)
            meanwhile()
            time.sleep(0.03)
        return nodes

    def finish(self, process):
        stderr = process.communicate(timeout=60)[1].decode()
        self.assertNotRegex(stderr, "Sanitizer|runtime error")
        return process.returncode


class ServerThreads(Served):
    def test_a_fault_shows_and_clears_while_a_client_is_stuck(self):
        x = self.air(self.tx(packets=2)).astype(np.complex64)
        process, port = self.serve("rx", "-", "--events", "events", stdin=subprocess.PIPE)
        stuck = socket.socket()
        self.addCleanup(stuck.close)
        stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stuck.connect(("127.0.0.1", port))
        stuck.sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n" * 50)
        sent = []

        def send(samples):
            process.stdin.write(samples.tobytes())
            process.stdin.flush()
            sent.append(samples is x)

        swapped = x.conj()
        status, = self.until(port, lambda n: n[0]["diagnosis"], lambda: send(swapped))
        self.assertEqual(status["diagnosis"][0]["cause"], "iq-swapped")
        status, = self.until(port, lambda n: not n[0]["diagnosis"] and n[0].get("constellation"),
                             lambda: send(x))
        self.assertAlmostEqual(status["sinr_db"], 20, delta=2.5)
        self.assertFalse(status["ended"])
        self.assertEqual(self.finish(process), 0)
        got = Events(self.read("events").decode())
        self.assertEqual((got.summary["samples"], got.summary["frames_ok"]),
                         (len(sent) * x.size, 2 * sum(sent)))
        self.assertEqual([s["ended"] for s in got.named("status")[-2:]], [False, True])

    def test_only_reading_from_this_computer_is_allowed(self):
        process, port = self.serve("rx", "-", stdin=subprocess.PIPE)
        response, page = get(port, "/")
        self.assertIn(b"status.json", page)
        self.assertRegex(response.getheader("Content-Security-Policy"),
                         "default-src 'none'.*connect-src 'self'")
        self.assertEqual([get(port, Host="localhost:1")[0].status, get(port, "/x")[0].status,
                          get(port, Host="127.0.0.1.example")[0].status,
                          get(port, method="POST")[0].status], [200, 404, 403, 405])
        self.write("in.cf32", bytes(8000))
        self.write("kept", "old")
        self.refuses("is in use", "rx", "in.cf32", "--out", "kept", "--monitor", port)
        self.refuses("is in use", "run", SCENARIOS / "jammed.ini", "--events", "kept",
                     "--monitor", port)
        self.assertEqual(self.read("kept"), b"old")
        for address in "65536", "http", ":80", "127.0.0.1:":
            self.refuses("not PORT or HOST:PORT", "rx", "in.cf32", "--monitor", address)


class Status(Served):
    def test_run_shows_a_cell(self):
        process, port = self.serve("run", SCENARIOS / "cell-small.ini", "--duration", 600)
        base, *mobiles = self.until(port, lambda n: len(n) == 4 and len(n[0].get("users", [])) == 3
                                    and all(node.get("constellation") for node in n))
        self.assertAlmostEqual(mobiles[0]["sinr_db"], 19, delta=6)
        self.assertTrue(base["constellation_mcs"] and base["allocation"]["users"])
        past = [s for s in json.loads(get(port, "/history.json")[1])["statuses"] if s["node"] == "base"]
        self.assertEqual(past[0]["time_s"], 0)
        self.assertIn(base["time_s"], [s["time_s"] for s in past])
        self.assertEqual((base["node"], len(base["antennas"])), ("base", 4))
        self.assertIn(9, [user["user"] for user in base["users"]])
        self.assertAlmostEqual(np.mean(np.square(base["constellation"])), 0.55, delta=0.2)
        process.send_signal(signal.SIGINT)
        self.finish(process)

    def test_the_last_status_shows_the_scene_for_any_threads_and_blocks(self):
        x = self.tx(packets=6)
        y = wave(20) * x + wave(-35) * self.noise(len(x), db=10) + self.noise(4, len(x), db=-15)
        got = self.rx(y, "--threads", 1)
        status = got.all[-2]
        self.assertEqual(got.named("status"), [status])
        self.assertEqual(self.rx(y, "--threads", 4, "--block", 333).all[-2], status)
        self.assertEqual((status["frames_ok"], status["samples"]), (6, len(x)))
        self.assertAlmostEqual(status["antennas"][0]["level_dbfs"],
                               10 * np.log10(np.var(y[0])), delta=0.5)
        self.assertLess(status["pattern_db"][90 - 35], -25)
        self.assertGreater(status["pattern_db"][90 + 20], -1)
        self.assertAlmostEqual(np.mean(status["subcarrier_sinr_db"]), 21, delta=2.5)
        self.assertAlmostEqual(np.mean(status["subcarrier_antenna_sinr_db"]), -9, delta=2.5)
        self.assertAlmostEqual(np.mean(np.abs(status["constellation"])), 0.707, delta=0.03)

    def test_an_echo_shows_in_both_responses(self):
        x = self.tx(packets=2)
        status = self.rx(x + 0.5 * np.roll(x, 8) + self.noise(len(x), db=-30)).all[-2]
        echo = np.exp(-2j * np.pi * 8 * np.array(status["channel_subcarriers"]) / 256)
        np.testing.assert_allclose(status["channel_db"][0], 20 * np.log10(abs(1 + 0.5 * echo)), atol=1.5)
        levels_db = np.interp([0, 0.8, 0.4, -0.8], status["impulse_delays_us"], status["impulse_db"])
        np.testing.assert_allclose(levels_db[:2], [0, -6], atol=1)
        self.assertLess(max(levels_db[2:]), -25)

    def test_doa_shows_a_tone_in_frequency_and_bearing(self):
        tone = 0.1 * np.exp(2j * np.pi * 16 / 128 * np.arange(40000))
        y = wave(-24) * tone + self.noise(4, len(tone), db=-25)
        self.write("in.cf32", y.T.astype(np.complex64).tobytes())
        status = self.events("doa", "in.cf32", "--channels", 4, "--array", "ula:4:0.5").all[-2]
        spectrum = np.array(status["antennas"][3]["spectrum_dbfs"])
        self.assertEqual((spectrum.argmax(), np.argmax(status["pattern_db"])), (64 + 16, 90 - 24))
        self.assertAlmostEqual(status["tracks"][0]["degrees"], -24, delta=0.5)
        self.assertAlmostEqual(np.sum(10 ** (spectrum / 10)), 0.01, delta=0.001)

    def test_the_demo_keeps_its_three_receivers_on_show(self):
        process, port = self.serve("demo", stdout=subprocess.DEVNULL)
        nodes = self.until(port, lambda n: len(n) == 3 and n[2]["ended"])
        self.assertEqual([node["frames_ok"] > 0 for node in nodes], [False, False, True])
        process.send_signal(signal.SIGINT)
        self.assertEqual(self.finish(process), 0)


class Terminal(Case):
    def on_terminal(self, *arguments):
        """Holds the end of the input back until a line has been drawn, or would have been."""
        x = self.tx(packets=4)
        self.env["TERM"] = "xterm"
        ours, theirs = pty.openpty()
        self.addCleanup(os.close, ours)
        process = self.start("rx", "-", "--duration", 2 * len(x) / 10e6, *arguments,
                             stdin=subprocess.PIPE, stderr=theirs)
        os.close(theirs)
        process.stdin.write(x.tobytes())
        process.stdin.flush()
        seen = b""
        if arguments:
            time.sleep(0.35)
        while not arguments and b" 50% " not in seen:
            seen += os.read(ours, 4096)
        process.stdin.close()
        try:
            while more := os.read(ours, 4096):
                seen += more
        except OSError:  # how Linux says that the other end has closed
            pass
        return seen.decode()

    def test_the_line_leaves_the_messages_whole(self):
        seen = self.on_terminal()
        self.assertRegex(seen, r"\[#{8} {8}\]  50% 0.0 s, \d good")
        screen = []
        for row in seen.split("\n"):
            shown = ""
            for part in row.split("\r"):
                before, wiped, after = part.partition("\033[K")
                shown = before + after if wiped else before + shown[len(before):]
            screen.append(shown)
        plain = self.beamloop("rx", "-", stdin=self.tx(packets=4).tobytes()).stderr
        self.assertEqual("\n".join(screen), plain)
        self.assertEqual(self.on_terminal("--quiet"), "")
