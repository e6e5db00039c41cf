"""The Python package, and the C functions that it adds to."""
import gc
import logging
import os
import signal
import subprocess
import sys
import threading
import time
import unittest

import numpy as np

from support import BUILD, ROOT, SCENARIOS, TX_POWER, Case

SANITIZED = BUILD.name.startswith(("address", "thread"))
if not SANITIZED:
    sys.path.insert(0, str(BUILD / "python"))
    import beamloop
    logging.getLogger("beamloop").addHandler(logging.NullHandler())
PACKETS = [bytes([i]) * 500 for i in range(8)]


def max_sinr(h, r):
    return np.linalg.solve(r, h[..., None])[..., 0]


def db(x):
    return 10 * np.log10(np.mean(x))


@unittest.skipIf(SANITIZED, "python3 cannot load a library that was built with a sanitizer")
class PythonCase(Case):
    def jammed(self, sir_db=-20, antennas=4, **options):
        """Flat channels and a white interferer, made here. Leaves their truth in h and r."""
        x = beamloop.transmit(PACKETS, gap=2000, **options)[0]

        def gaussian(*shape):
            return (self.random.standard_normal(shape) + 1j * self.random.standard_normal(shape)) / 2 ** 0.5

        self.h, g = gaussian(antennas), gaussian(antennas) * 10 ** (-sir_db / 20)
        self.r = np.outer(g, g.conj()) + np.eye(antennas) / 100
        others = np.outer(g, gaussian(len(x))) + gaussian(antennas, len(x)) / 10
        return np.outer(self.h, x) + others * TX_POWER ** 0.5

    def python(self, *arguments, **options):
        return subprocess.Popen([sys.executable, *map(str, arguments)], cwd=self.folder, text=True,
                                stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                                env={**self.env, "PYTHONPATH": str(BUILD / "python")}, **options)


