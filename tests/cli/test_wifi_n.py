"""802.11n: other people's frames, and round trips of our own."""
import csv
import struct
import subprocess
import zlib

import numpy as np

from support import TX_POWER, Case, clocked, from_sc16, shared, shifted

WIFI = "--profile", "wifi"
SIGNAL_TONES = [k for k in range(-26, 27) if abs(k) not in (0, 7, 21)]


def table(name):
    with open(shared(f"wifi-n/{name}.tsv")) as file:
        return list(csv.DictReader(file, delimiter="\t"))


def guard(frame):
    return "short" if frame["short_guard"] else "long"


def signal_symbols(bits, first_polarity):
    """HT-SIG's two symbols, from the standard's formulas."""
    coded = np.array([np.convolve(bits, [int(c) for c in taps])[:48] % 2
                      for taps in ("1011011", "1111001")]).T.reshape(2, 48)
    k, cells = np.arange(48), np.zeros((2, 64), complex)
    cells[:, np.array(SIGNAL_TONES)[3 * (k % 16) + k // 16]] = 1j * (2 * coded - 1)
    cells[:, [-21, -7, 7, 21]] = np.array([1, 1, 1, -1]) * first_polarity
    x = np.fft.ifft(cells) * 64 * np.sqrt(TX_POWER / 52)
    return np.c_[x[:, -16:], x].ravel()


def ht_sig(mcs, length, wide=0):
    bits = [(mcs | wide << 7 | length << 8 | 7 << 24) >> i & 1 for i in range(34)]
    crc = 0xff
    for bit in bits:
        crc = (crc << 1 & 0xff) ^ (7 if crc >> 7 ^ bit else 0)
    return signal_symbols(bits + [~crc >> i & 1 for i in range(7, -1, -1)] + [0] * 6, 1)


class Recordings(Case):
    def test_every_listed_frame(self):
        frames, legacy, headers = map(table, ("frames", "legacy-frames", "headers-only"))
        self.assertEqual([len(frames), len(legacy), len(headers)], [144, 212, 28])
        for file in table("files"):
            got = self.rx_file(*WIFI, shared("wifi-n/" + file["file"]), "--channels",
                               file["channels"], "--rate", "20M")

            def near(events, rows):
                for row in rows:
                    if row["file"] == file["file"]:
                        yield row, [e for e in events if abs(e["sample"] - int(row["start_sample"])) < 9]
            for row, found in near(got.good, frames):
                self.assertIn((row["fcs"], int(row["bytes"]), int(row["mcs"]), row["guard"], row["aggregation"] == "1"),
                              [(f["fcs"], f["bytes"], f["ht_mcs"], guard(f), "subframe" in f) for f in found], row)
            for row, found in near(got.good, legacy):
                self.assertEqual([(f["fcs"], f["rate_mbps"]) for f in found], [(row["fcs"], int(row["rate_mbps"]))])
            for row, found in near(got.named("skipped"), headers):
                self.assertEqual([(f["reason"], f["ht_mcs"], f["bytes"], guard(f)) for f in found],
                                 [("streams", int(row["mcs"]), int(row["psdu_bytes"]), row["guard"])], row)

    def test_our_transmitter_matches_another(self):
        for name, n in ("2ss", 2), ("3ss", 3), ("4ss", 4):
            theirs = from_sc16(shared(f"wifi-n/generated-{name}.sc16")).reshape(-1, n).T
            got = self.rx(theirs, *WIFI)
            frame = got.good[-1]
            payload = got.payload[4 - frame["bytes"]:]
            # The scrambler's start is the sender's choice, and ours goes through all 127.
            ours = self.tx(*WIFI, "--mcs", f"ht-{frame['ht_mcs']}", "--packet-size", len(payload),
                           data=payload * 127).reshape(127, -1, n)
            # Theirs halves the samples at each symbol's edges.
            inner = np.flatnonzero((np.arange(ours.shape[1]) + 1) % 80 > 1)
            ours = ours[:, inner].reshape(127, -1)
            best = 0
            for start in range(frame["sample"] - 2, frame["sample"] + 7):
                x = theirs[:, start + inner].T.ravel()
                best = max(best, *abs(ours @ x.conj()) / np.linalg.norm(ours, axis=1) / np.linalg.norm(x))
            self.assertGreater(best, 0.999, name)

    def test_tshark_reads_mcs_and_aggregates(self):
        fields = ["wlan.fcs.status", "wlan.fcs", "radiotap.mcs.index", "radiotap.mcs.gi",
                  "radiotap.ampdu.reference", "radiotap.ampdu.flags.last"]
        got = self.rx_file(*WIFI, shared("wifi-n/air-picoscenes.sc16"), "--freq", "2412M", "--pcap", "out.pcap")
        text = subprocess.run(["tshark", "-n", "-r", self.folder / "out.pcap", "-T", "fields", "-o",
                               "wlan.check_checksum:TRUE", *(f"-e{name}" for name in fields)],
                              capture_output=True, text=True, check=True).stdout
        records = [line.replace("True", "1").split("\t") for line in text.splitlines()]
        self.assertEqual([record[:4] for record in records],
                         [["1", "0x" + f["fcs"], *([str(f["ht_mcs"]), str(int(f["short_guard"]))]
                                                   if "ht_mcs" in f else ["", ""])] for f in got.good])
        self.assertEqual([record[4:] for record in records if record[4]], [["1", "1"], ["2", "1"], ["3", "1"]])


class RoundTrips(Case):
    def send(self, n_outputs, *options, n_bytes=1200, size=400):
        self.data = self.random.bytes(n_bytes)
        x = self.tx(*WIFI, "--packet-size", size, "--gap", 300, *options, data=self.data)
        return np.pad(x.reshape(-1, n_outputs).T, ((0, 0), (200, 0)))

    def mix(self, x, antennas, tau=0.5, snr=40, sir=None, ppm=0):
        y = sum(self.spread(shifted(clocked(branch, ppm), 0.9), antennas, tau) for branch in x)
        if sir is not None:
            y += self.spread(self.noise(y.shape[1], db=-sir), antennas, tau)
        return y + self.noise(*y.shape, db=-snr)

    def arrives(self, y, *options):
        got = self.rx(y, *WIFI, *options)
        self.assertEqual([f["status"] for f in got.frames if not f["ok"]], [])
        self.assertTrue(got.payload == self.data)
        return got

    def test_every_mcs_with_either_guard_and_code(self):
        for mcs in range(32):
            short, ldpc, n = (mcs + mcs // 8) % 2, (mcs // 2 + mcs // 16) % 2, mcs // 8 + 1
            with self.subTest(mcs=mcs):
                x = self.send(n, "--mcs", f"ht-{mcs}", *["--short-guard"] * short, *["--code", "ldpc"] * ldpc)
                frame = self.arrives(self.mix(x, n + mcs % 3, snr=45)).good[0]
                self.assertEqual((frame["ht_mcs"], frame["short_guard"], frame["code"] == "ldpc"), (mcs, short, ldpc))

    def test_stbc(self):
        for mcs, stbc, antennas, *more in ((0, 1, 1), (7, 1, 1, "--code", "ldpc"), (4, 1, 3, "--short-guard"),
                                           (11, 1, 2), (12, 2, 2, "--code", "ldpc"), (19, 1, 4)):
            with self.subTest(mcs=mcs):
                x = self.send(mcs // 8 + 1 + stbc, "--mcs", f"mcs{mcs}", "--stbc", stbc, *more)
                self.assertEqual(self.arrives(self.mix(x, antennas)).good[0]["stbc"], stbc)

    def test_the_longest_frames_follow_a_clock_40_ppm_off(self):
        for ppm, mcs, count in (40, 7, 12), (-40, 15, 16), (-40, 0, 1):
            with self.subTest(mcs=mcs):
                x = self.send(mcs // 8 + 1, "--mcs", f"ht{mcs}", "--short-guard", "--aggregate", count,
                              n_bytes=4000 * count, size=4000)
                frame = self.arrives(self.mix(x, len(x) + 1, ppm=ppm)).good[0]
                self.assertAlmostEqual(frame["clock_ppm"], ppm, delta=2)

    def test_under_an_interferer_20_db_up(self):
        for n, *options in (1, "ht-3"), (2, "ht-9"), (2, "ht-1", "--stbc", 1), (1, "ht-1", "--short-guard"):
            x = self.send(n, "--mcs", *options, n_bytes=2000)
            n_good = sum(len(self.rx(self.mix(x, 4, snr=25, sir=-20), *WIFI).good) for _ in range(4))
            self.assertGreaterEqual(n_good, 18, options)

    def test_each_subframe_comes_once_whatever_the_spans(self):
        self.data = b"the same packet" * 6000
        x = self.tx(*WIFI, "--mcs", "ht-0", "--packet-size", 15, "--aggregate", 7, data=self.data)
        for threads in 1, 3:
            got = self.arrives(x, "--threads", threads)
            self.assertEqual([(f["subframe"], f["last_subframe"]) for f in got.good],
                             [(i % 7, i % 7 == 6 or i == 5999) for i in range(6000)])

    def test_the_pcap_has_a_record_for_each_subframe(self):
        x = self.send(2, "--mcs", "ht-5", "--stbc", 1, "--code", "ldpc", "--short-guard", "--aggregate", 2)
        self.arrives(self.mix(x, 1), "--pcap", "out.pcap")
        pcap, header = self.read("out.pcap"), struct.Struct("<16x HHI8xB 3B IH2x")
        self.assertEqual(len(pcap), 24 + 3 * (header.size + 404))
        for i, (reference, flags) in enumerate([(1, 0x4), (1, 0xc), (2, 0xc)]):
            record = pcap[24 + i * (header.size + 404):]
            self.assertEqual(header.unpack_from(record), (0, 28, 0x180003, 0x10, 0x3f, 0x34, 5, reference, flags))
            packet = self.data[400 * i:][:400]
            self.assertEqual(record[header.size:][:404], packet + struct.pack("<I", zlib.crc32(packet)))

    def test_a_hit_costs_only_its_subframe(self):
        x = self.mix(self.send(1, "--mcs", "ht-4", "--aggregate", 3, n_bytes=3000, size=1000), 1)
        x[:, 7000:7240] = self.noise(1, 240)
        got = self.rx(x, *WIFI)
        self.assertEqual([f["ok"] for f in got.frames], [True, False, True])
        self.assertEqual(got.payload, self.data[:1000] + self.data[2000:])

    def test_frames_that_cannot_be_decoded_are_counted_by_kind(self):
        x = self.tx(*WIFI, "--mcs", "ht-1", "--packet-size", 96, packets=1)

        def having(header):
            return np.r_[x[:400], header, x[560:]]
        self.assertEqual(len(self.rx(having(ht_sig(1, 100)), *WIFI).good), 1)
        legacy = self.tx(*WIFI, "--mcs", 6, packets=1)
        kinds = [("40-mhz", having(ht_sig(1, 100, wide=1))), ("streams", having(ht_sig(9, 100))),
                 ("greenfield", np.r_[x[:320], ht_sig(1, 100), x[720:]]),
                 ("802.11ac", having(np.r_[legacy[400:480], x[480:560]])),
                 ("other-802.11n", having(ht_sig(1, 8000))), ("other-802.11n", having(ht_sig(40, 100)))]
        got = self.rx(self.air(np.concatenate([np.pad(frame, 300) for _, frame in kinds])), *WIFI, status=1)
        self.assertEqual([event["reason"] for event in got.named("skipped")], [kind for kind, _ in kinds])
        self.assertEqual(got.summary["skipped_by_reason"], {
            "other-user": 0, "streams": 1, "40-mhz": 1, "greenfield": 1, "802.11ac": 1, "other-802.11n": 2})
        self.assertEqual((got.frames, got.causes), ([], ["skipped"]))
        self.assertIn("1 with more streams than antennas, 1 of 40 MHz", got.summary["diagnosis"][0]["message"])

    def test_both_grids_share_one_set_of_arrays(self):
        parts = [self.tx(*WIFI, "--mcs", mcs, "--gap", 200, packets=1) for mcs in (12, "ht-1")]
        for order, n_bins in (1, 52), (-1, 56):
            self.rx(self.air(np.concatenate(parts[::order]), 2, snr=30), *WIFI, "--npy", "run")
            bins, symbols = (np.load(self.folder / f"run.{name}.npy") for name in ("subcarriers", "symbols"))
            self.assertEqual(symbols.shape, (168 + 155, n_bins))
            z = symbols[:, bins["data"] & (abs(bins["index"]) <= 26)]
            self.assertLess(np.max(abs(abs(z.real) - np.sqrt(0.5))), 0.15)
            self.assertEqual(np.isnan(symbols).sum(), 168 * (n_bins - 52))

    def test_training_does_not_pass_for_another_frame(self):
        x = self.send(3, "--mcs", "ht-16", n_bytes=100)
        got = self.rx(np.concatenate([self.mix(x, 3, snr=45) for _ in range(250)], 1), *WIFI)
        self.assertEqual([frame["ok"] for frame in got.frames], [True] * 250)

    def test_802_11b_is_named(self):
        chips = np.kron(self.random.choice([-1, 1], 400), [1, -1, 1, 1, -1, 1, 1, 1, -1, -1, -1])
        x = np.repeat(chips, 20).reshape(-1, 11).mean(1) * np.sqrt(TX_POWER)
        y = self.air(np.pad(x, 3003), tau=0.5, snr=10, cfo=0.5)
        self.assertEqual(self.rx(y, *WIFI, status=1).causes, ["802.11b"])
        for other in self.noise(20000), self.tx(packets=3), shifted(np.full(20000, 0.1), 13):
            self.assertNotIn("802.11b", self.rx(self.air(other), *WIFI, status=1).causes)

    def test_modes_that_802_11n_lacks_are_refused(self):
        tx = "tx", "--packets", 100, "--radio", "file:x.cf32"
        self.refuses("0 to 31", *tx, *WIFI, "--mcs", "ht-32")
        self.refuses("ht-9 has 2 streams", *tx, *WIFI, "--mcs", "ht-9", "--streams", 3)
        self.refuses("802.11n has no MCS bpsk-3/4", *tx, *WIFI, "--mcs", 9, "--short-guard")
        self.refuses("STBC", *tx, *WIFI, "--mcs", "ht-0", "--stbc", 2)
        self.refuses("STBC", *tx, *WIFI, "--mcs", "ht-24", "--stbc", 1)
        self.refuses("65535", *tx, *WIFI, "--mcs", "ht-31", "--aggregate", 64, "--packet-size", 2000)
        self.refuses("5.484 ms", *tx, *WIFI, "--mcs", "ht-0", "--aggregate", 5)
        self.refuses("wifi", *tx, "--short-guard")
        self.assertFalse((self.folder / "x.cf32").exists())
