"""`link` on the virtual air, whose clock waits, so that every figure is in air time."""
import os
import signal
import socket
import subprocess

from support import BUILD, SCENARIOS, Case, Events, skip_outside_ci

FLAT = "fading = none\ntau = 0\n"
TUNING = ("--freq 2.41G --tx-freq 2.47G", "--freq 2.47G --tx-freq 2.41G")


class Ends(Case):
    def scenario(self, link, a="", b="", antennas=1, duration=3, more="", node=""):
        return self.write("s.ini", f"""[scenario]\nduration = {duration}
[node a]\nantennas = {antennas}\nppm = 2\ncommand = link {TUNING[0]} {a}\n{node}
[node b]\nantennas = {antennas}\nppm = -3\ncommand = link {TUNING[1]} {b}
[link a <-> b]\n{link}\n{more}""")

    def run_link(self, *arguments, status=0, **options):
        events = self.events("run", self.scenario(*arguments, **options), status=status)
        events.ends = events.named("node-summary")
        return events

    def files(self, size):
        for name in "ab":
            self.write(name, self.random.bytes(size))
        return {"a": "--in a --out from-b", "b": "--in b --out from-a"}

    def assert_copied(self):
        self.assertEqual((self.read("from-a"), self.read("from-b")), (self.read("a"), self.read("b")))
        self.assertEqual(list(self.folder.glob("*.part*")), [])


class Rates(Ends):
    def test_with_no_data_it_measures_itself(self):
        for link, antennas, mbps in (("snr_db = 2.2", 1, 5), ("snr_db = 30", 1, 30),
                                     ("snr_db = 33\ncables = 0>0, 1>1", 2, 55)):
            events = self.run_link(FLAT + link, antennas=antennas, duration=0.21)
            self.assertNotIn("beamloop:", events.stderr)
            for report in (e for e in events.named("link") if e["time_s"] > 0.15):
                self.assertGreater(min(report[way]["bits_per_s"] for way in ("tx", "rx")), mbps * 1e6)
                self.assertEqual(report["tx"]["streams"], antennas)
                self.assertLess(report["round_trip_s"], 0.01)
            self.assertIn("link", events.named("status")[-1])

    def test_a_splitter_gets_one_stream(self):
        events = self.run_link(FLAT + "snr_db = 20\ncables = 0>0, 0>1, 1>0, 1>1", antennas=2, duration=0.1)
        self.assertEqual([end["tx"]["streams"] for end in events.ends], [1, 1])

    def test_files_are_whole_through_fading_an_interferer_and_an_outage(self):
        jammer = "[interferer j]\nstart_s = 0.04\n[link j -> a]\nsnr_db = 35\n[link j -> b]\nsnr_db = 35\n"
        events = self.run_link("snr_db = 18\ntau = 1\ndoppler_hz = 10", **self.files(300_000), antennas=2, more=jammer,
                               node="outage_at_s = 0.08\noutage_s = 0.25")
        self.assert_copied()
        self.assertEqual([len(events.named(name)) for name in ("up", "down", "restarted")], [4, 2, 0])


