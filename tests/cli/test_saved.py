"""MATLAB files and text, as people save them, give the samples that went in or a clear error."""
import io
import json

import numpy as np
import scipy.io

from support import Case, skip_outside_ci


def mat(variables, **options):
    scipy.io.savemat(out := io.BytesIO(), variables, **options)
    return out.getvalue()


def mat_73(variables):
    """As MATLAB lays it out in HDF5: transposed, with its class, after a header of 512 bytes."""
    try:
        import h5py
    except ImportError:
        skip_outside_ci("python3-h5py is missing")
    with h5py.File(out := io.BytesIO(), "w", userblock_size=512) as file:
        for name, value in variables.items():
            value = np.ascontiguousarray(np.atleast_2d(value).T)
            if np.iscomplexobj(value):
                value = value.view([("real", "<f8"), ("imag", "<f8")])
            stored = file.create_dataset(name, data=value, compression="gzip", fletcher32=True)
            stored.attrs["MATLAB_class"] = np.bytes_("double")
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + out.getvalue()[128:]


class Saved(Case):
    def setUp(self):
        super().setUp()
        self.counts = self.random.integers(-3000, 3000, (2, 300, 2)) @ [1, 1j]
        self.x = self.counts / 4096

    def reads(self, expected, name, content, *options):
        with self.subTest(content=content[:60], options=options):
            said = self.beamloop("record", "seen", "--radio", "file:" + self.write(name, content),
                                 *options).stderr
            np.testing.assert_array_equal(self.samples("seen"), np.atleast_2d(expected))
            return said

    def rate(self):
        return json.loads(self.read("seen.sigmf-meta"))["global"]["core:sample_rate"]


class Matlab(Saved):
    def test_each_version_and_shape(self):
        x = self.x.astype(np.complex64)
        self.reads(x[0], "a.mat", mat({"rx": x[0], "note": "text", "t": np.arange(9.)}))
        self.reads(x, "a.mat", mat({"rx": x}, do_compression=True))
        self.reads(x, "no extension", mat({"rx": x.T, "gain": 1j}))
        self.reads(x, "a.mat", mat({"rx": x.T[:, None, :]}))
        self.reads(x, "a.mat", mat({"rx": x.T}, format="4"))
        self.reads(x, "a.mat", mat_73({"fs": 2e6, "rx": self.x.T}))
        self.assertEqual(self.rate(), 2e6)
        for packed in False, True:
            self.reads(x, "a.mat", mat({"s": {"iq": x, "Fs": 5e6}}, do_compression=packed))
            self.assertEqual(self.rate(), 5e6)
        self.reads(x, "a.mat", mat({"rx": x, "fs": 5e6}), "--rate", "1M")
        self.assertEqual(self.rate(), 1e6)

    def samples(self, stem):
        if b"cf64" not in self.read(stem + ".sigmf-meta"):
            return super().samples(stem)
        count = json.loads(self.read(stem + ".sigmf-meta"))["global"]["core:num_channels"]
        return np.frombuffer(self.read(stem + ".sigmf-data"), complex).reshape(-1, count).T

    def test_the_option_chooses(self):
        a, b = self.x
        pairs = np.c_[self.counts[0].real, self.counts[0].imag].astype(np.int16)
        content = mat({"tx": a, "rx": b, "I": self.x.real, "Q": self.x.imag, "adc": pairs})
        self.refuses(r"--variable NAME: tx \(300x1\), rx", "rx", self.write("a.mat", content))
        for names, expected in (("rx", b), ("rx,tx", [b, a]), ("I,Q", self.x),
                                ("adc", self.counts[0] / 32768)):
            self.reads(expected, "a.mat", content, "--variable", names)
        self.refuses("no vector or matrix 'y'. It has: tx", "rx", "a.mat", "--variable", "y")
        self.refuses("differ in length or class", "rx", "a.mat", "--variable", "rx,adc")
        self.beamloop("play", "a.mat", "--variable", "rx", "--radio", "file:played.cf32")
        np.testing.assert_array_equal(np.frombuffer(self.read("played.cf32"), np.complex64), b)
        self.refuses("is neither", "rx", "played.cf32", "--variable", "rx")

    def test_refusals(self):
        packed = mat({"rx": self.x}, do_compression=True)
        for pattern, content in (
                ("truncated", mat({"rx": self.x})[:-100]), ("truncated", packed[:-100]),
                ("truncated", mat({"rx": self.x}, format="4")[:-100]),
                ("truncated", mat_73({"rx": self.x})[:-100]),
                ("damaged", packed[:900] + bytes([packed[900] ^ 1]) + packed[901:]),
                (r"no complex.*level \(300x1\)", mat({"level": self.x[0].real})),
                ("limit is 16 antennas", mat({"rx": np.ones((20, 30), complex)}))):
            self.refuses(pattern, "rx", self.write("a.mat", content))
        self.refuses("is a MATLAB file, not raw", "rx", "-", stdin=packed)


