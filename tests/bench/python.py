#!/usr/bin/python3
"""Times the Python package's receive() on an array, beside the program on the same samples in a file.

usage: python.py PROGRAM
"""
import subprocess
import sys
import tempfile
import time

import numpy as np

import beamloop

N_ROUNDS, N_VALUES = 5, 48 << 20


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


for antennas, threads in [(1, 1), (4, 1), (4, 2)]:
    x = beamloop.transmit(50, packet_size=1500, mcs="qpsk-1/2")
    stretch = beamloop.Channel(antennas=antennas, snr_db=30, tau=1)(np.pad(x, [(0, 0), (0, 64)]))
    n_copies = N_VALUES // stretch.size
    y = np.tile(stretch, n_copies)

    def in_python():
        assert sum(frame.ok for frame in beamloop.receive(y, threads=threads, quiet=True)) == 50 * n_copies

    with tempfile.NamedTemporaryFile(suffix=".cf32") as file:
        np.tile(stretch.T, (n_copies, 1)).tofile(file)
        command = [sys.argv[1], "rx", file.name, "--channels", str(antennas), "--threads", str(threads), "--quiet"]
        times = np.array([(seconds(lambda: subprocess.run(command, check=True)), seconds(in_python))
                          for _ in range(N_ROUNDS)])
    program, package = y.shape[1] / np.median(times, axis=0) / 1e6
    print(f"Python, {antennas} antenna(s), {threads} thread(s): {package:.1f} MS/s by the wall clock, "
          f"{np.median(times[:, 0] / times[:, 1]):.2f} times the program's {program:.1f}")
