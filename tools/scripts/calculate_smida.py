#!/usr/bin/python3
"""Writes the expected values of Smida and others' MC-ISR cases, and prints what their open settings do.

It shares no code with the modem, and knows every user's channel, so offsets drop out. A draw is a ring
of symbols on a still channel, shaped and filtered in the frequency domain. A run takes about a minute.
"""
import argparse
import csv
import math
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

PAPERS = Path(__file__).resolve().parents[2] / "examples" / "papers"
N_SYMBOLS, PULSE_REACH_CHIPS, DRAWS_AT_ONCE = 32, 6, 50
SLOTS_HZ, STEP_DB, COMMAND_ERROR_SHARE = 1600, 0.25, 0.05
MODEM_PASSES = 3


@dataclass(frozen=True)
class Case:
    n_chips: int
    n_subcarriers: int
    n_users: int
    orthogonal: bool = False
    n_points: int = 2
    decay_db: float = 3.0
    n_paths: int = 4
    doppler_hz: float = 8.8
    rolloff: float = 0.22
    any_code: bool = False  # new codes in each draw, instead of the air interface's
    front_end: bool = True  # a filter for each band, sampled once a chip; else the samples themselves
    knows_phases: bool = False  # of the other users; without them, only their magnitude is decided
    level: float = 0.05  # the error rate at which gains are read
    n_draws: int = 1000

    @property
    def chip_samples(self) -> int:
        return 4 if self.orthogonal else 2


def gaussian(random: np.random.Generator, *shape: int) -> Array:
    return random.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] / np.float32(math.sqrt(2))


