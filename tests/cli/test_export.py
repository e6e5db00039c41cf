"""What a run leaves for other tools, against channels that are made here."""
import json
import re
import subprocess
import sys

import jsonschema
import numpy as np

from support import ROOT, SCENARIOS, Case, filtered, shared


class Arrays(Case):
    def export(self, y, *options):
        events = self.rx(y, "--npy", "run", *options)
        return events, {path.name.split(".")[1]: np.load(path) for path in self.folder.glob("run.*.npy")}

    def test_channel_and_weights_are_those_of_the_air(self):
        taps = 0.3 * np.array([[1, 0.5j, 0], [0.2, 0, -0.9], [-1j, 0.3, 0.3]])
        jammer = np.array([1, 1j, -0.5])
        for profile, jam_db, tolerance in (("ofdm", 10, 0.02), ("wifi", -20, 0.05), ("ofdm-fast", -40, 0.1)):
            with self.subTest(profile):
                x = np.r_[np.zeros(500), self.tx("--profile", profile, "--packet-size", 300, packets=3), np.zeros(500)]
                y = filtered(x, taps)
                y = y + self.noise(*y.shape, db=-45) + np.outer(jammer, self.noise(y.shape[1], db=jam_db - 10))
                events, run = self.export(y, "--profile", profile, "--threads", 2)
                np.testing.assert_array_equal(run["frames"]["sample"], [frame["sample"] for frame in events.good])
                self.assertEqual(run["frames"]["ok"].sum(), 3)
                bins = run["subcarriers"]["index"]
                true = np.exp(-2j * np.pi * np.outer(bins, range(3)) / (64 if profile == "wifi" else 256)) @ taps.T
                h, w = run["channel"][1], run["weights"][1]
                # The timing leaves a phase on each subcarrier that all antennas share.
                gain = np.sum(w.conj() * true, axis=1)
                np.testing.assert_allclose(np.median(abs(gain)), 1, atol=tolerance)
                if profile == "ofdm":
                    np.testing.assert_allclose(np.sum(w.conj() * h, axis=1), 1, atol=1e-3)
                    self.assertLess(np.median(abs(w.conj() @ jammer)), 0.03)
                else:
                    self.assertLess(np.median(abs(abs(h) - abs(true))), tolerance * 0.3)

    def test_symbols_lie_on_the_constellation_at_the_reported_sinr(self):
        for profile in ("ofdm", "ofdm-fast", "mc-cdma", "mt-cdma"):
            with self.subTest(profile):
                x = self.tx("--profile", profile, "--packet-size", 200, packets=2)
                snr = 15 if profile.startswith("ofdm") else -2
                events, run = self.export(x + self.noise(len(x), db=-snr), "--profile", profile)
                frames = run["frames"]
                self.assertEqual(list(frames["first_symbol"]), [0, frames["n_symbols"][0]])
                self.assertEqual(run["symbols"].shape, (frames["n_symbols"].sum(), len(run["subcarriers"])))
                z = run["symbols"][:, run["subcarriers"]["data"]]
                error = np.mean(abs(z - (np.sign(z.real) + 1j * np.sign(z.imag)) / np.sqrt(2)) ** 2)
                self.assertAlmostEqual(-10 * np.log10(error), events.summary["sinr_db"], delta=1)
                self.assertAlmostEqual(10 * np.log10(run["sinr"].mean()), events.summary["sinr_db"], delta=1.5)

    def test_the_manuals_example(self):
        self.export(self.tx(packets=2), "--threads", 1)
        example = (ROOT / "docs" / "export.md").read_text().split("```python")[1].split("```")[0]
        printed = subprocess.run([sys.executable, "-c", example], cwd=self.folder, capture_output=True, text=True)
        self.assertEqual(len(re.findall(r"EVM -[4-9]\d|EVM -1\d\d", printed.stdout)), 2, printed)

    def test_no_frames_give_empty_arrays_and_no_input_is_replaced(self):
        self.assertEqual({len(array) for array in self.export(self.noise(9000))[1].values()}, {0})
        self.write("x.sinr.npy", bytes(80))
        self.write("in.cf32", bytes(80))
        self.refuses("x.sinr.npy", "rx", "in.cf32", "--npy", "x", "--out", "x.sinr.npy")
        self.assertEqual([path.stat().st_size for path in self.folder.glob("x.*")], [80])


