"""The same signal, stored in each way that people store it, gives the same samples and frames."""
import hashlib
import io
import json
import struct
import tarfile
import wave
import zipfile

import numpy as np

from support import Case, resampled, shared

DATATYPES = ["ci8", "cu8"] + [f"c{kind}_{order}" for order in ("le", "be")
                              for kind in ("f64", "f32", "i32", "u32", "i16", "u16")]


def encoded(x, datatype):
    values = np.ascontiguousarray(np.atleast_2d(x).T, complex).view(float)
    kind, bits = datatype[1], int(datatype[2:].split("_")[0])
    if kind != "f":
        values = np.round((values + (kind == "u")) * 2.0 ** (bits - 1))
    return values.astype(f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}").tobytes()


def metadata(datatype="ci16_le", captures=({"sample_start": 0},), **fields):
    def core(entries):
        return {f"core:{key}": value for key, value in entries.items()}
    return json.dumps({"global": core({"datatype": datatype, "sample_rate": 10e6, **fields}),
                       "captures": list(map(core, captures))}).encode()


def sha512(content):
    return hashlib.sha512(content).hexdigest()


def tar(members, compression=""):
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w:" + compression) as archive:
        for name, content in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return out.getvalue()


def wav(data, width=2, channels=2, rate=10_000_000):
    out = io.BytesIO()
    with wave.open(out, "wb") as file:
        file.setparams((channels, width, rate, 0, "NONE", ""))
        file.writeframes(data)
    return out.getvalue()