class Files(Ends):
    def test_the_example_and_an_empty_file(self):
        self.write("near.txt", b"")
        self.write("far.txt", b"text")
        self.beamloop("run", SCENARIOS / "link.ini",
                      "--set", "near.command=link --freq 2.41G --tx-freq 2.47G --in near.txt --out from-far.txt",
                      "--set", "far.command=link --freq 2.47G --tx-freq 2.41G --in far.txt --out from-near.txt")
        self.assertEqual((self.read("from-near.txt"), self.read("from-far.txt")), (b"", b"text"))

    def test_a_file_that_is_cut_short_leaves_the_old_one(self):
        self.write("from-a", b"old")
        events = self.run_link("snr_db = 20", **self.files(2_000_000), duration=0.06, status=1)
        self.assertEqual(self.read("from-a"), b"old")
        self.assertEqual([path.name for path in self.folder.glob("from-*")], ["from-a"])
        self.assertEqual([end["complete"] for end in events.ends], [False, False])

    def test_a_file_that_is_not_kept_or_not_sent_fails(self):
        self.write("a", b"data")
        stderr = self.run_link("snr_db = 20", a="--in a --out copy", b="--out -x", status=1).stderr
        self.assertIn("no file came", stderr)
        self.assertIn("did not keep our file", self.run_link("snr_db = 20", a="--in a", b="--in a", status=1).stderr)

    def test_it_says_why_it_never_came_up(self):
        self.assertIn("another --name", self.run_link("snr_db = 20", a="--name x", duration=0.05, status=1).stderr)
        self.assertIn("No preamble", self.run_link("snr_db = -25", duration=0.05, status=1).stderr)

    def test_refusals(self):
        self.write("a", b"data")
        self.refuses("uhd: or air:", "link", "--radio", "file:a")
        self.refuses("give both", "link", "--radio", "uhd:type=beamloop", "--freq", "2.4G")
        for pattern, options in (("also an input", "--in a --out ./a"), ("cannot write", "--out no/such"),
                                 ("as many outputs", "--streams 2"), ("ofdm or ofdm-fast", "--profile wifi"),
                                 ("to itself", "--udp 7001,7001")):
            self.refuses(pattern, "run", self.scenario("snr_db = 20", a=options))
        self.assertEqual(self.read("a"), b"data")


class Processes(Ends):
    def join(self, index, *options, **more):
        return self.start("link", "--radio", "air:lab/" + "ab"[index], *TUNING[index].split(), *options, **more)

    def test_an_end_may_be_killed_and_start_again(self):
        self.files(1_500_000)
        self.start("air", self.scenario("snr_db = 30", duration=1000), "--name", "lab")
        a = self.join(0, "--in", "a", "--out", "from-b", stderr=subprocess.PIPE)
        b = self.join(1, "--in", "b", "--out", "from-a")
        self.wait_for("from-b.part", lambda path: path.stat().st_size)
        b.send_signal(signal.SIGINT)
        self.assertEqual(b.wait(30), 1)
        b = self.join(1, "--in", "b", "--out", "from-a")
        self.assertEqual((b.wait(100), a.wait(100)), (0, 0))
        self.assertIn(b"has restarted", a.stderr.read())
        self.assert_copied()

    def test_datagrams_go_both_ways_in_order(self):
        near, far = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))
        for sock in (near, far):
            self.addCleanup(sock.close)
            sock.bind(("127.0.0.1", 0))
            sock.settimeout(60)
        self.start("air", self.scenario("snr_db = 12", duration=1000), "--name", "lab")
        a = self.join(0, "--udp", "0", stderr=subprocess.PIPE)
        self.join(1, "--udp", f"0,{far.getsockname()[1]}")
        port = int(a.stderr.readline().split()[-1].strip(b"."))
        sent = [self.random.bytes(size) for size in (0, 1, 8192, *range(100, 1500, 100))]
        for data in sent:
            near.sendto(data, ("127.0.0.1", port))
        for data in sent:
            received, sender = far.recvfrom(9000)
            self.assertEqual(received, data)
            far.sendto(data[::-1], sender)
        self.assertEqual([near.recv(9000)[::-1] for _ in sent], sent)


class Usrp(Ends):
    def test_frames_back_to_back_through_the_uhd_library(self):
        if not (BUILD / "uhd-modules").exists():
            skip_outside_ci("the virtual USRP was not built")
        self.start("air", self.scenario(FLAT + "snr_db = 33\ncables = 0>0, 1>1", antennas=2), "--name", "lab")
        apart = ["unshare", "--net", *(["--map-root-user"] if os.geteuid() else [])]
        ends = [self.start("link", "--radio", f"uhd:type=beamloop,air=lab,node={node}", *tuning.split(),
                           "--channels", 2, "--tx-gain", 0, "--gain", 30, "--duration", 0.22, "--events", node,
                           prefix=apart)
                for node, tuning in zip("ab", TUNING)]
        self.assertEqual([end.wait(100) for end in ends], [0, 0])
        report = Events(self.read("a").decode()).named("link")[1]
        self.assertGreater(min(report[way]["bits_per_s"] for way in ("tx", "rx")), 55e6)
