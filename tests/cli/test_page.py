"""Reports, and the page as a browser shows it."""
import html
import json
import os
import re
import shutil
import subprocess
import threading
import time
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np

from support import SCENARIOS, Case, skip_outside_ci

START = {"event": "start", "version": 1, "command": "rx", "rate_hz": 1e6}
SUMMARY = {"event": "summary"}
HOSTILE = "</script><!--<script><img src=x onerror=\"document.body.remove()\"> é𝄞"
DATA = re.compile(r"(?<=<script id=report type=application/json>).*?(?=</script>)", re.S)


def frame(sample, sinr_db=10.0, ok=True):
    return {"event": "frame", "sample": sample, "ok": ok, "bytes": 100, "sinr_db": sinr_db}


def lines(*events):
    return "".join(json.dumps(event, ensure_ascii=False) + "\n" for event in events)


class ReportCase(Case):
    def page(self, content):
        self.stderr = self.beamloop("report", self.write("run.jsonl", content)).stderr
        return self.read("run.html").decode()

    def data(self, content):
        return json.loads(DATA.search(self.page(content))[0])


class Reports(ReportCase):
    def test_a_long_run_is_thinned_and_keeps_its_totals(self):
        n = 30000
        frames = [frame(1000 * i, 20 * i / n, ok=i % 10 > 0) for i in self.random.permutation(n).tolist()]
        history = self.data(lines(START, *frames, SUMMARY))["nodes"][0]["history"]
        self.assertTrue(512 <= len(history) <= 1024, len(history))
        totals = [sum(moment[key] for moment in history) for key in ("frames_ok", "frames_bad", "bytes")]
        self.assertEqual(totals, [27000, 3000, 2700000])
        np.testing.assert_allclose([m["sinr_db"] for m in history],
                                   [m["time_s"] * 20 / 30 for m in history], atol=0.01)

    def test_thinning_keeps_every_source(self):
        bearings = [{"event": "bearing", "time_s": i / 10, "degrees": degrees}
                    for i in range(3000) for degrees in (-20, 35)]
        history = self.data(lines(START, *bearings, SUMMARY))["nodes"][0]["history"]
        self.assertEqual({tuple(moment["degrees"]) for moment in history}, {(-20, 35)})

    def test_thinning_keeps_link_reports_evenly_spaced(self):
        reports = [{"event": "link", "time_s": i} for i in range(1000)]
        kept = self.data(lines(START, *reports, SUMMARY))["nodes"][0]["links"]
        self.assertEqual([status["link"]["time_s"] for status in kept], list(range(0, 1000, 4)))

    def test_encodings_and_line_endings(self):
        # Long enough for the reader's blocks to cut characters in two.
        note = HOSTILE + "𝄞é" * 40000
        text = lines(START, frame(0), {**SUMMARY, "note": note})
        expected = self.data(text)
        self.assertEqual(expected["summary"]["note"], note)
        for encoding in "utf-8-sig", "utf-16", "utf-16-be", "utf-32":
            for ending in "\r\n", "\r":
                self.assertEqual(self.data(text.replace("\n", ending).encode(encoding)), expected)
        piped = self.beamloop("report", "-", stdin=text.encode()).stdout
        self.assertEqual(piped, self.read("run.html"))

    def test_a_killed_run(self):
        whole, last = lines(START, frame(0)), lines(frame(5000))
        for cut in [last[:n] + ending for n in (1, 14, 19, len(last) - 2) for ending in ("", "\n")]:
            data = self.data(whole + cut)
            self.assertEqual((data["cut"], len(data["nodes"][0]["history"])), (True, 1))
            self.assertRegex(self.stderr, "(?s)cut short.*no summary")

    def test_frames_that_were_filtered_out_are_missed(self):
        self.page(lines(START, {**SUMMARY, "frames_ok": 3}))
        self.assertIn("no 'frame' events", self.stderr)

    def test_bad_input_is_named_and_harms_nothing(self):
        self.write("old.html", "kept")
        start = lines(START)
        for pattern, content in [
                ("there are no events", ""),
                ("line 1: .*version 2.*newer", lines({**START, "version": 2})),
                ("line 1: .*must be 'start'", lines(frame(0))),
                ("line 2: not a JSON event", start + "hello\n"),
                ("line 2: .*cut short", start + '{"event":\n' + lines(SUMMARY)),
                ("line 2: not a JSON event", start + '{"event": "summary",}\n'),
                ("line 2: no 'event'", start + "[]\n"),
                ("line 2: not UTF-8", start.encode() + b"\xff\n"),
                ("line 2: .*1 MiB", start + " " * (2 << 20)),
                ("line 2: .*needs a time_s", start + lines(frame("soon"))),
                ("line 2: .*beyond the limit", start + lines(frame(1e300))),
                ("line 3: a second run", start + "\r\n" + start),
                ("line 258: .*256 nodes", start + lines(*({"event": "status", "node": str(i)} for i in range(257))))]:
            self.refuses("bad.jsonl: " + pattern, "report", self.write("bad.jsonl", content), "--out", "old.html")
        self.assertEqual(self.read("old.html"), b"kept")
        self.refuses("missing.jsonl: No such file", "report", "missing.jsonl")
        self.assertFalse((self.folder / "missing.html").exists())

    def test_the_input_is_never_overwritten(self):
        text = lines(START, SUMMARY)
        (self.folder / "link").symlink_to(self.write("events.html", text))
        self.refuses("also an input", "report", "events.html")
        self.refuses("also an input", "report", "events.html", "--out", "link")
        self.assertEqual(self.read("events.html").decode(), text)