def air_code(user: int, n_chips: int) -> Array:
    """`code = random`: the second lowest bit of SplitMix64, started from the user's number times 2^32."""
    z = np.uint64(user << 32) + np.arange(1, n_chips + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        z = (z ^ z >> np.uint64(shift)) * np.uint64(factor)
    return np.where(z & np.uint64(2), -1.0, 1.0)


def controlled_paths(case: Case, random: np.random.Generator, n_slots: int = 160, n_rays: int = 16) -> Array:
    """[draw, user, path]: Clarke's fading, times the gain that the power control loop has reached."""
    shape = (DRAWS_AT_ONCE, case.n_users, case.n_paths, n_rays)
    powers = 10 ** (-case.decay_db * np.arange(case.n_paths) / 10)
    rays = gaussian(random, *shape) * np.sqrt(powers / powers.sum() / n_rays)[:, None].astype(np.float32)
    turn = np.exp(2j * np.pi * case.doppler_hz / SLOTS_HZ * np.cos(np.pi * random.random(shape))).astype(np.complex64)
    gain_db, command_db = -10 * np.log10(np.sum(abs(rays.sum(-1)) ** 2, -1)), np.zeros(shape[:2])
    for _ in range(n_slots):
        rays, gain_db = rays * turn, gain_db + command_db
        paths = rays.sum(-1) * 10 ** (gain_db[..., None] / 20)
        is_low = np.sum(abs(paths) ** 2, -1) < 1
        command_db = np.where(is_low ^ (random.random(shape[:2]) < COMMAND_ERROR_SHARE), STEP_DB, -STEP_DB)
    return np.asarray(paths)


def pulse_spectrum(case: Case, n: int) -> Array:
    """Of the root-raised cosine with unit energy, in n bins."""
    step = case.chip_samples
    beyond = np.clip((abs(np.fft.fftfreq(n, 1 / step)) - (1 - case.rolloff) / 2) / case.rolloff, 0, 1)
    return np.asarray(np.cos(np.pi / 2 * beyond) * math.sqrt(step))


def on_subcarriers(case: Case, spectrum: Array) -> Array:
    """From [..., bin] to [..., subcarrier, bin]."""
    spacing_bins = spectrum.shape[-1] // case.chip_samples // (1 if case.orthogonal else case.n_chips)
    return np.stack([np.roll(spectrum, (k - case.n_subcarriers // 2) * spacing_bins, -1)
                     for k in range(case.n_subcarriers)], -2)


def receive(case: Case, spectra: Array) -> Array:
    """The samples, or the matched filters' outputs with each chip's bands side by side."""
    if not case.front_end:
        return np.fft.ifft(spectra).astype(np.complex64)
    pulse = pulse_spectrum(case, spectra.shape[-1])
    bands = spectra[..., None, :] * (on_subcarriers(case, pulse) if case.orthogonal else pulse)
    chips = np.fft.ifft(bands.reshape(*bands.shape[:-1], case.chip_samples, -1).mean(-2))
    return chips.swapaxes(-1, -2).reshape(*spectra.shape[:-1], -1).astype(np.complex64)


def draw_signatures(case: Case, random: np.random.Generator) -> tuple[Array, Array]:
    """Signatures as [draw, user, subcarrier, sample], and each user's window as [draw, user, 1, sample]."""
    step, n_symbol = case.chip_samples, case.n_chips * case.chip_samples
    n, reach = 3 * n_symbol, PULSE_REACH_CHIPS * step
    chips = np.zeros((DRAWS_AT_ONCE if case.any_code else 1, case.n_users, n))
    chips[..., reach:reach + n_symbol:step] = (random.choice([-1, 1], (*chips.shape[:2], case.n_chips)) if case.any_code
                                               else [air_code(user, case.n_chips) for user in range(case.n_users)])
    spectra = on_subcarriers(case, np.fft.fft(chips) * pulse_spectrum(case, n) / math.sqrt(case.n_chips))
    late = random.integers(n_symbol, size=(DRAWS_AT_ONCE, case.n_users, 1, 1))
    late[:, 0] = 0
    ramp = -2j * np.pi * np.arange(n) / n
    response = controlled_paths(case, random) @ np.exp(step * np.arange(case.n_paths)[:, None] * ramp)
    signatures = receive(case, spectra * (response[:, :, None] * np.exp(late * ramp)))
    since_start = np.linspace(0, n, signatures.shape[-1], endpoint=False) - late - reach
    windows = (since_start >= -step) & (since_start < n_symbol + case.n_paths * step)
    return signatures, windows.astype(np.complex64)


def modulate(signatures: Array, symbols: Array) -> Array:
    """From [draw, user, subcarrier, symbol] to [draw, symbol, sample]."""
    n_draws, n = len(signatures), signatures.shape[-1]
    parts = np.split(symbols.reshape(n_draws, -1, N_SYMBOLS).swapaxes(1, 2) @ signatures.reshape(n_draws, -1, n), 3, -1)
    return np.asarray(sum(np.roll(part, lag, 1) for lag, part in enumerate(parts)))


def correlate(signatures: Array, samples: Array) -> Array:
    """The adjoint of modulate."""
    spans = np.concatenate([np.roll(samples, -lag, 1) for lag in range(3)], -1)
    outputs = signatures.conj().reshape(len(spans), -1, spans.shape[-1]) @ spans.swapaxes(1, 2)
    return np.asarray(outputs.reshape(*signatures.shape[:3], N_SYMBOLS))


def nearest(z: Array, n_points: int) -> Array:
    return np.asarray(np.rint(np.angle(z) * (n_points / 2 / np.pi)).astype(int) % n_points)


def reject(v: Array, windows: Array, y: Array, vy: Array, decided: Array, keep_ici: bool) -> Array:
    """V^H (1 - I I^H / |I|^2) Y for every symbol. I is all that was rebuilt in its window, R, less what is kept."""
    r = modulate(v, decided)
    vr, gram = correlate(v, r), v.conj() @ v.swapaxes(2, 3)
    v_kept = (gram if keep_ici else gram * np.eye(v.shape[2], dtype=np.float32)) @ decided

    def kept_with(vx: Array) -> Array:
        return np.asarray((decided.conj() * vx).sum(2, keepdims=True) if keep_ici else decided.conj() * vx)

    iy = correlate(windows, r.conj() * y) - kept_with(vy)
    ii = (correlate(windows, r.conj() * r) - 2 * kept_with(vr) + kept_with(v_kept)).real
    return np.asarray(vy - (vr - v_kept) * iy / np.maximum(ii, 1e-4))


@lru_cache(maxsize=1)
def blocks(case: Case) -> list[tuple[Array, Array, Array, Array]]:
    """Signatures, windows, the indices of the sent points, and noise: the same for every SNR and detector."""
    random, drawn = np.random.default_rng(2005), []
    for _ in range(case.n_draws // DRAWS_AT_ONCE):
        v, windows = draw_signatures(case, random)
        noise = receive(case, np.fft.fft(gaussian(random, len(v), N_SYMBOLS * case.n_chips * case.chip_samples)))
        drawn.append((v, windows, random.integers(case.n_points, size=(*v.shape[:3], N_SYMBOLS)),
                      noise.reshape(len(v), N_SYMBOLS, -1)))
    return drawn


@cache
def error_rate(case: Case, snr_db: float, n_passes: int, keep_ici: bool = False) -> float:
    """Of differential decisions, with Gray's code. No passes is MC-MRC, and the source makes one."""
    points = np.exp(2j * np.pi * np.arange(case.n_points) / case.n_points).astype(np.complex64)
    gray = [k ^ k >> 1 for k in range(case.n_points)]
    wrong_share = np.array([[(a ^ b).bit_count() for a in gray] for b in gray]) / math.log2(case.n_points)
    rates = []
    for v, windows, sent, noise in blocks(case):
        y = modulate(v, points[sent]) + noise * 10 ** (-snr_db / 20)
        z = vy = correlate(v, y)
        for _ in range(n_passes):
            decided = points[nearest(z, case.n_points)]
            if not case.knows_phases:
                decided[:, 1:] = z[:, 1:] / abs(z[:, 1:])
            z = reject(v, windows, y, vy, decided, keep_ici)
        steps = nearest(z * np.roll(z, 1, -1).conj(), case.n_points)
        wrong = wrong_share[steps, (sent - np.roll(sent, 1, -1)) % case.n_points]
        rates.append(np.mean(wrong[:, 0]))
    return float(np.mean(rates))


def needed_db(case: Case, n_passes: int, keep_ici: bool = False) -> float:
    """The SNR at which the error rate falls to the level, or inf if that is over 40 dB."""
    grid = [*range(2, 16, 2), 16, 19, 22, 26, 32, 40]
    for low, high in zip(grid, grid[1:]):
        if (after := error_rate(case, high, n_passes, keep_ici)) <= case.level:
            before = error_rate(case, low, n_passes, keep_ici)
            share = math.log(before / case.level) / math.log(before / max(after, 1e-9))
            return float(low + (high - low) * share)
    return math.inf


MULTITONE, ORTHOGONAL = Case(64, 3, 8), Case(32, 3, 8, orthogonal=True)
ALONE = [Case(96, 7, 1), Case(96, 11, 1), Case(32, 7, 1), Case(96, 7, 1, n_points=8)]
SETTINGS: dict[str, dict[str, Any]] = {
    "the scenarios' own": {},
    "exact matched filter": {"front_end": False},
    "any code": {"any_code": True},
    "any code, one path": {"any_code": True, "n_paths": 1},
    "any code, equal paths": {"any_code": True, "decay_db": 0.0},
    "any code, 88 Hz": {"any_code": True, "doppler_hz": 88.0},
    "read at 1%": {"level": 0.01},
    "equal paths, read at 1%": {"decay_db": 0.0, "level": 0.01},
}


def print_settings(names: list[str]) -> None:
    """The gains of the source's receiver, which makes one pass and knows every user's phase."""
    print("Gain in dB: multitone, orthogonal, the four cases of one user; of rejecting ICI with 64 and 32 chips")
    for name in names:
        cases = [replace(case, knows_phases=True, n_draws=500, **SETTINGS[name])
                 for case in (MULTITONE, ORTHOGONAL, *ALONE)]
        gains = [needed_db(case, 0) - needed_db(case, 1) for case in cases]
        gains += [needed_db(case, 1, True) - needed_db(case, 1) for case in (cases[0], replace(cases[0], n_chips=32))]
        print(f"{name:24}" + "".join(f"{gain:6.1f}" for gain in gains), flush=True)


def case_of(scenario: str, row: dict[str, str]) -> Case:
    if scenario == "alone":
        return Case(int(row["chips"]), int(row["substreams"]), 1)
    return {"multitone": MULTITONE, "orthogonal": ORTHOGONAL, "offset": Case(96, 7, 5), "d8psk": ALONE[-1]}[scenario]


def expected(scenario: str, row: dict[str, str]) -> str:
    def receiver(keys: dict[str, str]) -> tuple[int, bool]:
        return 0 if keys.get("detector") == "mrc" else MODEM_PASSES, keys.get("baseline") == "keep-ici"

    case = case_of(scenario, row)
    if "snr_db" in row:
        return f"{error_rate(case, float(row['snr_db']), *receiver(row)):.2e}"
    case = replace(case, level=float(row["at"]))
    own_db = needed_db(case, *receiver(row))
    if not row["against"]:
        return f"{own_db:.1f}"
    key, value = row["against"].split("=")
    return "" if value == "keep-offset" else f"{needed_db(case, *receiver(row | {key: value})) - own_db:.1f}"


def write_tables() -> None:
    """Fills the column `calculated`, and keeps the rest."""
    for path in sorted(PAPERS.glob("smida-2005-*.csv")):
        scenario = path.name.split(".")[0].split("-")[-1]
        if scenario == "receiver":
            continue
        lines = path.read_text().splitlines()
        n_kept = 1 + sum(line.startswith("#") for line in lines)
        rows = [row | {"calculated": expected(scenario, row)} for row in csv.DictReader(lines[n_kept - 1:])]
        path.write_text("\n".join(lines[:n_kept] + [",".join(row.values()) for row in rows]) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--settings", nargs="*", choices=SETTINGS, metavar="NAME",
                        help="print the gains under these settings, or under all, and write nothing")
    names = parser.parse_args().settings
    if names is None:
        write_tables()
    else:
        print_settings(names or list(SETTINGS))


if __name__ == "__main__":
    main()
