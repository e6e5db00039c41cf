#!/usr/bin/python3
"""Simulates a jammed link, compares combiners of our own with max-SINR, and plots what the receiver saw.

usage: own_combiner.py [PICTURE]
"""
import sys

import matplotlib.pyplot as plt  # type: ignore
import numpy as np
from numpy.typing import NDArray

import beamloop

Array = NDArray[np.complex128]


def matched(h: Array, r: Array) -> Array:
    """Adds the antennas in phase, and takes no notice of the interferer."""
    return h


def zero_forcing(h: Array, r: Array) -> Array:
    """Takes out of the channel its part along the strongest interferer."""
    u = np.linalg.eigh(r)[1][..., -1]
    return np.asarray(h - u * np.sum(u.conj() * h, axis=1, keepdims=True))


packets = [f"packet {i} ".encode() * 100 for i in range(20)]
x = beamloop.transmit(packets, mcs="16qam-1/2", gap=2000)
air = beamloop.Channel(antennas=4, snr_db=20, sir_db=-10, tau=1, seed=1)
y = air(x)

combiners: dict[str, beamloop.Combiner | str] = {"max-SINR": "max-sinr", "zero forcing": zero_forcing,
                                                 "matched": matched}
figure, (gains, *constellations) = plt.subplots(1, 4, figsize=(14, 3.6), layout="constrained")
for plot, (name, combiner) in zip(constellations, combiners.items()):
    frames = list(beamloop.receive(y, rate=10e6, combiner=combiner, detail=True))
    sinr_db = np.mean([frame.sinr_db for frame in frames])
    print(f"{name}: {sum(frame.ok for frame in frames)} of {len(packets)} packets, SINR {sinr_db:.1f} dB")
    seen = frames[0].detail
    assert seen and seen.channel is not None and seen.channel_variance is not None
    cells = seen.symbols[:, seen.is_data].ravel()
    plot.plot(cells.real, cells.imag, ".", markersize=1)
    plot.set(title=name, xlabel="I", ylabel="Q", xlim=(-1.6, 1.6), ylim=(-1.6, 1.6), aspect=1)
    if combiner == "max-sinr":
        gain, spread = abs(seen.channel[:, 0]), np.sqrt(seen.channel_variance[:, 0])
        gains.fill_between(seen.subcarriers, gain - spread, gain + spread, alpha=0.3)
        gains.plot(seen.subcarriers, gain, label="estimate, with its uncertainty")
        gains.plot(seen.subcarriers, abs(air.response(seen.subcarriers * 10e6 / 256)[:, 0]), label="truth")
        gains.set(title="The first antenna's channel", xlabel="Subcarrier", ylabel="Gain")
        gains.legend()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "combiners.png")