def rf64(floats):
    body = (struct.pack("<4sIHHIIHH", b"fmt ", 16, 3, 2, 10_000_000, 80_000_000, 8, 32) +
            b"data\xff\xff\xff\xff" + floats)
    sizes = struct.pack("<IQQQI", 28, 40 + len(body), len(floats), len(floats) // 8, 0)
    return b"RF64\xff\xff\xff\xffWAVEds64" + sizes + body


def npy(array):
    out = io.BytesIO()
    np.save(out, array)
    return out.getvalue()


class Captures(Case):
    def setUp(self):
        super().setUp()
        self.payload = self.random.bytes(2500)
        # Two antennas, in steps that every format holds exactly.
        self.x = np.round(self.air(np.pad(self.tx(data=self.payload), 400), 2, snr=25) * 128) / 128
        self.x += 0  # integers have no negative zero

    def same(self, x, *arguments):
        """The program reads exactly x, and finds the payload in it."""
        with self.subTest(arguments=arguments):
            events = self.rx_file(*arguments, "--record", "seen", "--threads", 1, status=0)
            self.assertEqual(events.payload, self.payload)
            meta = json.loads(self.read("seen.sigmf-meta"))["global"]
            expected = encoded(x, meta["core:datatype"])
            self.assertTrue(self.read("seen.sigmf-data") == expected)
            self.assertEqual(meta["core:sample_rate"], 10e6)
            return events.stderr

    def recording(self, stem, x, datatype="ci16_le", **fields):
        data = encoded(x, datatype)
        return {stem + ".sigmf-data": data, stem + ".sigmf-meta": metadata(
            datatype, num_channels=len(np.atleast_2d(x)), sha512=sha512(data), **fields)}

    def collection(self):
        files = {**self.recording("b", self.x[0]), **self.recording("a", self.x[1], "cf32_be")}
        streams = [{"name": "b", "hash": sha512(files["b.sigmf-meta"])},
                   ["a", sha512(files["a.sigmf-meta"])]]
        return {**files, "c.sigmf-collection": json.dumps({"collection": {"core:streams": streams}}).encode()}

    def save(self, files):
        return [self.write(name, content) for name, content in files.items()][-1]

    def test_every_sigmf_datatype(self):
        for datatype in DATATYPES:
            self.same(self.x, self.save(self.recording(datatype, self.x, datatype)))

    def test_non_conforming_dataset(self):
        data = encoded(self.x, "ci16_le")
        self.write("n.dat", b"\x7f" * 13 + data[:8 * 1001] + b"\x7f" * 5 + data[8 * 1001:] + b"\x7f" * 11)
        captures = [{"sample_start": 50, "header_bytes": 13}, {"sample_start": 600},
                    {"sample_start": 1051, "header_bytes": 5}]
        self.write("n.sigmf-meta", b"\xef\xbb\xbf" + metadata(
            captures=captures, num_channels=2, dataset="n.dat", trailing_bytes=11, offset=50,
            sha512=sha512(self.read("n.dat")).upper(), extensions=[{"name": "odd", "optional": False}]))
        self.assertIn("extension odd", self.same(self.x, "n"))
        self.same(self.x, "n.dat", "--block", 333)
        self.refuses("also an input", "rx", "n", "--out", "n.dat")
        self.write("n.sigmf-meta", metadata(dataset="../n.dat"))
        self.refuses("no folder", "rx", "n")

    def test_collection(self):
        files = self.collection()
        self.save(files)
        self.same(self.x, "c")
        for name in files:
            self.refuses("also an input", "rx", "c.sigmf-collection", "--out", name)
        self.save(self.recording("a", self.x[1, 1:]))
        self.refuses("wrong checksum: a.sigmf-meta", "rx", "c")
        self.refuses("differ in length", "rx", "a,b")

    def test_archives(self):
        files = self.recording("long-name" * 15 + "/r", self.x)
        for compression in "", "gz", "bz2", "xz":
            name = self.write(f"r.sigmf.{compression}".rstrip("."), tar(files, compression))
            self.same(self.x, name)
            self.refuses("damaged", "rx", self.write("cut.sigmf", self.read(name)[:5000]))
        with zipfile.ZipFile(self.folder / "r.sigmf.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in self.collection().items():
                archive.writestr(name, content)
        self.same(self.x, "r.sigmf.zip")
        self.same(self.x, self.write("c.sigmf", tar(self.collection())))
        self.same(self.x, self.write("far.sigmf", tar(self.recording(f"{self.folder}/escaped", self.x))))
        self.assertFalse(list(self.folder.glob("escaped*")))
        self.refuses("also an input", "rx", "r", "--out", "r.sigmf")
        wrong_crc = bytearray(self.read("r.sigmf.gz"))
        wrong_crc[-6] ^= 1
        for pattern, content in [
                ("damaged", wrong_crc),
                ("no SigMF recording", tar({"a": b"1"})),
                ("no file a.sigmf-data", tar({"a.sigmf-meta": metadata()})),
                ("both a.sigmf-meta and b", tar({"a.sigmf-meta": b"", "b.sigmf-meta": b""})),
                ("limit of 4096", tarfile.TarInfo("a").tobuf() * 4097)]:
            self.refuses(pattern, "rx", self.write("bad.sigmf", content))
        with zipfile.ZipFile(self.folder / "big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("a.sigmf-data", b"1")
        big = bytearray(self.read("big.zip"))
        for at in 22, big.index(b"PK\1\2") + 24:
            struct.pack_into("<I", big, at, 1 << 30)
        self.refuses("more than the limit", "rx", self.write("big.zip", big))

    def test_raw(self):
        for name, datatype in [("cf32", "cf32_le"), ("cf64", "cf64_le"), ("sc16", "ci16_le"),
                               ("sc8", "ci8"), ("cu8", "cu8")]:
            paths = [self.write(f"{i}.{name}", encoded(x, datatype)) for i, x in enumerate(self.x)]
            self.assertIn(f"as {name}, by the extension", self.same(self.x, ",".join(paths)))
            self.same(self.x, self.write("x", encoded(self.x, datatype)), "--format", name, "--channels", 2)
        # Mixed formats are recorded as cf32, which shows where cu8 has its zero.
        self.rx_file("1.cf32,0.cu8", "--record", "f")
        np.testing.assert_array_equal(self.samples("f")[1], self.x[0] + (0.5 + 0.5j) / 128)

    def test_diagnosis_names_the_format(self):
        for name, datatype in ("cu8", "cu8"), ("cf64", "cf64_le"):
            events = self.rx_file(self.write("x.bin", encoded(self.x[0], datatype)), status=1)
            self.assertIn(f"--format {name}", events.stderr)
        self.assertIn("real-valued", self.rx(self.x[0].real, status=1).causes)

    def test_decimal_commas_in_an_arrays_files(self):
        doa = ["doa", self.write("x.cf32", encoded(self.x, "cf32_le")), "--channels", 2, "--array"]
        self.refuses("line 2: x: .* decimal comma", *doa, self.write("g.ini", "[array]\nx = 0,0, 0,5"))
        self.refuses("line 2: gains_db: .* decimal comma", *doa, "ula:2:0.5", "--calibration",
                     self.write("c.ini", "[array calibration]\ngains_db = 0, -1,5"))
        self.beamloop(*doa, self.write("g.ini", "[array]\nx = 0,0.5"), status=(0, 1))

    def test_wav(self):
        x = self.x[0]
        words = np.frombuffer(encoded(x, "ci32_le"), np.uint8).reshape(-1, 4)
        for width, data in (1, encoded(x, "cu8")), (2, encoded(x, "ci16_le")), (3, words[:, 1:].tobytes()):
            self.same(x, self.write(f"{width}.wav", wav(data, width)))
        self.same(x, self.write("x.rf64", rf64(encoded(x, "cf32_le"))))
        self.write("audio.wav", wav(encoded(x, "ci16_le"), rate=48000))
        self.assertIn("overrides", self.same(x, "audio.wav", "--rate", "10M"))
        for name in "2.wav", "x.rf64":
            self.assertIn("truncated", self.rx_file(self.write("cut", self.read(name)[:-4000])).stderr)
        self.refuses("real-valued", "rx", self.write("mono.wav", wav(bytes(800), channels=1)))
        self.refuses("a WAV file, not raw", "rx", "-", stdin=self.read("2.wav")[:4000])
        self.refuses("lacks the header", "rx", self.write("raw.wav", bytes(800)))
        self.refuses("in spite of its name", "tx", "new.wav", "--packets", 1)

    def test_npy(self):
        self.same(self.x[0], self.write("x.npy", npy(self.x[0].astype("<c8"))))
        for array, dtype, order in [(self.x, "<c8", "C"), (self.x, ">c16", "F"),
                                    (self.x.T, ">c8", "C"), (self.x.T, "<c16", "F")]:
            self.same(self.x, self.write("x.npy", npy(array.astype(dtype, order=order))))
        for pattern, content in [("real-valued", npy(self.x.real)), ("truncated", npy(self.x)[:-1]),
                                 ("truncated", npy(self.x)[:40]), ("dimensions", npy(self.x[None])),
                                 ("16 antennas", npy(np.zeros((17, 99), complex))),
                                 ("empty", npy(self.x[:, :0])), ("neither", npy(np.array(["a"])))]:
            self.refuses(pattern, "rx", self.write("bad.npy", content))

    def test_wrong_checksum(self):
        self.save(self.recording("r", self.x))
        self.write("r.sigmf-data", b"\x55" + self.read("r.sigmf-data")[1:])
        self.refuses("wrong checksum: r.sigmf-data", "rx", "r")

    def test_other_peoples_recording_passes_its_checksum(self):
        events = self.rx_file(shared("sigmf/V16-beacon-NB-IoT-uplink.sigmf-meta"), "--duration", 0.001)
        self.assertEqual((events.all[0]["rate_hz"], events.summary["samples"]), (640e3, 640))

    def test_wifi_at_another_rate_and_off_centre(self):
        x = np.pad(self.tx("--profile", "wifi", "--gap", 400, data=self.payload), 400)
        for rate, shift, mirror in (25e6, -2e6, []), (40e6, 10e6, ["--conjugate"]):
            times = np.arange(int(len(x) * rate / 20e6))
            y = resampled(x, times * 20e6 / rate) * np.exp(2j * np.pi * shift / rate * times)
            y += self.noise(len(y), db=-30)
            self.save(self.recording("w", y.conj() if mirror else y, sample_rate=rate))
            options = ["--profile", "wifi", *mirror]
            events = self.rx_file("w", *options, "--shift", shift, "--block", 777, "--record", "moved")
            self.assertEqual(events.payload, self.payload)
            self.assertLess(max(abs(frame["cfo_hz"]) for frame in events.frames), 2000)
            self.assertEqual(self.rx_file("moved", *options).frames, events.frames)
        self.refuses("outside the samples' band", "rx", "w", "--shift", "21M")