class BrowserCase(ReportCase):
    def visit(self, address, wait_ms=100):
        """Keeps the document as it is after wait_ms of the browser's virtual time."""
        chromium = shutil.which("chromium")
        if not chromium:
            skip_outside_ci("chromium is missing")
        result = subprocess.run(
            [chromium, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run",
             "--disable-background-networking", "--disable-component-update", "--disable-sync",
             *(["--no-sandbox"] if os.geteuid() == 0 else []), f"--user-data-dir={self.folder}/browser",
             "--enable-logging=stderr", f"--virtual-time-budget={wait_ms}", "--dump-dom", address],
            env=self.env, capture_output=True, text=True, timeout=120, check=True)
        self.assertNotRegex(result.stderr, "CONSOLE.*(Uncaught|Content Security Policy)")
        self.dom = re.sub(r"(?s)<script.*?</script>", "", result.stdout)
        self.cards = set(re.findall(r'<section id="(\w+)"(?![^>]*hidden)', self.dom))
        self.plots = re.findall(r'<canvas[^>]*aria-label="([^"]*)"', self.dom)

    def open_report(self, content):
        self.page(content)
        self.visit((self.folder / "run.html").as_uri())

    def text(self, name):
        inside = re.search(rf'(?s)<(\w+) id="{name}"[^>]*>(.*?)</\1>', self.dom)[2]
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", inside)).split())


class BrowserReports(BrowserCase):
    def test_a_run_without_status_events(self):
        events = self.rx(self.air(self.tx(packets=12), antennas=2))
        events.summary["diagnosis"] = [{"cause": "<b>", "message": HOSTILE}]
        self.open_report(lines(*(event for event in events.all if event["event"] != "status")))
        self.assertAlmostEqual(float(self.text("value")), np.mean([f["sinr_db"] for f in events.frames]), delta=0.06)
        self.assertIn("Good frames 12 Bad frames 0 Received 12 kB", self.text("tiles"))
        self.assertEqual(self.cards, {"hero", "sinr", "diagnosis", "numbers", "antennas", "throughput", "errors",
                                      "carrier", "summary"})
        self.assertEqual(self.text("findings"), "<b> : " + HOSTILE)
        self.assertNotIn("<img", self.dom)

    def test_losses_stand_in_the_verdict(self):
        events = self.rx(self.tx(packets=12).reshape(12, -1)[1::2].ravel())
        self.open_report(lines(*events.all[:-1]))
        self.assertIn("Bad frames 0 Missing packets 6", self.text("tiles"))
        events.summary.update(passed=True, frames_bad=7)
        self.open_report(lines(*events.all))
        self.assertEqual(self.text("state"), "Report: 7 of 13 frames bad, 6 packets missing")

    def test_a_cell(self):
        self.beamloop("run", SCENARIOS / "cell-small.ini", "--duration", 1, "--events", "cell.jsonl",
                      "--set", "base.command=base --in /dev/zero")
        self.open_report(self.read("cell.jsonl"))
        self.assertLessEqual({"user_sinr", "user_up", "user_down", "allocation"}, self.cards)
        self.assertEqual(self.plots.count("kbit/s against Seconds: User 0; User 1; User 9"), 2)
        self.assertIn("Downlink MCS", self.text("users"))

    def test_tracks(self):
        self.open_report(lines({**START, "command": "doa"}, *(
            {"event": "bearing", "time_s": i, "track": track, "degrees": degrees}
            for i in range(3) for track, degrees in ((4, -20), (7, 35))), SUMMARY))
        self.assertEqual(self.plots, ["Bearings: −20.0°, 35.0°", "Degrees against Seconds: Track 4; Track 7"])

    def test_a_sweep(self):
        self.beamloop("sweep", SCENARIOS / "sweep-snr.ini", "--set", "max_trials=2", "--set", "snr_db=-4, 8",
                      "--events", "sweep.jsonl")
        self.open_report(self.read("sweep.jsonl"))
        self.assertIn("SINR (dB) against SNR per antenna (dB): mcs qpsk-1/2; mcs 16qam-1/2", self.plots)
        self.assertEqual(self.dom.count("<tr>"), 1 + 4)
        self.assertIn("No errors: the rate is below this bound", self.dom)