class Text(Saved):
    def rows(self, pattern, head="", end="\n", x=None):
        x = self.x[0] if x is None else x
        return head + "".join(
            pattern.format(i=v.real, q=v.imag, n=n, c=complex(v)) + end for n, v in enumerate(x))

    def test_spellings(self):
        def commas(text):
            return text.replace(".", ",")
        rows = self.rows
        for text in (
                rows("{i},{q}"), rows("{i}, {q}", "I, Q\r", "\r"), rows("  {i:.18e}   {q:.18e}"),
                rows("{q}\t{i}", "# imag\treal\n"), rows("{i},{q},,", ",,,\n", "\n,,,\n"),
                commas(rows("{i};{q}", "sep=;\nRun 3;;\n\nI (V);Q (V)\n")),
                commas(rows("{i} {q}")), commas(rows('"{i}","{q}"', '"Re","Im"\n')),
                rows("{i},{q}", "Rate,1e7\n"), rows("{n},{i},{q}"), rows("{n},{i},{q}", ",0,1\n"),
                rows("{n};{i};{q}", "Rate;1e7\nTime;In-phase;Quadrature\ns;V;V\n"),
                rows("12:00:01,{i},{q},ok", "time,ch1_i,ch1_q,state\n"),
                rows("{i} {q}", "Samples of I and Q\n"), rows("{i} {q}", "I and Q samples\n"),
                rows(" {c}"), rows("{i}{q:+}i"), rows("({i},{q})"), rows("{n},{c}", ",iq\n"),
                rows("{i} {q:+}i").replace(" +", " + ").replace(" -", " - "),
                rows("{i},{q}").replace("-", "\u2212") + "% end\n"):
            self.reads(self.x[0], "a.txt", text)
        for encoding in "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252":
            text = rows("{i}\t{q}", "Mesure à 20 °C\r\nI\tQ\r\n", "\r\n")
            self.reads(self.x[0], "a.dat", text.encode(encoding))

    def test_whole_numbers_are_counts(self):
        text = self.rows("{i:.0f},{q:.0f}", x=self.counts[0])
        self.assertIn("scaled as sc16", self.reads(self.counts[0] / 32768, "a.csv", text))
        self.reads(self.counts[0], "a.csv", text, "--format", "cf32")

    def test_antennas(self):
        text = "".join(f"{a.real},{a.imag},{b.real},{b.imag}\n" for a, b in self.x.T)
        self.reads(self.x, "a.csv", "I0,Q0,I1,Q1\n" + text)
        self.reads(self.x, "a.csv", text, "--channels", 2)
        self.reads(self.x[1], "a.csv", text, "--variable", "3,4")
        self.reads(self.x[1], "a.csv", "a,b,c,d\n" + text, "--variable", "c,d")
        self.refuses("4 columns.*--variable", "rx", self.write("a.csv", text))

    def test_refusals(self):
        rows = self.rows
        for pattern, text in (
                ("one column", rows("{i}")), ("only rises", rows("{n},{i}")),
                ("seems to be a decimal one", rows("{i:.4f}").replace(".", ",")),
                ("no index or time", rows("{i},{q},{q}")),
                ("'mag' is neither", rows("{i},{q}", "mag,phase\n")),
                ("line 2: 4 columns under a heading of 2", "I,Q\n0,5,0,25\n"),
                ("line 2: column 2 is empty", "1;2\n0,5;\n"),
                ("line 2: 'x' in column 2", "I,Q\n1,x\n1,2\n"),
                ("above has 'n/a'", "n/a,2\n1,2\n"), ("above has ''", ",2\n1,2\n"),
                ("line 2: '#N/A'", "1,2\n#N/A,#N/A\n"), ("line 2: 'Total'", "1,2\nTotal,2\n"),
                ("line 1: ',' may part thousands", "1,234\t-512\n12\t2,048\n"),
                ("one row for each sample", "0.5+0.25i," * 5000),
                ("no row of it holds I and Q", "Dear all,\nthe samples follow.\n")):
            self.refuses(pattern, "rx", self.write("a.csv", text))
        self.refuses("is text, not raw", "rx", "-", stdin=rows("{i},{q}").encode())
        self.refuses("workbook.*CSV", "rx", self.write(
            "a.xlsx", b"PK\3\4" + bytes(26) + b"[Content_Types].xml" + bytes(99)))

    def test_frames_decode_and_annotations_do_not_claim_the_text(self):
        self.write("a.dat", self.rows("{i:.5f},{q:.5f}", x=np.pad(self.tx(data=b"hello"), 400)))
        self.assertEqual(self.rx_file("a.dat", status=0).payload, b"hello")
        self.beamloop("rx", "a.dat", "--annotate", "a.sigmf-meta", status=(0, 2))
        self.assertEqual(self.rx_file("a.dat", status=0).payload, b"hello")


