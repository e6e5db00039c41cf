"""Recordings as other programs leave them: GNU Radio's, unfinished WAV files, and loose SigMF."""
import json
import struct
import zipfile

import numpy as np

from gnuradio_format import header
from support import Case, shared
from test_captures import encoded, metadata, tar

LIST = b"LIST\4\0\0\0INFO"


def chunk(name, body, size=None, order="<"):
    return name + struct.pack(order + "I", len(body) if size is None else size) + body + bytes(len(body) % 2)


def wav(chunks, size=None, magic=b"RIFF", before=b"", tag=1, bits=16, order="<"):
    fields = struct.pack(order + "HHIIHH", tag, 2, 10_000_000, 2_500_000 * bits, bits // 4, bits)
    if tag == 0xfffe:
        fields += struct.pack("<HHII12x", 22, bits, 3, 1)
    return chunk(magic, b"WAVE" + before + chunk(b"fmt ", fields, order=order) + chunks, size, order)


def ds64(n_bytes):
    return chunk(b"ds64", struct.pack("<QQQI", n_bytes and n_bytes + 72, n_bytes, n_bytes // 4, 0))


class Saved(Case):
    def setUp(self):
        super().setUp()
        self.x = self.random.integers(-100, 100, (3000, 2)).astype(float).view(complex)[:, 0] / 128
        self.sc16, self.cf32 = encoded(self.x, "ci16_le"), encoded(self.x, "cf32_le")

    def reads(self, x, name, *options, note=None):
        """Returns the copy's captures, without the prefix of their keys."""
        said = self.beamloop("record", "copy", "--radio", f"file:{name}", *options).stderr
        meta = json.loads(self.read("copy.sigmf-meta"))
        self.assertTrue(self.read("copy.sigmf-data") == encoded(x, meta["global"]["core:datatype"]), said)
        self.assertRegex(said, note or r"\ARecorded")
        return [{key[5:]: value for key, value in capture.items()} for capture in meta["captures"]]

    def starts(self, *arguments, **options):
        return [(c["sample_start"], c["global_index"]) for c in self.reads(*arguments, **options)]


class GnuRadio(Saved):
    def test_files_that_gnu_radio_wrote(self):
        for name in "attached.dat", "detached.dat", "detached.dat.hdr":
            self.write(name, shared("gnuradio/" + name).read_bytes())
        x = np.frombuffer(self.read("detached.dat"), "<c8")
        np.testing.assert_array_equal(x, np.r_[0:1500, 2000:3000] * (1 - 1j) / 4096)
        for name in "attached.dat", "detached.dat", "detached.dat.hdr":
            self.assertEqual(self.reads(x, name), [
                {"sample_start": start, "global_index": index, "frequency": 2.412e9,
                 "datetime": f"2023-11-14T22:13:20.{ms}000000Z"}
                for start, index, ms in ((0, 0, 250), (1500, 2000, 252))])
        self.refuses("also an input", "rx", "detached.dat", "--out", "detached.dat.hdr")
        self.refuses("GNU Radio metadata file, not raw", "rx", "-", stdin=self.read("attached.dat"))

    def both(self, segments):
        """segments is a list of (header, samples)."""
        self.write("d.hdr", b"".join(head for head, _ in segments))
        return (self.write("a", b"".join(head + data for head, data in segments)),
                self.write("d", b"".join(data for _, data in segments)))

    def test_a_tag_without_a_time_is_no_gap(self):
        # As in a file from 3.10.5: times are early after the tag, until the next rx_time.
        cuts, times = [0, 301, 1303, 2000, 3000], [0, 0, 1002, 2500]
        for name in self.both([(header(8 * (b - a), time / 10e6, extras={"mark": [1.0, 2.0]} if a else {}),
                                self.cf32[8 * a:8 * b]) for a, b, time in zip(cuts, cuts[1:], times)]):
            self.assertEqual(self.starts(self.x, name), [(0, 0), (2000, 2500)])

    def test_a_killed_or_cut_recording(self):
        first = header(8000), self.cf32[:8000]
        for name in self.both([first, (header(0, 1e-4), self.cf32[8000:] + b"123")]):
            self.reads(self.x, name, note="read to its end")
        for name in self.both([first, (header(80000, 1e-4), self.cf32[8000:])]):
            self.reads(self.x, name, note="truncated")
        self.reads(self.x[:1000], self.write("a", b"".join(first) + header(8)[:60]), note="truncated")

    def test_types(self):
        two = self.x.reshape(2, -1)
        for x, datatype, fields, note in [
                (self.x, "ci16_le", {"type": 1, "size": 4}, None), (self.x, "ci8", {"type": 0, "size": 2}, None),
                (self.x, "cf64_le", {"type": 6, "size": 16}, None), (two, "cf32_le", {"size": 16}, "as antennas"),
                (self.x, "ci16_le", {"type": 1, "size": 4, "cplx": False}, "as I and Q")]:
            data = encoded(x, datatype)
            self.reads(x, self.write("a", header(len(data), **fields) + data), note=note)
        old = header(24000).replace(b"\x09\x07\x02", b"\x07\x07\x02")
        self.reads(self.x, self.write("a", old + self.cf32), "--rate", "5M", note="overrides")
        for pattern, content in [("real-valued", header(8, cplx=False, size=4) + bytes(8)),
                                 ("changes its rate", header(8) + bytes(8) + header(8, rx_rate=1e6) + bytes(8)),
                                 ("damaged: byte 158", header(8) + bytes(400)), ("empty", header(0)),
                                 ("1 to 16 antennas", header(512, size=512) + bytes(512))]:
            self.refuses(pattern, "rx", self.write("bad", content))

    def test_antennas_line_up_by_their_times(self):
        self.write("a", header(24000, 0.9999999) + self.cf32)
        self.write("b", header(23000, 124e-7, 1700000001) + self.cf32[1000:])
        self.reads([self.x[125:]] * 2, "a,b", note="125 samples apart")


class Wav(Saved):
    def test_wrong_lengths(self):
        data, rf64 = self.sc16, {"size": 0xffffffff, "magic": b"RF64"}
        endless = chunk(b"data", data, 0xffffffff)
        for content in [wav(chunk(b"data", data, 0), 0), wav(chunk(b"data", data, 400), 436),
                        wav(chunk(b"data", data, 0) + LIST), wav(chunk(b"data", data), 0), wav(endless + LIST),
                        wav(chunk(b"data", data, 0), 36) + b"1",
                        wav(endless, before=ds64(0), **rf64), wav(endless, before=ds64(400), **rf64)]:
            self.reads(self.x, self.write("x.wav", content), note="x.wav is (longer|not as long)")

    def test_samples_that_spell_a_chunk(self):
        data = self.sc16[:400] + b"abcd\x10\0\0\0" + self.sc16[408:]
        x = (np.frombuffer(data, "<i2") / 32768).view(complex)
        self.reads(x, self.write("x.wav", wav(chunk(b"data", data, 400), 436)), note="longer")

    def test_layouts(self):
        data = chunk(b"data", self.sc16)
        kiwi = b"".join(chunk(b"kiwi", bytes(10)) + chunk(b"data", self.sc16[i:i + 2048])
                        for i in range(0, 12000, 2048))
        for content in [wav(kiwi), wav(data + LIST), wav(chunk(b"odd ", b"123") + data + chunk(b"mine", b"1")),
                        wav(b"odd \1\0\0\0x" + data), wav(data) + b"TAG" + bytes(125),
                        wav(chunk(b"data", self.sc16, 0xffffffff), 0xffffffff, b"BW64", ds64(12000)),
                        wav(chunk(b"data", encoded(self.x, "ci32_le")), tag=0xfffe, bits=32),
                        wav(chunk(b"data", encoded(self.x, "cf64_le")), tag=3, bits=64),
                        wav(chunk(b"data", encoded(self.x, "ci16_be"), order=">"), magic=b"RIFX", order=">")]:
            self.reads(self.x, self.write("x.wav", content))
        self.refuses("compressed", "rx", self.write("x.wav", wav(data, tag=2)))
        self.refuses("no data chunk", "rx", self.write("x.wav", wav(LIST)))

    def test_a_length_that_wrapped(self):
        with open(self.folder / "x.wav", "wb") as file:
            file.write(wav(chunk(b"data", b"", 16000), 16048, tag=3, bits=64))
            file.seek(2 ** 32 + 16000, 1)
            file.write(chunk(b"mine", b"1234"))
        # Files of unequal length are refused with their lengths, which spares reading 4 GiB.
        short = self.write("y.wav", wav(chunk(b"data", self.sc16)))
        self.refuses(f"x.wav has {2 ** 28 + 1000} samples", "rx", f"x.wav,{short}")
        self.reads(np.zeros(2000), "x.wav", "--duration", 2e-4, note="wrapped at 4 GiB")

    def test_centre_frequency(self):
        xml = '<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="5800000000"/></SDR-XML-Root>'
        for auxi, freq_hz in [(struct.pack("<H30xI128x", 2024, 2412000000), 2.412e9),
                              (xml.encode("utf-16-le"), 5.8e9), (xml.encode("utf-8-sig"), 5.8e9)]:
            name = self.write("x.wav", wav(chunk(b"auxi", auxi) + chunk(b"data", self.sc16)))
            self.assertEqual(self.reads(self.x, name)[0]["frequency"], freq_hz)

    def test_sidecar(self):
        self.write("iq.wav", wav(chunk(b"data", self.sc16) + LIST))
        known = {"frequency": 433e6, "datetime": "2020-01-02T03:04:05Z"}
        for meta in [metadata("ri16_le", [{"header_bytes": 44, **known}], num_channels=2, dataset="iq.wav"),
                     metadata("ci16_le", [known], dataset="iq.wav")]:
            for name in "iq.wav", self.write("iq.sigmf-meta", meta):
                self.assertEqual(self.reads(self.x, name), [{"sample_start": 0, "global_index": 0, **known}])
        self.write("iq.sigmf-meta", metadata("ri16_le", num_channels=2, dataset=self.write("iq.bin", self.sc16)))
        self.refuses("real-valued", "rx", "iq.sigmf-meta")


class Sigmf(Saved):
    def save(self, stem, x, *captures, datatype="ci16_le", **fields):
        self.write(stem + ".sigmf-data", encoded(x, datatype))
        return self.write(stem + ".sigmf-meta", metadata(datatype, captures, **fields))

    def test_no_byte_order(self):
        for datatype in "cf32", "ci16":
            self.reads(self.x, self.save("x", self.x, datatype=datatype), note="little-endian")

    def test_members_with_any_name(self):
        for stem in "Café/Café", "測定 1/電波", "-":
            members = {stem + ".sigmf-meta": metadata(), stem + ".sigmf-data": self.sc16}
            with zipfile.ZipFile(self.folder / "z.zip", "w") as archive:
                for name, content in members.items():
                    archive.writestr(name, content)
            self.reads(self.x, "z.zip")
            self.reads(self.x, self.write("t.sigmf", tar(members)))
        with zipfile.ZipFile(self.folder / "z.zip", "w") as archive:
            archive.writestr("x.sigmf-meta", metadata(dataset="Café.bin"))
            archive.writestr("Caf?.bin", self.sc16)
        self.reads(self.x, self.write("z.zip", self.read("z.zip").replace(b"Caf?", "Café".encode("cp437"))))

    def test_antennas_that_start_apart(self):
        self.save("a", self.x[:2900], {"global_index": 1000, "datetime": "early"},
                  {"sample_start": 2000, "global_index": 3032})
        self.save("b", self.x[5:], {"global_index": 1005, "datetime": "late"},
                  {"sample_start": 1995, "global_index": 3032})
        for names in "a,b", "b,a":
            self.assertEqual(self.reads([self.x[5:2900]] * 2, names, note="5 samples apart"), [
                {"sample_start": 0, "global_index": 0, "datetime": "late"},
                {"sample_start": 1995, "global_index": 2027}])
        ticks = 1_700_000_000 * 10 ** 8  # more than a double holds exactly
        self.save("a", self.x, {"global_index": ticks + 1})
        self.save("b", self.x[3:], {"global_index": ticks + 4})
        self.reads([self.x[3:]] * 2, "a,b", note="3 samples apart")
        self.save("a", self.x, offset=100)
        self.save("b", self.x[7:], offset=107)
        self.reads([self.x[7:]] * 2, "a,b", note="7 samples apart")
        self.save("b", self.x, offset=3100)
        self.refuses("ended by then", "rx", "a,b")

    def test_record_keeps_dates_and_gaps(self):
        captures = [{"sample_start": i, "global_index": i + 3 * (i // 2), "datetime": f"2020-01-01T00:00:00.{i}Z"}
                    for i in range(3000)]
        self.assertEqual(self.reads(self.x, self.save("x", self.x, *captures)), captures)
        self.assertEqual(self.reads(self.x[:1], "x", "--duration", 1e-7), captures[:1])
