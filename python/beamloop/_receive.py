"""The receiver, as an iterator of frames."""
from __future__ import annotations

import ctypes
import json
import threading
import weakref
from typing import Any, Callable, Iterator, Optional, Union

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _c
from ._arrays import copy_from
from ._c import check, lib
from ._frame import Frame, frame_from
from ._options import Options, Source
from ._waiting import POLL_MS, Job

Combiner = Callable[[NDArray[np.complex128], NDArray[np.complex128]], ArrayLike]
_this_thread = threading.local()


def _weights_function(combiner: Combiner, errors: list[BaseException]) -> object:
    """The library's threads call this, so an exception waits in `errors` for the caller's thread."""
    def call(_context: int, n_bins: int, m: int, h: int, r: int, w: int) -> bool:
        try:
            _this_thread.errors = errors
            result = combiner(copy_from(h, np.complex128, n_bins, m), copy_from(r, np.complex128, n_bins, m, m))
            weights = np.asarray(result)
            if weights.dtype.kind not in "biufc":
                raise TypeError(f"the combiner must return an array of numbers, not {result!r:.60}")
            if weights.shape != (n_bins, m):
                raise ValueError(f"the combiner must return weights of the shape [bins, antennas], "
                                 f"here {[n_bins, m]}, not {list(weights.shape)}")
            weights = np.ascontiguousarray(weights, np.complex128)
            ctypes.memmove(w, weights.ctypes.data, weights.nbytes)
        except BaseException as error:
            errors.append(error)
            return False
        finally:
            _this_thread.errors = None
        return True

    return _c.WeightsFunction(call)


def _close(handle: int, options: Options) -> None:
    """`options` is here to keep the samples and the combiner until the threads have ended."""
    check(lib.bl_rx_close(handle, None))


def _abandon(handle: int, options: Options) -> None:
    # The garbage collector may run inside the combiner, on a thread that closing would wait for.
    if threading.current_thread() is threading.main_thread():
        _close(handle, options)
    else:
        threading.Thread(target=_close, args=[handle, options]).start()


class Receiver(Iterator[Frame]):
    """What receive() returns. It closes itself at the end of its input, or of a `with` block."""

    def __init__(self, options: Options, errors: list[BaseException]) -> None:
        self._handle: int = check(lib.bl_rx_open(options.handle, None))
        self._finalizer = weakref.finalize(self, _abandon, self._handle, options)
        self._options, self._errors = options, errors
        self._lock = threading.Lock()
        self._frame = ctypes.POINTER(_c.bl_frame)()
        self._place = ctypes.byref(self._frame)
        self._has_run = False
        #: The `summary` event, with the diagnosis. It is None until the input has ended.
        self.summary: Optional[dict[str, Any]] = None

    def __reduce__(self) -> str:
        raise TypeError("a Receiver cannot be copied: call receive() again")

    def _check_thread(self) -> None:
        if getattr(_this_thread, "errors", None) is self._errors:
            raise RuntimeError("a combiner cannot use its own receiver, which is waiting for it")

    def __next__(self) -> Frame:
        self._check_thread()
        while True:
            with self._lock:
                if not self._finalizer.alive:
                    raise StopIteration
                self._has_run = True
                if lib.bl_rx_next(self._handle, self._place, POLL_MS):
                    return frame_from(self._frame.contents)
                code = lib.bl_last_error_code()
                if code != _c.ERROR_TIMEOUT:
                    error = None if code == _c.ERROR_END else _c.failure()
                    self._end()
                    if error:
                        raise self._errors[0] if self._errors else error

    def _end(self) -> None:
        summary = lib.bl_rx_summary(self._handle)
        self.summary = json.loads(summary) if summary else None
        if self._finalizer.detach():
            _close(self._handle, self._options)

    def close(self) -> None:
        """Stops reading, drops the frames that are left, completes the outputs, and sets `summary`."""
        self._check_thread()
        with self._lock:
            if not self._finalizer.alive:
                return
            lib.bl_rx_stop(self._handle)
            while self._has_run and (lib.bl_rx_next(self._handle, self._place, POLL_MS)
                                     or lib.bl_last_error_code() == _c.ERROR_TIMEOUT):
                pass
            self._end()

    def __enter__(self) -> "Receiver":
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()


def receive(source: Source = None, *, combiner: Union[Combiner, str, None] = None, detail: bool = False,
            **options: Any) -> Receiver:
    """Receives from an array, from a recording's path, or with radio= from a live radio.

    The options are those of `beamloop rx`. An array is not copied if it is complex64, so leave it
    unchanged until the end. With detail=True each frame has a Detail.

    `combiner` is the name of one of ours, or a function(h, r). That gets the channel h
    [bins, antennas] and the covariance r [bins, antennas, antennas] of interference and noise, and
    returns weights [bins, antennas] at any scale. The receiver applies w^H y.
    """
    errors: list[BaseException] = []
    if callable(combiner):
        # One thread calls it in the order of the frames, and the GIL would leave little for more.
        given = Options({"threads": 1, **options}, source)
        given.borrowed.append(_weights_function(combiner, errors))
        lib.bl_options_set_combiner(given.handle, given.borrowed[-1], None)
    else:
        given = Options({"combiner": combiner, **options}, source)
    if source is None and options.get("radio") is None:
        raise TypeError("receive() needs samples, a recording's path, or radio=")
    if detail:
        lib.bl_options_want_detail(given.handle)
    return Job[Receiver]().run(lambda: Receiver(given, errors))
