#!/usr/bin/python3
"""Writes the expected values of Deng and Lee's ideal SINR and learning curve, and of Zong's detectors.

It shares no code with the modem, and works on the subcarriers with the papers' matrices, where the
sweeps work on samples. It takes about a minute.

usage: calculate_mc_cdma.py
"""
import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

PAPERS = Path(__file__).resolve().parents[2] / "examples" / "papers"
M, N_PATHS, CFO, OTHERS_DB = 32, 3, 0.2, 10
DFT = np.fft.fft(np.eye(M), norm="ortho")

random = np.random.default_rng(2003)


def gaussian(*shape: int) -> Array:
    return (random.normal(size=shape) + 1j * random.normal(size=shape)) / math.sqrt(2)


def gold(degree: int, first: int, second: int) -> Array:
    """One code in each row, from a preferred pair of polynomials."""
    def sequence(polynomial: int) -> Array:
        bits = [1] + [0] * (degree - 1)
        while len(bits) < 2 ** degree - 1:
            bits.append(sum(bit for i, bit in enumerate(bits[-degree:]) if polynomial >> i & 1) % 2)
        return 1 - 2 * np.array(bits)

    a, b = sequence(first), sequence(second)
    return np.array([a * np.roll(b, -shift) for shift in range(len(a))])


CODES = np.pad(gold(5, 0o45, 0o75), ((0, 0), (0, 1)), constant_values=1)


def fingers(user: int, cfo: float) -> Array:
    leakage = DFT * np.exp(2j * np.pi * cfo * np.arange(M) / M) @ DFT.conj().T
    delays = np.exp(-2j * np.pi * np.outer(np.arange(M), np.arange(N_PATHS)) / M)
    return np.array(leakage @ (CODES[user, :, None] * delays))


def draw_offsets(n_others: int) -> Array:
    return np.append(CFO, random.uniform(-0.5, 0.5, n_others))


def draw_signatures(offsets: Array) -> Array:
    return np.array([fingers(user, cfo) @ gaussian(N_PATHS) * (10 ** (OTHERS_DB / 20) if user else 1)
                     for user, cfo in enumerate(offsets)])


def ideal_db(n_others: int) -> float:
    def trial() -> float:
        h = draw_signatures(draw_offsets(n_others))
        return float(np.vdot(h[0], np.linalg.solve(h[1:].T @ h[1:].conj() + np.eye(M), h[0])).real)

    return 10 * math.log10(np.mean([trial() for _ in range(4000)]))


def learning_db(n_trials: int = 1000, step: float = 1e-5, path_step: float = 0.05) -> list[float]:
    """The mean SINR after each symbol. Every tenth is a pilot, and the paths are redrawn at 500."""
    c = fingers(0, CFO)
    near = np.hstack([fingers(0, CFO + d) for d in np.linspace(-1 / 6, 1 / 6, 50)])
    blocking = np.linalg.svd(near)[0][:, 2 * N_PATHS:]
    offsets = np.array([draw_offsets(4) for _ in range(n_trials)])
    u = np.zeros((n_trials, M - 2 * N_PATHS, N_PATHS), complex)
    paths = np.zeros((n_trials, N_PATHS), complex)
    curve = []
    for i in range(1000):
        if i % 500 == 0:
            h = np.array([draw_signatures(row) for row in offsets])
        sent = random.choice([-1, 1], offsets.shape)
        x = np.einsum("tk,tkm->tm", sent * np.exp(2j * np.pi * offsets * i), h) + gaussian(n_trials, M)
        blocked = x @ blocking.conj()
        y = x @ c.conj() - np.einsum("tbl,tb->tl", u.conj(), blocked)
        u += step * blocked[:, :, None] * y.conj()[:, None, :]
        y *= np.exp(-2j * np.pi * CFO * i)
        decided = np.where((paths.conj() * y).sum(1).real < 0, -1, 1) if i % 10 else sent[:, 0]
        paths += path_step * (y * decided[:, None] - paths)
        w = paths @ c.T - np.einsum("tbl,tl->tb", u, paths) @ blocking.T
        powers = abs(np.einsum("tm,tkm->tk", w.conj(), h)) ** 2
        curve.append(10 * math.log10(np.mean(powers[:, 0] / (powers[:, 1:].sum(1) + (abs(w) ** 2).sum(1)))))
    return curve


def downlink_error_rate(codes: Array, detector: str, others_db: float, rice_factor: float) -> float:
    """For user 0 at 10 dB. The 39 others add up to something Gaussian."""
    amplitudes = math.sqrt(10) * np.append(1, np.full(len(codes) - 1, 10 ** (others_db / 20)))

    def trial() -> float:
        fades = abs(gaussian(codes.shape[1]) + math.sqrt(rice_factor)) / math.sqrt(1 + rice_factor)
        w = codes[0] * (fades if detector == "matched,mrc" else 1)
        if detector == "decorrelator,mrc":
            w = np.linalg.inv(codes * fades @ codes.T)[0] @ codes
        gains = amplitudes * (codes @ (fades * w))
        return math.erfc(gains[0] / math.sqrt(2 * (gains[1:] @ gains[1:] + w @ w))) / 2

    return float(np.mean([trial() for _ in range(1000)]))


def rewrite(name: str, rows: list[str]) -> None:
    """Keeps the directives and the heading."""
    path = PAPERS / f"{name}.csv"
    lines = path.read_text().splitlines()
    n_kept = 1 + sum(line.startswith("#") for line in lines)
    path.write_text("\n".join(lines[:n_kept] + rows) + "\n")


def main() -> None:
    rewrite("deng-2003-users.ideal", [f"{n},,{ideal_db(n):.1f}" for n in (0, 4, 9, 14, 19, 24)])
    curve = learning_db()
    rewrite("deng-2003-learning",
            [f"{n},,{curve[n - 1]:.1f}" for n in (10, 50, 100, 200, 300, 500, 510, 600, 800, 1000)])
    codes = gold(7, 0o211, 0o217)[:40] / math.sqrt(127)
    rows = []
    for rice in (0, 4):
        decorrelator = downlink_error_rate(codes, "decorrelator,mrc", 0, rice)
        for db in (-10, -5, 5, 15):
            rows += [f"{rice},{db},{name},,{downlink_error_rate(codes, name, db, rice):.2e},"
                     for name in ("matched,egc", "matched,mrc")]
            rows.append(f"{rice},{db},decorrelator,mrc,,{decorrelator:.2e},")
            rows.append(f"{rice},{db},bootstrap,mrc,," + (f"{decorrelator:.2e}," if db > 0 else ",report"))
    rewrite("zong-1998-bootstrap", rows)


if __name__ == "__main__":
    main()
