"""What users stored with the release, and its options, events and routes. See tests/release/fixtures.py."""
import csv
import json
import re
import shlex
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

import test_monitor
from support import ROOT, Case, Events

sys.path.append(str(ROOT / "tests/release"))
import fixtures  # noqa: E402

# A start event holds the settings that a run has read. These two tell of the build instead.
OF_THE_BUILD = ("beamloop", "simd")


def kinds(value, path, found):
    """Adds the JSON type of a value, and those of all within it, to found[path]."""
    if value is not None:
        found[path].add(type(value))
    found.setdefault(path, set())
    for key, item in value.items() if isinstance(value, dict) else ():
        kinds(item, f"{path}.{key}", found)
    for item in value if isinstance(value, list) else ():
        kinds(item, f"{path}[]", found)
    return found


def fields(events):
    found = defaultdict(set)
    for event in events:
        # Whether a run has anything to diagnose is no part of the format.
        kinds({**event, "diagnosis": []} if "diagnosis" in event else event, event["event"], found)
    return found


def pick(events, *keys):
    return [{key: event.get(key) for key in keys} for event in events]


class Stored(Case):
    @classmethod
    def setUpClass(cls):
        folder = tempfile.TemporaryDirectory()
        cls.addClassCleanup(folder.cleanup)
        cls.stored = Path(folder.name)
        fixtures.unpack(fixtures.HERE / "files.tar.xz", cls.stored)
        fixtures.unpack(fixtures.ARCHIVE, cls.stored)

    def setUp(self):
        super().setUp()
        self.folder = self.stored

    def released(self, name):
        return Events(self.read(f"events/{name}.jsonl").decode())

    def assert_keeps_fields(self, old, new):
        now = fields(new)
        for path, types in fields(old).items():
            self.assertIn(path, now)
            if path == "summary.complete" and new[0].get("profile") == "wifi":
                continue  # it is null where nothing can tell
            self.assertTrue(not types or now[path] == types, f"{path} was {types}, and is {now[path]}")

    def repeat(self, name, line=None):
        """Returns the release's events and today's, which have the same settings, fields and types."""
        old, new = self.released(name), self.events(*shlex.split(line or fixtures.READING[name]), status=(0, 1))
        self.assert_keeps_fields(old.all, new.all)
        for was, now in zip(*(e.named("start") + e.named("node-start") for e in (old, new)), strict=True):
            settings = [key for key in was if key not in OF_THE_BUILD]
            self.assertEqual(pick([now], *settings), pick([was], *settings))
        return old, new

    def assert_close(self, old, new, key, tolerance):
        np.testing.assert_allclose([e[key] for e in new], [e[key] for e in old], rtol=0, atol=tolerance, err_msg=key)


class Recordings(Stored):
    def assert_whole(self, name):
        old, new = self.repeat(name)
        self.assertEqual(self.read("payload"), fixtures.NOTE)
        self.assertEqual(new.summary["samples"], old.summary["samples"])
        keys = ("ok", "user", "seq", "last", "frame", "bytes", "mcs", "samples", "fcs", "tx_branches")
        self.assertEqual(pick(new.frames, *keys), pick(old.frames, *keys))
        self.assert_close(old.frames, new.frames, "sample", 2)
        self.assert_close(old.frames, new.frames, "cfo_hz", 50)

    def test_each_profile_scheme_and_sample_format_gives_its_payload(self):
        for name in (name for name in fixtures.READING if name.startswith("rx-")):
            with self.subTest(name):
                self.assert_whole(name)

    def test_a_base_replays_its_uplink(self):
        self.assert_whole("base")
        self.assert_whole("base-mc-cdma")

    def test_frames_that_are_not_delivered_are_still_told_of(self):
        for name in ("other-user", "cut-off"):
            old, new = self.repeat(name)
            keys = ("event", "status", "seq", "first", "count", "bit_errors")
            self.assertEqual(pick(new.all, *keys), pick(old.all, *keys))


class Transmitter(Stored):
    def test_it_sends_the_same_samples(self):
        """Some read a stored profile, array, transmit calibration or file of events."""
        for name in fixtures.RECORDINGS:
            with self.subTest(name):
                self.repeat(f"tx-{name}", fixtures.sending(name, "today"))
                old, new = (np.frombuffer(self.read(f"{stem}.sigmf-data"), "<i2") for stem in (name, "today"))
                self.assertEqual(len(new), len(old))
                # Other kernels and compilers round differently, by one step of the 16 bits at most.
                self.assertLessEqual(abs(new.astype(int) - old).max(), 1)


class Calibrations(Stored):
    def test_the_receive_chains_are_undone(self):
        _, new = self.repeat("doa")
        np.testing.assert_allclose(new.summary["degrees"], [-30], atol=0.3)
        self.assertGreater(new.summary["confidences"][0], 0.99)

    def test_the_radio_delay_is_taken_out_of_the_timing_advance(self):
        old, new = self.repeat("delay")
        self.assert_close(old.named("join"), new.named("join"), "advance_us", 0.5)