class Settings(Case):
    SWEEP = ("[scenario]\ntitle = {title}\n[channel]\nantennas = 1\n[sweep]\nmax_trials = 2\n"
             "[vary]\nsnr_db = {steps}\n")

    def test_long_lines_and_a_legacy_title(self):
        steps = ("," + " " * 700).join(["\u22121.5", "4", "9"])
        text = self.SWEEP.format(title="@" + "é" * 900, steps=steps).encode()
        self.write("s.ini", text.replace(b"@", "Café – 5 €".encode("cp1252")))
        rows = self.beamloop("sweep", "s.ini", "--csv", "-", "--svg", "s.svg").stdout.splitlines()
        self.assertEqual([row.split(b",")[0] for row in rows[1:]], [b"-1.5", b"4", b"9"])
        self.assertIn("Café – 5 €éé", self.read("s.svg").decode())

    def test_a_long_command(self):
        name = "./" * 400 + "out"
        self.write("in", "hello")
        self.beamloop("run", self.write(
            "s.ini", f"[node s]\ncommand = tx --in in\n[node r]\ncommand = rx --out {name}\n"
                     "[link s -> r]\nsnr_db = 25\n"))
        self.assertEqual(self.read("out"), b"hello")

    def test_a_shard_that_a_spreadsheet_saved(self):
        self.write("s.ini", self.SWEEP.format(title="t", steps="1.5, 8"))
        shard = self.beamloop("sweep", "s.ini", "--csv", "-").stdout.decode()
        resaved = "Résultats;;\n;;\n" + shard.replace(",", ";").replace(".", ",")
        merge = "sweep", "s.ini", "--csv", "-", "--merge", "part.csv"
        self.write("part.csv", resaved.encode("cp1252"))
        self.assertEqual(self.beamloop(*merge).stdout.decode(), shard)
        self.write("part.csv", resaved.replace("\n8;2;", "\n8;2.000;"))
        self.refuses("line 5: trials.*thousands", *merge)
