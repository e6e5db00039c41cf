"""What the receiver gives for each frame."""
import ctypes
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Optional

import numpy as np
from numpy.typing import DTypeLike, NDArray

from . import _c
from ._arrays import copy_from

_STATUS = ("ok", "bad-crc", "cut-off", "skipped")


@dataclass(frozen=True, eq=False)
class Detail:
    """What the receiver saw of a frame. A bin is a used subcarrier. With CDMA, the optional parts are None."""

    subcarriers: NDArray[np.int32]  # [bins], counted from DC
    is_data: NDArray[np.bool_]  # [bins]; False for a pilot
    sinr: NDArray[np.float32]  # [bins], linear, after combining
    symbols: NDArray[np.complex64]  # [symbols, bins], equalised
    llrs: NDArray[np.float32]  # [coded bits], ln(P(1) / P(0))
    channel: Optional[NDArray[np.complex64]]  # [bins, antennas]
    channel_variance: Optional[NDArray[np.float32]]  # [bins, antennas], the mean squared error of `channel`
    covariance: Optional[NDArray[np.complex128]]  # [bins, antennas, antennas], of interference and noise
    weights: Optional[NDArray[np.complex64]]  # [bins, antennas]
    snapshots: Optional[NDArray[np.complex64]]  # [symbols, bins, antennas], before combining


@dataclass(eq=False, slots=True)
class Frame:
    """A frame whose header was good. The fields are those of the `frame` event."""

    ok: bool
    status: str
    data: bytes  # empty if the payload was not decoded; not to be trusted unless `ok`
    sample: int
    samples: int
    mcs: str
    seq: int
    user: int
    sinr_db: float
    antenna_sinr_db: float
    cfo_hz: float
    clock_ppm: float
    retries: int
    streams: int
    stream_sinr_db: list[float]
    bearings_deg: list[float]
    detail: Optional[Detail] = field(repr=False)  # with detail=True, if the payload was demodulated


@cache
def _mcs_name(mcs: int) -> str:
    return bytes(_c.lib.bl_mcs_name(mcs) or b"").decode()


def _detail_from(x: _c.bl_frame_detail) -> Detail:
    def optional(address: Optional[int], dtype: DTypeLike, *shape: int) -> Optional[NDArray[Any]]:
        return copy_from(address, dtype, *shape) if address else None

    n, m = x.n_bins, x.n_antennas
    return Detail(subcarriers=copy_from(x.subcarriers, np.int32, n),
                  is_data=copy_from(x.data, np.bool_, n),
                  sinr=copy_from(x.sinr, np.float32, n),
                  symbols=copy_from(x.symbols, np.complex64, x.n_symbols, n),
                  llrs=copy_from(x.llrs, np.float32, x.n_llrs),
                  channel=optional(x.channel, np.complex64, n, m),
                  channel_variance=optional(x.channel_variance, np.float32, n, m),
                  covariance=optional(x.covariance, np.complex128, n, m, m),
                  weights=optional(x.weights, np.complex64, n, m),
                  snapshots=optional(x.snapshots, np.complex64, x.n_snapshots, n, m))


def frame_from(f: _c.bl_frame) -> Frame:
    packet, bearings, n_streams = f.packet, f.bearings, f.mode.n_streams
    return Frame(f.status == 0, _STATUS[f.status],
                 ctypes.string_at(packet.data, packet.n_bytes) if packet.data else b"",
                 f.sample, f.n_samples, _mcs_name(packet.mcs), packet.sequence, packet.user,
                 f.sinr_db, f.antenna_sinr_db, f.cfo_hz, f.clock_ppm, f.n_retries, n_streams,
                 f.stream_sinr_db[:n_streams] if n_streams > 1 else [f.sinr_db],
                 bearings.degrees[:bearings.count], _detail_from(f.detail.contents) if f.detail else None)
