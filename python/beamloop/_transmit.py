"""Packets as samples."""
from __future__ import annotations

import ctypes
from typing import Any, Iterable, Optional, Union

import numpy as np

from . import _c
from ._arrays import Samples
from ._c import check, lib
from ._errors import OptionError
from ._options import Options
from ._waiting import Job

Packet = Union[bytes, bytearray, memoryview]


def _as_list(packets: Union[Packet, Iterable[Packet]]) -> list[bytes]:
    listed = [packets] if isinstance(packets, (bytes, bytearray, memoryview)) else list(packets)
    for packet in listed:
        if not isinstance(packet, (bytes, bytearray, memoryview)):
            raise TypeError(f"a packet must be bytes, not {type(packet).__name__}")
    if not listed:
        raise OptionError("there are no packets to send")
    return [bytes(packet) for packet in listed]


def _sample_handler(blocks: list[Samples], errors: list[BaseException]) -> object:
    def take(_context: int, antennas: Any, n_antennas: int, n_samples: int) -> bool:
        try:
            block = np.zeros((n_antennas, n_samples), np.complex64)
            for a in range(n_antennas if antennas else 0):
                ctypes.memmove(block[a].ctypes.data, antennas[a], block[a].nbytes)
            blocks.append(block)
        except BaseException as error:
            errors.append(error)
            return False
        return True

    return _c.SampleHandler(take)


def _send(job: Job[None], options: Options, packets: Union[list[bytes], None]) -> None:
    tx = check(lib.bl_tx_open(options.handle, None))
    try:
        job.stop_with(lambda: lib.bl_tx_stop(tx))
        if packets is None:
            check(lib.bl_tx_run(tx, None))
        else:
            for i, packet in enumerate(packets):
                check(lib.bl_tx_send(tx, packet, len(packet), i == len(packets) - 1, None))
    finally:
        job.stop_with(None)
        closed = lib.bl_tx_close(tx, None)
    check(closed)


def transmit(packets: Union[Packet, Iterable[Packet], int, None] = None, **options: Any) -> Samples:
    """Gives a frame for each packet, as complex64 [antennas, samples].

    `packets` is a list of bytes, or a number of packets of the test pattern. The options are those
    of `beamloop tx`, with in_= for a file. With radio=, the frames go there, and the array is empty.
    """
    listed: Optional[list[bytes]] = None
    if isinstance(packets, (int, np.integer)):
        options["packets"] = packets
    elif packets is not None:
        listed = _as_list(packets)
        if (options.get("users") or 1) != 1 or (options.get("repeat") or 1) != 1:
            raise OptionError("users and repeat need in_= or a number of test packets, not a list of packets")
        options.setdefault("packet_size", max(1, *map(len, listed)))
    elif all(options.get(key) is None for key in ("in_", "udp", "tun")):
        raise TypeError("transmit() needs a list of packets, a number of test packets, or in_=")
    given = Options(options)
    blocks: list[Samples] = []
    errors: list[BaseException] = []
    if options.get("radio") is None:
        given.borrowed.append(_sample_handler(blocks, errors))
        lib.bl_options_on_samples(given.handle, given.borrowed[-1], None)
    job = Job[None]()
    try:
        job.run(lambda: _send(job, given, listed))
    except Exception as error:
        raise errors[0] if errors else error from None
    return np.concatenate(blocks, axis=1) if blocks else np.zeros((1, 0), np.complex64)
