"""The cell against a clock that does not wait. Nothing here depends on being in time: a busy
computer only makes these slower. The figures by the wall clock come from `make soak`."""
import fcntl
import os
import re
import signal
import subprocess
import threading

from support import BUILD, Case, Events

# At a quarter of the usual rate, so that a program under a sanitizer keeps up.
SLOW = ["--set", "symbol_rate=1000", "--set", "frame_symbols=25", "--set", "blocks=2"]
AIR = """[scenario]
rate = 348k
paced = yes
[node base]
rx_antennas = 2
tx_antennas = 1
[node mobile]
[link mobile -> base]
snr_db = 30
[link base -> mobile]
snr_db = 30
"""


class Paced(Case):
    def start_cell(self, base, mobile, **mobile_options):
        self.write("up", self.random.bytes(300))
        self.write("down", self.random.bytes(9000))
        self.start("air", self.write("s.ini", AIR), "--name", "lab")
        return (self.start("base", "--radio", "air:lab/base", *SLOW, "--in", "down", "--out", "up-copy", *base,
                           stderr=subprocess.PIPE),
                self.start("mobile", "--radio", "air:lab/mobile", *SLOW, "--in", "up", "--require-complete", *mobile,
                           stderr=subprocess.PIPE, **mobile_options))

    def finish(self, base, mobile):
        """Returns what both said."""
        said = [mobile.communicate(timeout=60)[1].decode()]
        base.send_signal(signal.SIGINT)
        said.insert(0, base.communicate(timeout=30)[1].decode())
        self.assertEqual((base.returncode, mobile.returncode), (0, 0), said)
        self.assertNotRegex("".join(said), "Sanitizer|runtime error")
        self.assertEqual(self.read("up-copy"), self.read("up"))
        return said

    def small_pipe(self, name):
        os.mkfifo(self.folder / name)
        reader = os.open(self.folder / name, os.O_RDONLY | os.O_NONBLOCK)
        fcntl.fcntl(reader, fcntl.F_SETPIPE_SZ, 4096)
        os.set_blocking(reader, True)
        return self.enterContext(open(reader, "rb"))

    def read_until(self, process, text):
        said = ""
        while text not in said:
            line = process.stderr.readline().decode()
            self.assertTrue(line, said)
            said += line


class BlockedOutputsThreads(Paced):
    def test_the_cell_outlives_unread_events_and_an_unread_file(self):
        events, out = self.small_pipe("events"), self.small_pipe("out")
        base, mobile = self.start_cell(["--events", "events", "--threads", 2, "--monitor", 0], ["--out", "out"])
        watchdog = threading.Timer(60, lambda: (base.kill(), mobile.kill()))
        watchdog.start()
        self.addCleanup(watchdog.cancel)
        self.read_until(mobile, "out is not being read")
        self.read_until(base, "events is not being read")
        lines = []
        reader = threading.Thread(target=lambda: lines.append(events.read()))
        reader.start()
        self.assertEqual(out.read(), self.read("down"))
        self.finish(base, mobile)
        reader.join()
        summary = Events(lines[0].decode()).summary
        self.assertEqual((summary["events_dropped"], summary["users"]), (0, 1))
        self.assertLess(summary["least_slack_s"], 0.05)


class RealTimeMemory(Paced):
    def test_no_real_time_thread_allocates_locks_or_touches_a_file(self):
        self.env["LD_PRELOAD"] = str(BUILD / "tests/real_time.so")
        more = ["--events", "base.jsonl", "--threads", 2, "--record", "x", "--monitor", 0]
        said = self.finish(*self.start_cell(more, ["--out", "down-copy", "--events", "mobile.jsonl"]))
        for text, n_threads in zip(said, [3, 2]):
            self.assertEqual(re.search("real-time threads.*", text)[0],
                             f"real-time threads: {n_threads}, allocations: 0, locks: 0, transfers: 0")
