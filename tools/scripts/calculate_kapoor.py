#!/usr/bin/python3
"""Writes the expected values of Kapoor, Marchok and Huang's beam and Doppler cases.

It shares no code with the modem: the beams are the closed-form minimum-variance weights, not a
sidelobe canceller, and the fading is drawn from its covariance. It takes about three minutes.

usage: calculate_kapoor.py
"""
import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

PAPERS = Path(__file__).resolve().parents[2] / "examples" / "papers"
USER_DEG, INTERFERER_DEG, SPREAD_DEG, SPACING, N_RAYS = [10.0], [-40.0, 50.0], 5.0, 0.25, 16
N_FFT, RATE_HZ = 256, 256 / 230e-6

random = np.random.default_rng(1999)


def gaussian(*shape: int) -> Array:
    return (random.normal(size=shape) + 1j * random.normal(size=shape)) / math.sqrt(2)


def qpsk_error_rate(sinr: Array) -> float:
    grid = np.linspace(0, 8, 8001)
    return float(np.mean(np.interp(np.sqrt(sinr / 2), grid, [math.erfc(x) / 2 for x in grid])))


def steer(degrees: Array, n_elements: int) -> Array:
    turns = SPACING * np.sin(np.radians(degrees))[..., None] * np.arange(n_elements)
    return np.asarray(np.exp(2j * np.pi * turns))


def rays(bearings_deg: list[float], n_draws: int, n_subarrays: int, n_elements: int) -> Array:
    """[draw, subarray, ray, element], with unit mean power in all."""
    shape = (n_draws, n_subarrays, N_RAYS * len(bearings_deg))
    degrees = np.repeat(bearings_deg, N_RAYS) + random.normal(0, SPREAD_DEG, shape)
    return np.asarray(gaussian(*shape)[..., None] * steer(degrees, n_elements) / math.sqrt(shape[2]))


def fades(amplitudes: Array, n_fades: int) -> Array:
    """[draw, subarray, fade]: in time, the rays keep their strengths and take any phase."""
    turns = random.random((*amplitudes.shape, n_fades), dtype=np.float32)
    phasors = np.cos(2 * np.pi * turns) + 1j * np.sin(2 * np.pi * turns)
    return np.asarray(np.einsum("dmr,dmrf->dmf", amplitudes.astype(np.complex64), phasors))


def two_stage_sinr(n_elements: int, n_subarrays: int, snr_db: float, sir_db: float, n_fades: int) -> Array:
    """Of 500 draws of the rays: w = R^-1 d in each subarray, then MRC on each beam's mean disturbance."""
    noise = 10 ** (-snr_db / 10)
    user = rays(USER_DEG, 500, n_subarrays, n_elements)
    other = rays(INTERFERER_DEG, 500, n_subarrays, n_elements) * 10 ** (-sir_db / 20)
    covariance = np.einsum("dmra,dmrb->dmab", other, other.conj()) + noise * np.eye(n_elements)
    w = np.linalg.inv(covariance) @ steer(np.array(USER_DEG[0]), n_elements)
    wanted, leaking = (np.einsum("dma,dmra->dmr", w.conj(), source) for source in (user, other))
    beam_noise = noise * np.sum(abs(w) ** 2, -1, keepdims=True)
    h, g = fades(wanted, n_fades), fades(leaking, n_fades)
    v = h.conj() / (beam_noise + np.sum(abs(leaking) ** 2, -1, keepdims=True))
    unwanted = abs(np.sum(v * g, 1)) ** 2 + np.sum(abs(v) ** 2 * beam_noise, 1)
    return np.asarray(abs(np.sum(v * h, 1)) ** 2 / unwanted)


def time_correlation(doppler_hz: float) -> Array:
    """J0, between every two samples of a symbol."""
    angles = np.pi * (np.arange(64) + 0.5) / 64
    by_lag = np.cos(2 * np.pi * doppler_hz / RATE_HZ * np.outer(range(N_FFT), np.cos(angles))).mean(1)
    return np.asarray(by_lag[abs(np.subtract.outer(range(N_FFT), range(N_FFT)))])