class BrowserLive(BrowserCase):
    def watch(self, statuses, wait_ms, history=()):
        """Serves each of the lists of nodes once, and then hangs up on every request."""
        page, answers = DATA.sub("", self.page(lines(START))).encode(), iter(statuses)

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                nodes = next(answers, None) if self.path == "/status.json" else None
                if self.path == "/history.json":
                    self.send_response(200)
                    self.end_headers()
                    self.wfile.write(json.dumps({"statuses": history}).encode())
                elif nodes or self.path == "/":
                    self.send_response(200)
                    self.end_headers()
                    self.wfile.write(json.dumps({"nodes": nodes}).encode() if nodes else page)

            def log_message(self, *arguments):
                pass

        server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        self.addCleanup(server.server_close)
        self.addCleanup(server.shutdown)
        self.visit(f"http://127.0.0.1:{server.server_port}/", wait_ms)

    def test_aiming(self):
        sinrs_db = [18] * 5 + [10] * 17 + [14] * 8
        self.watch([[{"command": "tx", "time_s": i, "node": HOSTILE},
                     {"command": "rx", "time_s": i, "node": "receiver", "frames_ok": i + 1, "sinr_db": sinr_db}]
                    for i, sinr_db in enumerate(sinrs_db)], wait_ms=7000)
        self.assertEqual([self.text(name) for name in ("state", "value", "trend", "best", "nodes")],
                         ["● Live", "14.0", "▲ 4.0 dB better", "Best so far 18.0 dB", HOSTILE + " receiver"])
        self.assertEqual(self.cards, {"hero", "sinr", "numbers"})

    def test_a_link_and_its_history_are_there_at_once(self):
        way = {"bits_per_s": 2e6, "mcs": "qpsk-1/2", "streams": 2, "sinr_db": 9, "loss": 0.25}
        history = [{"command": "link", "time_s": i, "frames_ok": i + 1, "sinr_db": 20 if i < 25 else 10,
                    "stream_sinr_db": [8, 12], "spectrum_dbfs": [-60, -40],
                    "link": {"time_s": i, "up": True, "rx": way, "tx": {**way, "streams": 1}}} for i in range(30)]
        now = {**history[-1], "mcs": "qpsk-1/2", "constellation": [1, 1], "constellation_mcs": ["16qam-1/2"]}
        self.watch([[now]], wait_ms=100, history=history)
        self.assertEqual([self.text("trend"), self.text("best")], ["▼ 10.0 dB worse", "Best so far 20.0 dB"])
        self.assertIn("In 2 Mbit/s qpsk-1/2 2 9.0 dB 25.0% Out 2 Mbit/s qpsk-1/2 1", self.text("directions"))
        self.assertLessEqual({"dB against Seconds: Stream 0; Stream 1", "Mbit/s against Seconds: In; Out"},
                             set(self.plots))
        self.assertIn("waterfall", self.cards)
        self.assertTrue(self.text("constellation").endswith("16qam-1/2"))

    def test_frames_stop_and_then_the_program(self):
        status = {"command": "rx", "frames_ok": 1, "sinr_db": 9, "cfo_hz": None, "antennas": None}
        self.watch([[{**status, "time_s": i}] for i in range(15)], wait_ms=4500)
        self.assertEqual([self.text("state"), self.text("trend")], ["✕ No connection", "✕ No frames"])

    def test_a_real_receiver(self):
        process = self.start("rx", "-", "--channels", 2, "--monitor", 0, stdin=subprocess.PIPE,
                             stderr=subprocess.PIPE)
        address = next(found[0] for line in process.stderr if (found := re.search(r"http://\S+", line.decode())))
        samples = self.air(self.tx(packets=4), antennas=2).T.astype(np.complex64).tobytes()
        for _ in range(1000):
            process.stdin.write(samples)
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address + "status.json") as answer:
                if any(node.get("constellation") for node in json.load(answer)["nodes"]):
                    break
            time.sleep(0.05)
        self.visit(address)
        self.assertEqual(self.text("state"), "● Live")
        self.assertGreater(float(self.text("value")), 18)
        self.assertLessEqual({"spectrum", "antennas", "constellation", "subcarriers", "response", "impulse"},
                             self.cards)
        self.assertNotIn("pattern", self.cards)  # no array was given
        self.assertIn("dB against Subcarrier: Combined; Best antenna", self.plots)