class Package(PythonCase):
    def test_packets_cross_from_an_array_and_from_a_file(self):
        x = beamloop.transmit([b"first", b"second"], mcs="qpsk-1/2", gap=2000)
        self.assertEqual((x.dtype, x.ndim, len(x)), (np.complex64, 2, 1))
        x.tofile(self.folder / "x.cf32")
        for source in (x, x[0], self.folder / "x.cf32", str(self.folder / "x.cf32")):
            frames = beamloop.receive(source, rate=10e6)
            self.assertEqual([(f.ok, f.data, f.mcs) for f in frames],
                             [(True, b"first", "qpsk-1/2"), (True, b"second", "qpsk-1/2")])
            self.assertEqual(frames.summary["frames_ok"], 2)

    def test_frames_are_the_programs(self):
        y = self.jammed().astype(np.complex64)
        events = self.rx(y)
        frames = list(beamloop.receive(y))
        self.assertEqual(len(frames), len(PACKETS))
        for name in ("sample", "samples", "seq", "sinr_db", "antenna_sinr_db", "cfo_hz", "retries"):
            np.testing.assert_allclose([getattr(f, name) for f in frames], [f[name] for f in events.frames], atol=0.01)

    def test_the_structs_are_those_of_the_headers(self):
        from beamloop import _c
        structs = {name: kind for name, kind in vars(_c).items() if name.startswith("bl_")}
        lines = [f"_Static_assert(offsetof({name}, {field}) == {getattr(kind, field).offset} && "
                 f"sizeof(({name} *)0)->{field} == {getattr(kind, field).size}, \"\");"
                 for name, kind in structs.items() for field, _ in kind._fields_]
        self.assertGreater(len(lines), 80)
        subprocess.run(["cc", "-fsyntax-only", "-I", ROOT / "include", "-xc", "-"], text=True, check=True,
                       input="\n".join(["#include <beamloop/beamloop.h>", *lines]))
        self.assertIn(f" {beamloop.__version__} ".encode(), self.beamloop("--version").stdout)

    def test_any_layout_decodes_and_other_types_are_refused(self):
        y = self.jammed().astype(np.complex64)
        odd = np.frombuffer(b"x" + y.tobytes(), np.complex64, offset=1).reshape(y.shape)
        for same in (np.asfortranarray(y), np.repeat(y, 2, axis=1)[:, ::2], y[::-1], y.astype(">c16"), odd):
            self.assertEqual([f.data for f in beamloop.receive(same)], PACKETS)
        self.assertRaisesRegex(beamloop.Error, "before the first sample", list, beamloop.receive(y[:, :0]))
        for wrong in (y.real, y.view(np.int16), [[]], b"bytes", object(), None):
            self.assertRaises(TypeError, beamloop.receive, wrong)
        for wrong in (y.T, y[None], y[:0], np.complex64(1)):
            self.assertRaisesRegex(ValueError, r"\[antennas, samples\]", beamloop.receive, wrong)

    def test_errors_have_the_librarys_message(self):
        x = beamloop.transmit(1)
        for kind, text, call in [
                (beamloop.OptionError, "nearest is 'combiner'", lambda: beamloop.receive(x, combinr="mrc")),
                (beamloop.OptionError, "no use for", lambda: beamloop.receive(x, mcs="qpsk-1/2")),
                (beamloop.OptionError, "NUL", lambda: beamloop.receive("a\0b")),
                (beamloop.FileError, "absent.cf32", lambda: beamloop.receive(self.folder / "absent.cf32")),
                (beamloop.OptionError, "8192", lambda: beamloop.transmit([bytes(9000)])),
                (beamloop.OptionError, "1 to", lambda: beamloop.transmit([b""])),
                (TypeError, "bytes", lambda: beamloop.transmit(["text"])),
                (beamloop.OptionError, "1 to 16", lambda: beamloop.Channel(antennas=17)),
                (beamloop.OptionError, "range", lambda: beamloop.Channel(antennas=2 ** 32 + 1)),
                (ValueError, "inputs", lambda: beamloop.Channel(inputs=2)(x)),
                (beamloop.OptionError, "array", lambda: beamloop.doa(x))]:
            with self.subTest(text):
                self.assertRaisesRegex(kind, text, call)

    def test_the_channel_has_its_stated_powers_and_carries_streams(self):
        x = np.zeros(200_000, complex)
        self.assertAlmostEqual(db(abs(beamloop.Channel(antennas=2, snr_db=10)(x)) ** 2), db(TX_POWER) - 10, 1)
        self.assertAlmostEqual(db(abs(beamloop.Channel(antennas=2, sir_db=-20)(x)) ** 2), db(TX_POWER) + 20, 1)
        self.assertAlmostEqual(beamloop.Channel(clock_ppm=-1000)(x).shape[1], 200_200, delta=40)
        air = beamloop.Channel(antennas=4, inputs=2, snr_db=30, tau=1, cfo_hz=5000)
        frames = list(beamloop.receive(air(beamloop.transmit(PACKETS, streams=2, gap=500)), detail=True))
        self.assertEqual([(f.data, f.streams) for f in frames], [(packet, 2) for packet in PACKETS])
        self.assertAlmostEqual(frames[0].cfo_hz, 5000, delta=50)
        self.assertEqual(len(frames[0].detail.symbols), 2 * len(frames[0].detail.snapshots))

    def test_doa_takes_a_calibration_file(self):
        noise = self.random.standard_normal((5, 200_000, 2)).view(complex)[..., 0] / 100
        chains = np.exp(2j * np.pi * self.random.random((4, 1)))
        (chains * 10 * noise[4] + noise[:4]).T.astype(np.complex64).tofile(self.folder / "splitter.cf32")
        self.beamloop("calibrate", "splitter.cf32", "--channels", 4, "--save", "chains.ini")
        y = chains * np.exp(1j * np.pi * np.arange(4) * np.sin(np.radians(25)))[:, None] * 10 * noise[4] + noise[:4]
        found = beamloop.doa(y, array="ula:4:0.5", calibration=self.folder / "chains.ini", interval=0.005)
        np.testing.assert_allclose(found.degrees, [25], atol=0.3)
        np.testing.assert_allclose([b.degrees for b in found.bearings], [25] * 4, atol=0.5)

    def test_a_receiver_may_be_left_early(self):
        y = np.tile(self.jammed(), 4)
        n_threads = len(os.listdir("/proc/self/task"))
        with beamloop.receive(y, detail=True, out=self.folder / "out") as frames:
            kept = next(frames)
        self.assertEqual((list(frames), frames.summary["frames_ok"] > 0), ([], True))
        next(beamloop.receive(y, combiner=max_sinr))
        gc.collect()
        self.assertEqual((kept.data, kept.detail.channel.shape), (PACKETS[0], (200, 4)))
        for _ in range(500):
            time.sleep(0.01 * (len(os.listdir("/proc/self/task")) > n_threads))
        self.assertLessEqual(len(os.listdir("/proc/self/task")), n_threads)


