"""Nothing incomplete passes for whole, and nothing of the user's is destroyed."""
import hashlib
import json
import os
import signal
import subprocess
import zlib

import numpy as np

from support import SCENARIOS, Case, Events, to_sc16

SMALL = ("--packet-size", 100)
OUTAGE = np.zeros(5000, np.complex64)


def mark(data):
    """As docs/air-interface.md has it."""
    return zlib.crc32(data) * 2654435761 % 2 ** 32 >> 25


class Transfers(Case):
    def frames(self, data, *options):
        return self.tx(*SMALL, *options, data=data).reshape(len(data) // 100, -1)

    def spliced(self, a, b):
        return self.rx(np.r_[a[:3].ravel(), OUTAGE, b[3:].ravel()], "--require-complete", status=1)

    def test_files_with_the_same_first_packet_are_told_apart(self):
        a, b = (b"H" * 100 + fill * 500 for fill in (b"1", b"2"))
        for options in ((), ("--seed", 7)):
            got = self.spliced(self.frames(a, *options), self.frames(b, *options))
            self.assertEqual([(e["first"], e["count"]) for e in got.named("missing")], [(3, None), (0, 3)])
        np.testing.assert_array_equal(self.frames(a).ravel(), self.tx(*SMALL, "--in", self.write("a", a)))

    def test_files_with_the_same_tag_fail_the_check(self):
        a = b"H" * 100 + self.random.bytes(500)
        b = next(b for b in (a[:100] + self.random.bytes(500) for _ in range(9999)) if mark(b) == mark(a))
        got = self.spliced(self.frames(a), self.frames(b))
        self.assertEqual(got.named("missing"), [])
        self.assertIn("fail their check", got.stderr)

    def test_a_pause_within_one_file_is_no_splice(self):
        for _ in range(4):
            x = self.frames(self.random.bytes(600), "--seed", 200)
            self.rx(np.r_[x[:3].ravel(), OUTAGE, x[3:].ravel()], "--require-complete", status=0)

    def test_a_slow_pipe_arrives_whole(self):
        data = self.random.bytes(600)
        tx = self.start("tx", "slow.cf32", "--in", "-", *SMALL, "--repeat", 2, stdin=subprocess.PIPE, bufsize=0)
        tx.stdin.write(data[:250])
        self.wait_for("slow.cf32", lambda path: path.stat().st_size)
        tx.communicate(data[250:])
        x = np.frombuffer(self.read("slow.cf32"), np.complex64).reshape(12, -1)
        self.assertEqual(self.rx(np.delete(x, [2, 5], 0).ravel(), "--require-complete", status=0).payload, data)

    def test_wifi_cannot_tell(self):
        got = self.rx(self.tx("--profile", "wifi", "--gap", 500, packets=2), "--profile", "wifi",
                      "--require-complete", status=1)
        self.assertEqual((len(got.good), got.summary["complete"]), (2, None))
        self.assertIn("not numbered", got.stderr)

    def test_a_failed_write_is_not_complete(self):
        self.beamloop("tx", "one.cf32", "--packets", 1)
        self.assertIs(self.events("rx", "one.cf32", "--out", "/dev/full", status=2).summary["complete"], False)

    def test_a_file_that_changes_gets_no_end(self):
        for said, change in (("shrank", lambda f: f.truncate(30000)), ("changed", lambda f: f.write(b"x" * 60000))):
            self.write("file", bytes(60000))
            tx = self.start("tx", "-", "--in", "file", stdout=subprocess.PIPE, stderr=subprocess.PIPE, bufsize=0)
            first = tx.stdout.read(8)
            with open(self.folder / "file", "r+b") as file:
                change(file)
            rest, stderr = tx.communicate()
            self.assertEqual(tx.returncode, 2)
            self.assertIn(said, stderr.decode())
            got = self.rx(np.frombuffer(first + rest, np.complex64), "--require-complete", status=1)
            self.assertIn("the last packet never came", got.stderr)

    def test_a_duration_that_cuts_a_file_is_told(self):
        send = ("tx", "x.cf32", "--in", self.write("file", bytes(9000)))
        got = self.events(*send, "--duration", 0.002)
        self.assertIs(got.summary["complete"], False)
        self.assertIn(f"ended after {got.summary['bytes']} bytes of file", got.stderr)
        self.assertIs(self.events(*send).summary["complete"], True)

    def test_each_user_needs_a_file_and_each_file_a_user(self):
        x = np.r_[self.tx("--user", 0, data=b"zero"), self.tx("--user", 1, data=b"one")]
        self.assertIn("mixes the packets of 2 users", self.rx(x, "--require-complete", status=1).stderr)
        self.rx(x, "--require-complete", "--user", 1, status=0)
        for n_users, status in ((1, 1), (2, 0), (3, 1)):
            self.beamloop("rx", "in.cf32", "--users", n_users, "--out", "u{user}", "--require-complete", status=status)

    def test_a_base_that_discards_a_file_is_not_complete(self):
        self.write("up", bytes(500))
        self.write("s.ini", "[node b]\ncommand = base --out kept --require-complete\n"
                   "[node m]\ncount = 2\ncommand = mobile --user {number} --in up\n"
                   "[link b <-> m]\nsnr_db = 25\n")
        got = self.events("run", "s.ini", "--duration", 0.8, status=1)
        self.assertEqual([e["ok"] for e in got.named("file") if e["node"] == "b"].count(False), 1)
        self.assertEqual(self.read("kept"), bytes(500))


class Guards(Case):
    def scenario(self, a, b):
        return "run", self.write("s.ini", f"[node a]\ncommand = {a}\n[node b]\ncommand = {b}\n"
                                 "[link a -> b]\nsnr_db = 20\n"), "--duration", 0.01

    def test_no_node_writes_another_nodes_input(self):
        self.beamloop("tx", "kept.sigmf-meta", "--packets", 1)
        for name in ("u1", "n.sinr.npy", "p.ini"):
            self.write(name, "[profile]\nbase = ofdm\n")
        before = {path: path.read_bytes() for path in self.folder.iterdir()}
        for a, b in (("tx --in kept.sigmf-data", "rx --record kept"), ("tx --in kept.sigmf-data", "record --out kept"),
                     ("play kept", "rx --out kept.sigmf-data"), ("play kept.sigmf-meta", "link --record kept"),
                     ("tx --in u1", "rx --users 2 --out u{user}"), ("tx --in u1", "mobile --user 1 --out u{user}"),
                     ("tx --profile mc-cdma --users 2 --in u{user}", "rx --pcap u1"), ("link --in u1", "link --out u1"),
                     ("tx --in n.sinr.npy", "rx --npy n"), ("tx --packets 1 --profile p.ini", "rx --out p.ini")):
            self.refuses("also an input", *self.scenario(a, b))
        self.assertEqual({path: path.read_bytes() for path in before}, before)

    def test_no_two_nodes_share_an_output(self):
        os.symlink("new", self.folder / "dangling")
        for a, b in (("rx --npy n", "rx --npy ./n"), ("rx --record r", "base --record r.sigmf-meta"),
                     ("link --out new", "rx --out dangling")):
            self.refuses("another output", *self.scenario(a, b))
        self.assertEqual([path.name for path in self.folder.iterdir() if path.is_file()], ["s.ini"])

    def test_quotes_keep_comment_marks_in_a_command(self):
        rx = "rx --out \"take #2\" --pcap take' ;3' ; it's ours"
        self.beamloop(*self.scenario("tx --packets 1 # it's Bob's", rx))
        self.assertEqual({path.name for path in self.folder.glob("take*")}, {"take #2", "take ;3"})
        self.refuses("not closed", *self.scenario("tx --packets 1", 'rx --out "take #2'))

    def test_old_samples_stay_if_the_metadata_cannot_be_written(self):
        stem = "r" * 240  # which leaves no room for the name of a draft
        self.write(stem + ".sigmf-data", "old")
        self.beamloop("tx", "x.cf32", "--packets", 1)
        self.beamloop("record", stem, "--radio", "file:x.cf32", status=2)
        self.beamloop("rx", "x.cf32", "--record", stem, status=2)
        self.assertEqual(self.read(stem + ".sigmf-data"), b"old")

    def test_a_hangup_keeps_a_sweeps_points(self):
        sweep = self.start("sweep", SCENARIOS / "sweep-snr.ini", "--threads", 1, "--csv", "t.csv", "--events", "e",
                           preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL))
        self.wait_for("e", lambda path: '"point"' in path.read_text())
        sweep.send_signal(signal.SIGHUP)
        self.assertEqual(sweep.wait(), 1)
        self.assertEqual(len(self.read("t.csv").splitlines()), 1 + len(Events(self.read("e").decode()).named("point")))


