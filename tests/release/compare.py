#!/usr/bin/python3
"""Checks that two builds send the same samples and receive the same events, bit for bit.

usage: compare.py OLD_PROGRAM NEW_PROGRAM [PART-OF-A-NAME...]     (-PART leaves those cases out)
       compare.py --list

Both run with the plain kernels. The old program's results are kept in the temporary folder.
"""
import hashlib
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from itertools import zip_longest
from pathlib import Path

sys.dont_write_bytecode = True
os.environ["OPENBLAS_NUM_THREADS"] = "1"
HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent / "cli"))

import numpy as np  # noqa: E402

import support  # noqa: E402
from cases import CASES  # noqa: E402

# These tell of the build, or of how the computer scheduled it.
IGNORED_FIELDS = {"beamloop", "real_time_priority", "ring_fill"}


class Bench(support.Case):
    """Runs one case on one program, and notes all that comes out as (what, value) pairs."""

    def __init__(self, program, folder, release_files):
        super().__init__()
        self.program, self.folder, self.notes = program, folder, []
        self.random = np.random.default_rng(1)
        self.env = {**os.environ, "BEAMLOOP_SIMD": "plain", "XDG_RUNTIME_DIR": str(folder)}
        (folder / "examples").symlink_to(release_files / "examples")

    def stamps(self):
        return {path: path.stat().st_mtime_ns for path in self.folder.iterdir() if path.is_file()}

    def call(self, line, *more):
        """Runs the words of `line`, and then `more`. Returns the events."""
        words, before = [*line.split(), *map(str, more)], self.stamps()
        result = subprocess.run([self.program, *words, "--events", "-"], cwd=self.folder, env=self.env,
                                stdin=subprocess.DEVNULL, capture_output=True, timeout=600)
        command = " ".join(words)
        self.assertIn(result.returncode, (0, 1), f"{command}: {result.stderr.decode(errors='replace')}")
        events = support.Events(result.stdout.decode())
        for number, event in enumerate(events.all, 1):
            self.notes.append([f"{command}: event {number} ({event['event']})",
                               {key: value for key, value in event.items() if key not in IGNORED_FIELDS}])
        for path, stamp in sorted(self.stamps().items()):
            if before.get(path) != stamp:
                self.notes.append([f"{command}: {path.name}", contents(path)])
                os.utime(path, ns=(0, 0))  # so that a rewrite shows, however coarse the clock
        self.notes.append([f"{command}: exit status", result.returncode])
        return events

    def send(self, options):
        """Returns [antenna][time]."""
        self.call(f"tx sent.sigmf-meta {options}")
        return self.samples("sent")

    def hear(self, samples):
        self.write("heard.cf32", np.atleast_2d(samples).T.astype(np.complex64).tobytes())
        self.channels = len(np.atleast_2d(samples))

    def receive(self, options):
        return self.call(f"rx heard.cf32 --channels {self.channels} --threads 1 --out payload --npy seen {options}")


def contents(path):
    """Text as its lines, less a calibration's date; anything else as its hash."""
    if path.suffix in (".csv", ".ini"):
        return dict(enumerate((line for line in path.read_text().splitlines() if not line.startswith("time =")), 1))
    if path.suffix == ".sigmf-meta":
        meta = json.loads(path.read_text())
        meta["global"].pop("core:recorder", None)
        for capture in meta["captures"]:
            capture.pop("core:datetime", None)
        return meta
    return f"{path.stat().st_size} bytes with SHA-256 {digest(path)[:16]}"


def digest(*paths):
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def run_case(name, program, release_files):
    """Returns the notes, and why the case stopped if it did."""
    with tempfile.TemporaryDirectory() as folder:
        bench, trouble = Bench(program, Path(folder), release_files), None
        try:
            CASES[name](bench)
        except (AssertionError, OSError, ValueError, IndexError, subprocess.TimeoutExpired) as error:
            trouble = f"{type(error).__name__}: {error}"
        return json.loads(json.dumps(bench.notes)), trouble


def cache_of(program):
    key = digest(program, Path(support.__file__), HERE / "compare.py", HERE / "cases.py", HERE / "files.tar.xz")
    folder = Path(tempfile.gettempdir()) / f"beamloop-compare-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.lstat().st_uid != os.getuid():
        sys.exit(f"{folder} is someone else's; set TMPDIR")
    return folder / f"{key[:24]}-numpy-{np.__version__}"


def run_cached(name, program, release_files, cache):
    path = cache / f"{name}.json"
    if path.exists():
        return json.loads(path.read_text()), None
    notes, trouble = run_case(name, program, release_files)
    if not trouble:
        cache.mkdir(exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}")
        partial.write_text(json.dumps(notes))
        partial.replace(path)
    return notes, trouble


def first_difference(old_notes, new_notes):
    """Values are compared as JSON text, in which 1, 1.0 and true differ."""
    for (what, old), (new_what, new) in zip_longest(old_notes, new_notes, fillvalue=("the end", None)):
        if what != new_what:
            return f"in place of {what}\n  came {new_what}"
        pairs = {"value": (old, new)}
        if isinstance(old, dict):
            pairs = {key: (old.get(key, "(absent)"), new.get(key, "(absent)")) for key in {**old, **new}}
        texts = {key: [json.dumps(value, sort_keys=True) for value in pair] for key, pair in pairs.items()}
        lines = [f"  {key}: {a:.200} became {b:.200}" for key, (a, b) in texts.items() if a != b]
        if lines:
            return "\n".join([what, *lines[:8]])
    return None


def compare(name, old, new, release_files, cache):
    start = time.monotonic()
    old_notes, trouble = run_cached(name, old, release_files, cache)
    if trouble:
        print(f"FAIL {name}: with the old program: {trouble}", flush=True)
        return False
    new_notes, trouble = run_case(name, new, release_files)
    problems = [text for text in (first_difference(old_notes, new_notes), trouble) if text]
    frames = [value for _, value in old_notes if isinstance(value, dict) and value.get("event") == "frame"]
    tally = (f", {sum(f['ok'] for f in frames)} of {len(frames)} frames good"
             f", {sum(f.get('retries', 0) for f in frames)} retries") if frames else ""
    print(f"{'FAIL' if problems else 'ok  '} {name}: {len(old_notes)} outputs{tally},"
          f" {time.monotonic() - start:.1f} s", *problems, sep="\n", flush=True)
    return not problems


def main():
    if sys.argv[1:] == ["--list"]:
        print(*CASES, sep="\n")
        return 0
    if len(sys.argv) < 3 or not all(os.path.isfile(path) for path in sys.argv[1:3]):
        print(__doc__, file=sys.stderr)
        return 2
    old, new = (Path(path).resolve() for path in sys.argv[1:3])
    unwanted = [part[1:] for part in sys.argv[3:] if part.startswith("-")]
    wanted = [part for part in sys.argv[3:] if not part.startswith("-")] or [""]
    for part in wanted:
        if not any(part in name for name in CASES):
            print(f"No case has '{part}' in its name; see --list.", file=sys.stderr)
            return 2
    names = [name for name in CASES if any(part in name for part in wanted)
             and not any(part in name for part in unwanted)]
    cache = cache_of(old)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(HERE / "files.tar.xz") as archive:
        archive.extractall(folder)
        passed = sum(compare(name, old, new, Path(folder), cache) for name in names)
    print(f"{passed} passed, {len(names) - passed} failed")
    return 0 if names and passed == len(names) else 1


if __name__ == "__main__":
    sys.exit(main())