class OwnCombiner(PythonCase):
    def test_max_sinr_by_hand_is_as_good_as_ours(self):
        for options, sir_db, antennas in [({}, -20, 4), ({}, -50, 4), ({}, -20, 2), ({"profile": "wifi"}, -20, 4),
                                          ({"profile": "wifi", "mcs": "ht-1"}, -20, 4),
                                          ({"profile": "wifi", "mcs": "bpsk-1/2"}, -20, 4)]:
            with self.subTest(options=options, sir_db=sir_db):
                y, profile = self.jammed(sir_db, antennas, **options), options.get("profile")
                ours = list(beamloop.receive(y, profile=profile))
                own = list(beamloop.receive(y, profile=profile, combiner=lambda h, r: 1e-200j * max_sinr(h, r)))
                self.assertEqual([f.data for f in own if f.ok], PACKETS)
                self.assertGreater(np.mean([f.sinr_db for f in own]), np.mean([f.sinr_db for f in ours]) - 0.5)
                self.assertFalse(any(f.ok for f in beamloop.receive(y, profile=profile, combiner=lambda h, r: h)))

    def test_one_antennas_weights_give_that_antennas_sinr(self):
        y = self.jammed(10)
        frames = list(beamloop.receive(y, combiner=lambda h, r: np.broadcast_to([0, 1, 0, 0], h.shape)))
        self.assertAlmostEqual(np.mean([f.sinr_db for f in frames]),
                               db(abs(self.h[1]) ** 2 / self.r[1, 1].real * 256 / 200), delta=1)
        deaf = beamloop.receive(y, combiner=lambda h, r: 0 * h)
        self.assertEqual({(f.ok, np.isfinite(f.sinr_db)) for f in deaf}, {(False, True)})
        self.assertIn("your own combiner", deaf.summary["diagnosis"][0]["message"])

    def test_faults_become_exceptions(self):
        y = self.jammed()
        for threads in (1, 2):
            for kind, text, combiner in [(ValueError, r"\[200, 4\], not \[4, 200\]", lambda h, r: h.T),
                                         (ValueError, "NaN", lambda h, r: h * np.nan),
                                         (TypeError, "None", lambda h, r: None),
                                         (ZeroDivisionError, "division", lambda h, r: 1 / 0)]:
                with self.assertRaisesRegex(kind, text):
                    self.fail(next(beamloop.receive(y, combiner=combiner, threads=threads)))
        frames = beamloop.receive(y, combiner=lambda h, r: frames.close())
        self.assertRaisesRegex(RuntimeError, "its own receiver", next, frames)
        for profile in ("ofdm-fast", "mc-cdma"):
            self.assertRaisesRegex(beamloop.OptionError, "ofdm or wifi", beamloop.receive, y, profile=profile,
                                   combiner=max_sinr)

    def test_the_tutorial_runs(self):
        output = self.python(ROOT / "examples/own_combiner.py", "plot.png").communicate(timeout=100)[0]
        self.assertRegex(output, r"(?s)max-SINR: 20 of 20.*zero forcing: 20 of 20.*matched: 0 of 20")
        self.assertEqual((self.folder / "plot.png").read_bytes()[1:4], b"PNG")


class Details(PythonCase):
    def test_each_part_matches_the_truth(self):
        for profile, share, sir_db in [("ofdm", 200 / 256, -20), ("ofdm", 200 / 256, -55), ("wifi", 52 / 64, -20),
                                       ("ofdm-fast", None, -10)]:
            with self.subTest(profile=profile, sir_db=sir_db):
                y = self.jammed(sir_db, profile=profile)
                seen = [f.detail for f in beamloop.receive(y, profile=profile, detail=True)]
                r = np.mean([d.covariance for d in seen], axis=(0, 1))
                r_error = np.linalg.norm(r / (share or r[0, 0] / self.r[0, 0]) - self.r) / np.linalg.norm(self.r)
                self.assertLess(r_error, 0.1)
                errors = []
                for d in seen:
                    combined = np.einsum("ka,ska->sk", d.weights.conj(), d.snapshots)
                    self.assertLess(db(abs(combined - d.symbols) ** 2), -15)
                    # Timing and carrier leave a phase on each bin, which the weights show.
                    turn = np.exp(-1j * np.angle(d.weights.conj() @ self.h))
                    errors.append(abs(d.channel - turn[:, None] * self.h) ** 2)
                self.assertAlmostEqual(db(errors), db([d.channel_variance for d in seen]), delta=3)

    def test_soft_bits_are_log_likelihood_ratios(self):
        """Such an LLR of QPSK in Gaussian noise has the mean 2 SINR, and the variance 4 SINR."""
        x = beamloop.transmit(1, packet_size=4000, gap=500)
        for profile in ("ofdm", "mc-cdma"):
            clean = next(beamloop.receive(beamloop.transmit(1, profile=profile, gap=500), profile=profile, detail=True))
            self.assertGreater(np.count_nonzero(clean.detail.llrs), 16000)
        bits = np.sign(next(beamloop.receive(x, detail=True)).detail.llrs)
        frame = next(beamloop.receive(beamloop.Channel(snr_db=2.5)(x), detail=True))
        llrs, sinr = frame.detail.llrs * bits, 10 ** 0.25 * 256 / 200
        np.testing.assert_allclose([llrs.mean(), llrs.var()], [2 * sinr, 4 * sinr], rtol=0.2)

    def test_npy_has_the_same(self):
        frames = list(beamloop.receive(self.jammed(), detail=True, npy=self.folder / "run"))
        saved = {name: np.load(self.folder / f"run.{name}.npy")
                 for name in ("parts", "covariance", "channel_variance", "snapshots", "llrs")}
        self.assertEqual(len(saved["parts"]), len(PACKETS))
        for i, (frame, part) in enumerate(zip(frames, saved["parts"])):
            for name in ("covariance", "channel_variance"):
                np.testing.assert_array_equal(saved[name][i], getattr(frame.detail, name))
            for name in ("snapshots", "llrs"):
                np.testing.assert_array_equal(saved[name][part["first_" + name[:-1]]:][:part["n_" + name]],
                                              getattr(frame.detail, name))


