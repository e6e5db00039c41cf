#!/usr/bin/python3
"""Runs the C and the command-line tests on all cores.

usage: run.py BUILD_FOLDER [PART-OF-A-NAME...]     (-PART leaves those tests out)
"""
import os
import re
import subprocess
import sys
import time
import unittest
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

TESTS = Path(__file__).resolve().parent
LIMIT_S = 300
# NumPy gets one thread. The variable is gone before any test runs, since the library must limit
# OpenBLAS by itself.
UNITTEST = """import os, unittest
os.environ["OPENBLAS_NUM_THREADS"] = "1"
import numpy
del os.environ["OPENBLAS_NUM_THREADS"]
unittest.main(module=None)"""


def python_classes():
    for module in unittest.defaultTestLoader.discover(str(TESTS / "cli")):
        for group in module:
            for test in list(group)[:1] if isinstance(group, unittest.TestSuite) else [group]:
                if type(test).__name__ == "_FailedTest":
                    yield test.id().split(".")[-1]
                else:
                    yield test.id().rsplit(".", 1)[0]


def run(job):
    name, command = job
    start = time.monotonic()
    try:
        result = subprocess.run(command, cwd=TESTS / "cli", stdin=subprocess.DEVNULL, text=True,
                                stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace",
                                timeout=LIMIT_S)
        output, status = result.stdout, result.returncode
    except subprocess.TimeoutExpired:
        output, status = f"still running after {LIMIT_S} s", 1
    passed = len(re.findall(r"^\[       OK \]|\.\.\. ok$", output, re.M))
    skips = re.findall(r"(?:\.\.\. skipped|^skipping:) (.*)$", output, re.M)
    failed = len(set(re.findall(r"^(?:\[  FAILED  \]|FAIL:|ERROR:) ([a-z]\w+)", output, re.M)))
    if status or not (passed or skips):
        failed = max(failed, 1)
        print(output)
    note = f" (skipped: {skips[0]})" if skips else ""
    print(f"{'FAIL' if failed else 'ok  '} {name}: {passed} in {time.monotonic() - start:.1f} s"
          f"{note}", flush=True)
    return passed, failed, len(skips)


def main():
    build = Path(sys.argv[1]).resolve()
    os.environ.update(BEAMLOOP_BUILD=str(build), PYTHONDONTWRITEBYTECODE="1",
                      UHD_MODULE_PATH=str(build / "uhd-modules"),
                      BEAMLOOP_CABLE=str(TESTS.parent / "examples/scenarios/cable.ini"))
    for name in ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.pop(name, None)
    sys.dont_write_bytecode = True
    jobs = [(name, [sys.executable, "-c", UNITTEST, "-v", name]) for name in python_classes()]
    for source in sorted([*TESTS.glob("link/*.c"), *TESTS.glob("unit/*.c")]):
        name = str(source.relative_to(TESTS).with_suffix(""))
        jobs.append((name, [build / "tests" / name]))
    unwanted = [part[1:] for part in sys.argv[2:] if part.startswith("-")]
    wanted = [part for part in sys.argv[2:] if not part.startswith("-")] or [""]
    jobs = [job for job in jobs if any(part in job[0] for part in wanted)
            and not any(part in job[0] for part in unwanted)]
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        passed, failed, skipped = map(sum, zip((0, 0, 0), *pool.map(run, jobs)))
    print(f"{passed} passed, {failed} failed" + (f", {skipped} skipped" if skipped else ""))
    return 1 if failed or not passed else 0


if __name__ == "__main__":
    sys.exit(main())
