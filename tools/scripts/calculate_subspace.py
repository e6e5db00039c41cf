#!/usr/bin/python3
"""Writes the expected error floors and SINR of Hu's blind and group-blind subspace detectors.

It shares no code with the modem, and works in double precision. It takes about a minute.

usage: calculate_subspace.py
"""
import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

PAPERS = Path(__file__).resolve().parents[2] / "examples" / "papers"
N_USERS, N_CHIPS, N_SUBCARRIERS, N_TAPS, N_BITS, SNR_DB = 10, 15, 4, 3, 256, 16
M_SEQUENCE = np.array([-1, -1, -1, -1, 1, 1, 1, -1, 1, 1, -1, -1, 1, -1, 1]) / math.sqrt(N_CHIPS)
WALSH = np.kron([[1, 1], [1, -1]], [[1, 1], [1, -1]])
DFT = np.fft.fft(np.eye(N_SUBCARRIERS))[:, :N_TAPS] / math.sqrt(N_SUBCARRIERS)
GROUPS = (4, 8)

random = np.random.default_rng(2006)


def gaussian(*shape: int) -> Array:
    return (random.normal(size=shape) + 1j * random.normal(size=shape)) / math.sqrt(2)


def draw_gains(layout: str, user: int) -> Array:
    """On each antenna's each subcarrier."""
    taps = gaussian(2 if layout == "apart" else 1, N_TAPS)
    gains = taps / np.linalg.norm(taps, axis=1, keepdims=True) @ DFT.T * WALSH[user % N_SUBCARRIERS]
    steering = np.exp(1j * np.pi * np.arange(2) * math.sin(random.uniform(-np.pi / 2, np.pi / 2)))
    return np.kron(steering if layout == "array" else [1], gains.ravel())


def draw_codes(user: int) -> Array:
    """[bit, chip]: what a window of two bits holds of the earlier bit, the wanted one and the next."""
    line = np.zeros(4 * N_CHIPS)
    line[N_CHIPS + random.integers(N_CHIPS):][:N_CHIPS] = np.roll(M_SEQUENCE, -user)
    return np.array([line[start * N_CHIPS:][:2 * N_CHIPS] for start in (2, 1, 0)])


def estimate_gains(signal: Array, code: Array, user: int) -> Array:
    """Those that bring the signature closest to the signal subspace. One antenna's are held to the taps."""
    despread = np.einsum("t,tbj->bj", code, signal.reshape(2 * N_CHIPS, -1, signal.shape[1]))
    basis = DFT * WALSH[user % N_SUBCARRIERS][:, None] if len(despread) == N_SUBCARRIERS else np.eye(len(despread))
    return np.asarray(basis @ np.linalg.svd(basis.conj().T @ despread, full_matrices=False)[0][:, 0])


def columns(codes: Array, gains: Array) -> Array:
    """[chip and branch, user and bit]"""
    return np.asarray(np.einsum("kat,kb->tbka", codes, gains).reshape(-1, 3 * len(codes)))


def burst(layout: str) -> list[tuple[float, float]]:
    """The known users' mean error rate and SINR: for the blind detector, then for each group."""
    codes = np.array([draw_codes(user) for user in range(N_USERS)])
    truth = columns(codes, np.array([draw_gains(layout, user) for user in range(N_USERS)]))
    bits = random.choice([-1, 1], (N_USERS, N_BITS + 2))
    sent = np.stack([bits[:, i:i + N_BITS] for i in range(3)], 1).reshape(-1, N_BITS)
    noise_power = 10 ** (-SNR_DB / 10)
    noise = gaussian(len(truth) // 2, N_BITS + 1) * math.sqrt(noise_power)
    windows = truth @ sent + np.vstack([noise[:, :-1], noise[:, 1:]])
    present = codes.any(2).ravel()
    powers, vectors = np.linalg.eigh(windows @ windows.conj().T)
    powers, signal = powers[-present.sum():], vectors[:, -present.sum():]
    gains = np.array([estimate_gains(signal, codes[user, 1], user) for user in range(N_USERS)])
    whitened = signal.conj().T @ columns(codes, gains) / np.sqrt(powers)[:, None]
    mixes = [whitened[:, 1::3]] + [np.linalg.pinv(whitened[:, :3 * n], 1e-9)[1::3].conj().T for n in GROUPS]
    results = []
    for mix in mixes:
        weights, own = (signal / np.sqrt(powers) @ mix).conj().T, np.arange(mix.shape[1])
        response = weights @ truth
        wanted = response[own, 3 * own + 1]
        total = np.sum(abs(response) ** 2, 1) + noise_power * np.sum(abs(weights) ** 2, 1)
        wrong = (weights @ windows * wanted.conj()[:, None]).real * sent[3 * own + 1] <= 0
        results.append((float(wrong.mean()), float(np.mean(abs(wanted) ** 2 / (total - abs(wanted) ** 2)))))
    return results


def rewrite(name: str, rows: list[str]) -> None:
    """Keeps the directives and the heading."""
    path = PAPERS / f"hu-2006-subspace-{name}.csv"
    lines = path.read_text().splitlines()
    path.write_text("\n".join(lines[:1 + sum(line.startswith("#") for line in lines)] + rows) + "\n")


def main() -> None:
    for layout, n_bursts in (("one", 2000), ("array", 600), ("apart", 600)):
        error_rates, sinr = np.mean([burst(layout) for _ in range(n_bursts)], 0).T
        rewrite(f"{layout}.floor", [f"{n},{SNR_DB},,{rate:.2e},{'' if n == N_USERS else 'report'}"
                                    for n, rate in zip((N_USERS, *GROUPS), error_rates)])
        rewrite(f"{layout}.sinr",
                [f"{n},{SNR_DB},,{10 * math.log10(mean):.1f}" for n, mean in zip((N_USERS, *GROUPS), sinr)])


if __name__ == "__main__":
    main()