def closed_form(doppler_hz: float, n_branches: int, snr_db: float) -> float:
    """The paper's: inter-carrier interference counts as noise of constant power."""
    kept = float(time_correlation(doppler_hz).mean())
    sinr = kept / (1 - kept + 10 ** (-snr_db / 10))
    p = (1 - math.sqrt(sinr / (2 + sinr))) / 2
    return p ** n_branches * sum(math.comb(n_branches - 1 + m, m) * (1 - p) ** m for m in range(n_branches))


def with_fading_leakage(doppler_hz: float, n_branches: int, snr_db: float) -> float:
    """The leakage is the channel's slope times the neighbouring symbols, so it fades too.

    The slope is independent of the mean gain, and MRC leaves one Gaussian of it. Given that and
    the symbols, the error rate is a Gaussian tail over the branches' summed power.
    """
    n, kept = 200000, float(time_correlation(doppler_hz).mean())
    offsets = np.array([k for k in range(-24, 25) if k])
    symbols = np.exp(0.5j * np.pi * (random.integers(4, size=(n, len(offsets))) + 0.5))
    leak = gaussian(n) * (symbols @ (1 / offsets)) * math.sqrt((1 - kept) / np.sum(1.0 / offsets ** 2))
    grid = np.linspace(-8, 8, 16001)
    tail = np.array([math.erfc(x) / 2 for x in grid])
    step, total = 0.005, 0.0
    for gain in np.arange(step / 2, 4, step):
        density = 2 * gain ** (2 * n_branches - 1) * math.exp(-gain ** 2) / math.factorial(n_branches - 1)
        margin = (gain * math.sqrt(kept / 2) + leak.real) * 10 ** (snr_db / 20)
        total += step * density * float(np.mean(np.interp(margin, grid, tail)))
    return total


def rewrite(name: str, rows: list[str]) -> None:
    """Keeps the file's directives and heading."""
    path = PAPERS / f"kapoor-1999-{name}.csv"
    lines = path.read_text().splitlines()
    n_kept = 1 + sum(line.startswith("#") for line in lines)
    path.write_text("\n".join(lines[:n_kept] + rows) + "\n")


def main() -> None:
    def ula(n_elements: int, n_subarrays: int) -> str:
        return f"ula:{n_elements}:{SPACING}" + (f":{n_subarrays}" if n_subarrays > 1 else "")

    def mean_db(s: int, sir_db: int) -> float:
        return 10 * math.log10(np.mean([two_stage_sinr(s, 1, 15, sir_db, 16) for _ in range(20)]))

    def error_rate(s: int, m: int, sir_db: int) -> float:
        return qpsk_error_rate(np.array([two_stage_sinr(s, m, 20, sir_db, 100) for _ in range(20 * m ** 2)]))

    rewrite("beams", [f"{ula(s, 1)},{sir},,{mean_db(s, sir):.1f}"
                      for s in (3, 4, 6, 8) for sir in (10, 0, -10, -20)])
    rewrite("subarrays", [f"{ula(s, m)},{sir},,{error_rate(s, m, sir):.2e}"
                          for s, m in [(3, 1), (4, 1), (6, 1), (8, 1), (3, 2), (4, 2)] for sir in (10, -10, -20)])
    cases = [(d, doppler_hz) for d in (1, 2, 3) for doppler_hz in (0, 200, 400, 800)]
    # With diversity, the closed form is held to account only while the noise exceeds the leakage.
    rewrite("doppler", [f"{d},{hz},,{closed_form(hz, d, 15):.2e},"
                        + ("report" if d > 1 and 1 - time_correlation(hz).mean() > 10 ** -1.5 else "")
                        for d, hz in cases])
    rewrite("doppler.leakage", [f"{d},{hz},,{with_fading_leakage(hz, d, 15):.2e}" for d, hz in cases if hz])


if __name__ == "__main__":
    main()