class Annotating(Case):
    def record(self, **changes):
        sent = self.events("tx", "air.sigmf-meta", "--packets", 3, "--gap", 3000).named("sent")
        self.write("air.sigmf-meta", json.dumps({**json.loads(self.read("air.sigmf-meta")), **changes}))
        return [frame["sample"] for frame in sent]

    def test_guesses_are_not_saved(self):
        for name in ("cap.bin", "misnamed.cf32"):
            self.write(name, to_sc16(self.tx("--gap", 500, packets=2)))
            annotate = ("rx", name, "--annotate", name + ".sigmf-meta")
            self.assertIn("is not written", self.beamloop(*annotate, status=1).stderr)
            self.beamloop(*annotate, "--format", "sc16")
            self.assertEqual(len(self.rx_file(name, "--rate", "5M").good), 2)

    def test_a_collections_hash_stays_true(self):
        self.record()
        before = self.read("air.sigmf-meta")
        self.write("all.sigmf-collection", json.dumps({"collection": {"core:streams": [
            {"name": "air", "hash": hashlib.sha512(before).hexdigest()}]}}))
        self.refuses("all.sigmf-collection holds the hash", "rx", "air", "--annotate-in-place")
        self.assertEqual(self.read("air.sigmf-meta"), before)

    def test_the_metadata_stays_within_the_limit(self):
        notes = [0] * 200000
        for _ in range(200):  # so that indenting them would take 80 MB
            notes = [notes]
        self.record(notes=notes)
        self.beamloop("rx", "air", "--annotate-in-place")
        self.assertEqual(len(json.loads(self.read("air.sigmf-meta"))["annotations"]), 3)
        self.assertEqual(len(self.rx_file("air").good), 3)

    def test_frames_after_a_gap_in_a_new_recording(self):
        starts = self.record()
        cut = starts[2] - 1000
        self.record(captures=[{"core:sample_start": 0}, {"core:sample_start": cut, "core:global_index": cut + 5000}])
        for option, name in ((["--annotate", "a.sigmf-meta"], "a"), (["--annotate-in-place"], "copy")):
            self.beamloop("rx", "air", "--record", "copy", *option)
            meta = json.loads(self.read(name + ".sigmf-meta"))
            np.testing.assert_allclose([a["core:sample_start"] for a in meta["annotations"]], starts, atol=2)
