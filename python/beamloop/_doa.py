"""Direction finding."""
from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import Any

from . import _c
from ._c import check, lib
from ._options import Options, Source
from ._waiting import Job


@dataclass(frozen=True)
class Bearing:
    """One signal in one interval. The fields are those of the `bearing` event."""

    time_s: float
    track: int
    degrees: float
    level_dbfs: float
    confidence: float
    offset_hz: float
    bandwidth_hz: float


@dataclass(frozen=True)
class Directions:
    """The signals of a whole run, with one entry for each in every list but `bearings`."""

    degrees: list[float]
    levels_dbfs: list[float]
    confidences: list[float]
    offsets_hz: list[float]
    bandwidths_hz: list[float]
    bearings: list[Bearing] = field(repr=False)  # of each interval
    summary: dict[str, Any] = field(repr=False)  # the whole `summary` event


def _find(job: Job[Directions], options: Options) -> Directions:
    bearings: list[Bearing] = []

    def take(_context: int, found: Any) -> None:
        bearings.append(Bearing(*(getattr(found.contents, name) for name in Bearing.__annotations__)))

    finder = check(lib.bl_doa_open(options.handle, None))
    try:
        job.stop_with(lambda: lib.bl_doa_stop(finder))
        check(lib.bl_doa_run(finder, _c.BearingHandler(take), None, None))
        summary = json.loads(check(lib.bl_doa_summary(finder)))
    finally:
        job.stop_with(None)
        closed = lib.bl_doa_close(finder, None)
    check(closed)
    return Directions(summary["degrees"], summary["levels_dbfs"], summary["confidences"], summary["offsets_hz"],
                      summary["bandwidths_hz"], bearings, summary)


def doa(source: Source = None, **options: Any) -> Directions:
    """Finds the directions of the signals in an array, a recording, or with radio= and duration= a radio.

    The options are those of `beamloop doa`: array= is "ula:4:0.5" or an array file, and calibration= a file.
    """
    given = Options(options, source)
    job = Job[Directions]()
    return job.run(lambda: _find(job, given))