class Waiting(PythonCase):
    def test_other_threads_run_while_a_pipe_is_silent(self):
        os.mkfifo(self.folder / "pipe")
        x = beamloop.transmit(PACKETS, gap=100)
        feeder = threading.Timer(0.2, lambda: (self.folder / "pipe").write_bytes(x.tobytes()))
        feeder.start()
        self.assertEqual([f.data for f in beamloop.receive(self.folder / "pipe", format="cf32")], PACKETS)
        feeder.join()

    def test_ctrl_c_ends_each_call(self):
        for call in ["list(beamloop.receive('-', format='cf32'))", "beamloop.transmit(10 ** 9, radio='file:/dev/null')",
                     "beamloop.doa('/dev/zero', format='cf32', channels=2, array='ula:2:0.5')"]:
            with self.subTest(call), self.python("-uc", f"import beamloop; print(); {call}",
                                                 stdin=subprocess.PIPE) as child:
                self.addCleanup(child.kill)
                child.stdout.readline()
                time.sleep(0.3)
                child.send_signal(signal.SIGINT)
                child.wait(20)
                self.assertTrue(child.stdout.read().endswith("KeyboardInterrupt\n"))

    def test_a_live_radio(self):
        script = ("import beamloop, itertools\n"
                  "with beamloop.receive(radio='air:lab/receiver') as frames:\n"
                  "    print(sum(frame.ok for frame in itertools.islice(frames, 3)))")
        air = self.start("air", SCENARIOS / "jammed.ini", "--name", "lab")
        self.start("tx", "--radio", "air:lab/sender", "--packets", 50)
        self.assertIn("3", self.python("-c", script).communicate(timeout=100)[0].splitlines())
        air.terminate()


class Memory(PythonCase):
    def test_a_long_input_takes_no_more(self):
        stretch = beamloop.transmit(20, gap=100).tobytes()
        script = ("import beamloop\n"
                  "n = sum(frame.ok for frame in beamloop.receive('-', format='cf32', detail=True))\n"
                  "print(n, open('/proc/self/status').read().split('VmHWM:')[1].split()[0])")
        peaks_kb = []
        for n_copies in (10, 100):
            with self.python("-c", script, stdin=subprocess.PIPE) as child:
                for _ in range(n_copies):
                    child.stdin.buffer.write(stretch)
                n_frames, peak_kb = map(int, child.communicate(timeout=100)[0].split()[-2:])
            self.assertEqual(n_frames, 20 * n_copies)
            peaks_kb.append(peak_kb)
        self.assertLess(peaks_kb[1], peaks_kb[0] + 15_000)


class CombinerInThreads(Case):
    def test_the_c_example_nulls_an_interferer(self):
        self.beamloop("run", SCENARIOS / "jammed.ini", "--set", "receiver.command=rx --record jammed --npy run")
        n_frames = len(np.load(self.folder / "run.frames.npy"))
        output = subprocess.check_output([BUILD / "examples/own_combiner", "jammed.sigmf-meta"], cwd=self.folder)
        self.assertEqual(output.decode(), f"{n_frames} good frames, 0 bad\n")