class Scenarios(Stored):
    def test_each_example_starts_the_same_nodes(self):
        for name in (name for name in fixtures.READING if name.startswith("start-")):
            with self.subTest(name):
                self.repeat(name)

    def test_their_radios_and_links_are_the_same(self):
        for name, event, tolerances in (("calibrate", "channel", {"phase_deg": 1, "delay_samples": 0.02}),
                                        ("calibrate-transmit", "channel", {"phase_deg": 1, "delay_samples": 0.02}),
                                        ("jammed", "frame", {"cfo_hz": 300, "antenna_sinr_db": 2}),
                                        ("loopback", "node-summary", {"delay_samples": 0.1})):
            old, new = self.repeat(name, fixtures.WRITING[name])
            for key, tolerance in tolerances.items():
                self.assert_close(old.named(event), new.named(event), key, tolerance)


class EventFields(Stored):
    def test_of_the_cell(self):
        for name in (name for name in fixtures.WRITING if name.startswith("cell")):
            with self.subTest(name):
                self.repeat(name, fixtures.WRITING[name])

    def test_of_record_sweep_and_automatic_gain(self):
        self.repeat("record", fixtures.WRITING["record"])
        self.repeat("sweep")
        self.repeat("gain")

    def test_stored_events_open_as_a_report(self):
        for name in ("rx-jammed", "cut-off", "base", "cell", "doa", "loopback", "sweep"):
            with self.subTest(name):
                self.assertEqual(self.beamloop("report", f"events/{name}.jsonl", "--out", "page", "--quiet").stderr, "")
                shown = json.loads(re.search(r"type=application/json>(.*?)</script>", self.read("page").decode())[1])
                old = self.released(name)
                self.assertEqual(shown["summary"], old.summary)
                steps = [step for node in shown["nodes"] for step in node["history"]]
                self.assertEqual(sum(step.get("frames_ok") or 0 for step in steps), len(old.good))
                self.assertEqual(pick(shown["points"], "at", "per"), pick(old.named("point"), "at", "per"))


class Sweeps(Stored):
    def rows(self, name):
        return list(csv.DictReader(self.read(name).decode().splitlines()))

    def sweep(self, scenario, *options):
        self.beamloop(*fixtures.sweeping(scenario.relative_to(self.folder)).split(), *options, "--csv", "today.csv")
        return self.rows("today.csv")

    def assert_keeps_rows(self, old, new):
        self.assertEqual(pick(new, *old[0]), old)

    def test_the_shards_of_every_example_merge(self):
        """A shard names its sweep by a hash of all settings, so the scenario too has been read as it was."""
        scenarios = fixtures.sweep_scenarios(self.folder)
        self.assertGreater(len(scenarios), 50)
        for scenario in scenarios:
            with self.subTest(scenario.stem):
                merged = self.sweep(scenario, "--merge", *(f"sweeps/{scenario.stem}.{n}.csv" for n in (1, 2)))
                self.assert_keeps_rows(self.rows(f"sweeps/{scenario.stem}.csv"), merged)

    def test_a_whole_table_opens(self):
        table = self.sweep(self.folder / fixtures.SCENARIOS / "sweep-snr.ini", "--merge", "sweeps/sweep-snr.csv")
        self.assert_keeps_rows(self.rows("sweeps/sweep-snr.csv"), table)

    def test_an_old_shard_merges_with_a_new_one(self):
        scenarios = {path.stem: path for path in fixtures.sweep_scenarios(self.folder)}
        for name in ("sweep-snr", "sweep-mc-cdma", "kapoor-1999-combining", "deng-2003-snr", "hu-2006-combiners",
                     "hu-2006-downlink-schemes", "zong-1998-tracker-step"):
            with self.subTest(name):
                new = self.sweep(scenarios[name], "--shard", "2/2")
                self.write("new.csv", self.read("today.csv"))
                merged = self.sweep(scenarios[name], "--merge", f"sweeps/{name}.1.csv", "new.csv")
                self.assert_keeps_rows(self.rows(f"sweeps/{name}.1.csv"), merged[::2])
                self.assertEqual(merged[1::2], new)


class Interfaces(Stored, test_monitor.Served):
    def test_every_option_and_choice_is_accepted(self):
        """The parser stops at its first complaint, so it has taken all the words before the last."""
        commands = json.loads(self.read("options.json"))
        self.assertEqual(len(commands), 14)
        for command, words in commands.items():
            self.refuses("no option --the-last", command, *words, "--the-last")
        self.refuses("no option --the-first", "rx", "--the-first", *commands["rx"], "--the-last")
        for option in ("--help", "--version", "--man", "--completion"):
            self.assertIn(b"beamloop", self.beamloop(option).stdout)

    def test_the_monitor_keeps_its_routes(self):
        process, port = self.serve("rx", "-", "--format", "sc16", stdin=subprocess.PIPE)
        status, = self.released("rx-ofdm").named("status")

        def send():
            process.stdin.write(self.read("ofdm.sigmf-data") * 20)
            process.stdin.flush()

        def has_all_fields(nodes):
            return nodes and fields([status]).keys() <= fields([{"event": "status", **nodes[0]}]).keys()

        self.assert_keeps_fields([status], [{"event": "status", **self.until(port, has_all_fields, send)[0]}])
        for route, media_type in (("/", "text/html"), ("/status.json", "application/json")):
            response, _ = test_monitor.get(port, route)
            self.assertEqual((response.status, response.headers.get_content_type()), (200, media_type))
        self.assertEqual(self.finish(process), 0)
