"""The channel model."""
from __future__ import annotations

import ctypes
import math
import operator
import os
import threading
import weakref
from typing import Optional, Sequence, Union

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _c
from ._arrays import Samples, as_samples, rows
from ._c import check, lib
from ._errors import OptionError
from ._options import encode

_FADING = ("none", "scaled", "rayleigh")
_INTERFERERS = ("white", "tone", "swept", "partial-band", "ofdm")
_BLOCK_SAMPLES = 1 << 16  # Ctrl-C is seen between blocks


def _choice(key: str, value: str, names: Sequence[str]) -> int:
    if value not in names:
        raise OptionError(f"{key}: {value!r} is not one of {', '.join(names)}")
    return names.index(value)


def _count(key: str, value: int, n_bits: int = 31) -> int:
    """ctypes would wrap a larger number silently."""
    if not 0 <= operator.index(value) < 1 << n_bits:
        raise OptionError(f"{key}: {value} is out of range")
    return value


def _arrivals(key: str, degrees: ArrayLike) -> _c.bl_arrivals:
    paths = np.ravel(np.asarray(degrees, float))
    if len(paths) > _c.MAX_ARRIVALS:
        raise OptionError(f"{key}: a source has at most {_c.MAX_ARRIVALS} paths")
    return _c.bl_arrivals(len(paths), tuple(paths))


class Channel:
    """A simulated channel from one transmitter to an array. Call it on samples.

    The keywords are those of a sweep's [channel] section, with offsets in Hz at `rate`. sir_db alone
    gives one interferer, and interferer_paths_deg has an entry for each. `inputs` is the number of
    the transmitter's antennas. One call carries on where the last one ended.
    """

    def __init__(self, *, antennas: Optional[int] = None, inputs: int = 1, snr_db: float = math.inf,
                 fading: Optional[str] = None, tau: float = 0, echo_samples: int = 0, echo_db: float = 0,
                 rate: float = 10e6, doppler_hz: float = 0, cfo_hz: float = 0, clock_ppm: float = 0,
                 interferers: Optional[int] = None, sir_db: Optional[float] = None, interferer: str = "white",
                 band_share: float = 0.25, sweep_samples: float = 10000, interferers_at: int = 0,
                 array: Union[str, "os.PathLike[str]", None] = None, paths_deg: ArrayLike = (),
                 interferer_paths_deg: Sequence[ArrayLike] = (), spread_deg: float = 0,
                 signal_power: Optional[float] = None, seed: int = 0) -> None:
        if not 0 < rate < math.inf:
            raise OptionError(f"rate must be positive, not {rate}")
        c = lib.bl_channel_defaults()
        if array is not None:
            check(lib.bl_geometry_load(ctypes.byref(c.geometry), encode("array", array), None))
        if antennas is None:
            antennas = c.geometry.n_elements * c.geometry.n_subarrays or 1
        if interferers is None:
            interferers = len(interferer_paths_deg) or int(sir_db is not None)
        if len(interferer_paths_deg) > min(interferers, _c.MAX_INTERFERERS):
            raise OptionError("interferer_paths_deg has more entries than there are interferers")
        c.n_antennas, c.n_interferers = _count("antennas", antennas), _count("interferers", interferers)
        c.snr_db, c.sir_db, c.clock_ppm, c.spread_deg = snr_db, sir_db or 0, clock_ppm, spread_deg
        c.fading = _choice("fading", fading or ("scaled" if tau or doppler_hz or spread_deg else "none"), _FADING)
        c.tau_samples, c.echo_samples, c.echo_db = tau, _count("echo_samples", echo_samples), echo_db
        c.doppler_cycles, c.cfo_cycles = doppler_hz / rate, cfo_hz / rate
        c.interferer = _choice("interferer", interferer, _INTERFERERS)
        c.band_share, c.sweep_samples = band_share, sweep_samples
        c.interferers_at, c.seed = _count("interferers_at", interferers_at, 64), _count("seed", seed, 64)
        if signal_power is not None:
            c.signal_power = signal_power
        c.arrivals[0] = _arrivals("paths_deg", paths_deg)
        for i, degrees in enumerate(interferer_paths_deg):
            c.arrivals[1 + i] = _arrivals("interferer_paths_deg", degrees)
        self._handle = check(lib.bl_channel_create_inputs(ctypes.byref(c), _count("inputs", inputs), None))
        weakref.finalize(self, lib.bl_channel_destroy, self._handle).atexit = False
        self._antennas, self._inputs, self._interferers, self._rate = int(antennas), inputs, interferers, rate
        self._lock = threading.Lock()

    def __reduce__(self) -> str:
        raise TypeError("a Channel cannot be copied: make another with the same seed")

    def __call__(self, samples: ArrayLike) -> Samples:
        """Gives what the antennas receive. A clock offset changes the number of samples."""
        x = as_samples(samples)
        if len(x) != self._inputs:
            raise ValueError(f"the samples are for {len(x)} antennas, but the channel has inputs={self._inputs}")
        starts = range(0, x.shape[1], _BLOCK_SAMPLES)
        y = np.empty((self._antennas, lib.bl_channel_max_output(x.shape[1]) + 4 * len(starts)), np.complex64)
        n_out = 0
        with self._lock:
            for start in starts:
                block = x[:, start:start + _BLOCK_SAMPLES]
                n_out += lib.bl_channel_run_inputs(self._handle, rows(block), block.shape[1], rows(y[:, n_out:]))
        return y[:, :n_out].copy()

    def response(self, freq_hz: ArrayLike, source: int = 0) -> NDArray[np.complex64]:
        """The true response now, [frequencies, antennas]. Source 0 is the first input; interferers count from 1."""
        if not 0 <= source <= self._interferers:
            raise ValueError(f"there is no source {source}: the channel has {self._interferers} interferer(s)")
        frequencies = np.ravel(np.asarray(freq_hz, float))
        h = np.zeros((len(frequencies), self._antennas), np.complex64)
        with self._lock:
            for hz, row in zip(frequencies, h):
                lib.bl_channel_response(self._handle, source, hz / self._rate, row.ctypes.data)
        return h