class Annotations(Case):
    def record(self):
        """Three frames, of which the last follows a gap."""
        sent = self.events("tx", "air.sigmf-meta", "--packets", 3, "--gap", 3000).named("sent")
        self.places = [(frame["sample"], frame["samples"]) for frame in sent]
        self.meta = json.loads(self.read("air.sigmf-meta"))
        cut = self.places[2][0] - 1000
        self.meta["captures"] = [{"core:sample_start": 0, "core:global_index": 70},
                                 {"core:sample_start": cut, "core:global_index": cut + 5070}]
        self.meta["annotations"] = [{"core:sample_start": 500, "core:label": "theirs"}]
        self.write("air.sigmf-meta", json.dumps(self.meta))

    def ours(self, name):
        meta = json.loads(self.read(name))
        found = [a for a in meta["annotations"] if a["core:label"] == "ofdm ok"]
        places = [(a["core:sample_start"], a["core:sample_count"]) for a in found]
        np.testing.assert_allclose(places, self.places, atol=2)
        return meta

    def test_a_new_file_describes_the_same_samples(self):
        self.record()
        self.beamloop("rx", "air", "--annotate", "frames.sigmf-meta")
        self.assertEqual(json.loads(self.read("air.sigmf-meta")), self.meta)
        self.assertEqual([a["core:label"] for a in self.ours("frames.sigmf-meta")["annotations"]],
                         ["ofdm ok", "theirs", "ofdm ok", "ofdm ok"])
        self.assertEqual(len(self.rx_file("frames.sigmf-meta").good), 3)
        self.write("raw.cf32", self.read("air.sigmf-data"))
        self.beamloop("rx", "raw.cf32", "--annotate", "raw.sigmf-meta")
        self.assertEqual(len(self.rx_file("raw.sigmf-meta").good), 3)
        (self.folder / "apart").mkdir()
        self.assertIn("metadata only", self.beamloop("rx", "raw.cf32", "--annotate", "apart/raw.sigmf-meta").stderr)
        self.assertTrue(self.ours("apart/raw.sigmf-meta")["global"]["core:metadata_only"])
        schema = json.loads(shared("sigmf/sigmf-schema.json").read_text())
        for name in ("frames", "raw", "apart/raw"):
            jsonschema.validate(self.ours(name + ".sigmf-meta"), schema)

    def test_in_place_only_when_asked(self):
        self.record()
        self.refuses("air.sigmf-meta", "rx", "air", "--annotate", "air.sigmf-meta")
        self.refuses("in place", "rx", self.write("x.cf32", bytes(80)), "--annotate-in-place")
        self.refuses("must end in", "rx", "air", "--annotate", "x.json")
        for _ in range(2):
            self.beamloop("rx", "air", "--annotate-in-place")
            meta = self.ours("air.sigmf-meta")
            self.assertEqual((meta["global"], len(meta["annotations"])), (self.meta["global"], 4))
        self.beamloop("rx", "air", "--record", "copy.sigmf-meta", "--annotate-in-place")
        self.ours("copy.sigmf-meta")


class Uplink(Case):
    def load(self, prefix):
        return {path.name.split(".")[1]: np.load(path) for path in self.folder.glob(prefix + ".*.npy")}

    def test_a_base_saves_each_packet_live_and_in_a_replay(self):
        self.beamloop("run", SCENARIOS / "cell-small.ini", "--duration", 0.8, "--set", "mobile.count=2",
                      "--set", "mobile.command=mobile --user 30{number}",
                      "--set", "base.command=base --npy live --record up", "--events", "log")
        self.beamloop("base", "up.sigmf-meta", "--npy", "replay")
        good = [event for event in map(json.loads, self.read("log").splitlines())
                if event["event"] == "frame" and event["node"] == "base" and event["ok"]]
        self.assertGreater(max(event["user"] for event in good), 255)
        for x in map(self.load, ("live", "replay")):
            ok, n = x["frames"]["ok"], len(x["frames"])
            self.assertEqual([(int(f["sample"]), int(f["user"])) for f in x["frames"][ok]],
                             [(event["sample"], event["user"]) for event in good])
            self.assertEqual(x["subcarriers"].shape, x["sinr"].shape)
            y, z = x["snapshots"].reshape(n, -1, *x["channel"].shape[1:]), x["symbols"].reshape(n, -1, 8)
            np.testing.assert_allclose(np.einsum("fka,fska->fsk", x["weights"].conj(), y)[ok], z[ok], atol=0.02)
            rest = np.mean(abs(y - x["channel"][:, None] * z[..., None])[ok] ** 2)
            self.assertAlmostEqual(np.einsum("fkaa->fka", x["covariance"][ok]).real.mean() / rest, 1.2, delta=0.4)
            self.assertTrue(0 < x["channel_variance"][ok].mean() < rest)
            self.assertEqual(x["parts"]["n_llrs"].sum(), len(x["llrs"]))

    def test_a_profile_with_only_just_room_for_version_1s_grants(self):
        tight = "--set share=2 --set frame_symbols=40"
        self.beamloop("run", SCENARIOS / "cell-small.ini", "--duration", 0.8, "--set", "car.command=mobile " + tight,
                      "--set", "mobile.command=mobile --user {number} " + tight,
                      "--set", "base.command=base --npy run " + tight)
        frames = self.load("run")["frames"]
        self.assertEqual(len(set(frames["user"][frames["ok"]])), 3)

    def test_dense_pilots(self):
        self.beamloop("run", SCENARIOS / "cell-fading.ini", "--duration", 0.6, "--set",
                      "base.command=base --combiner gsc --array ula:4:0.25:2 --npy run", status=(0, 1))
        x = self.load("run")
        ok, last = x["frames"]["ok"], (x["frames"]["first_symbol"] + x["frames"]["n_symbols"] - 1).astype(int)
        self.assertGreater(ok.sum(), 5)
        np.testing.assert_allclose(np.sum(x["weights"].conj() * x["snapshots"][last], axis=2)[ok],
                                   x["symbols"][last][ok], atol=0.02)
