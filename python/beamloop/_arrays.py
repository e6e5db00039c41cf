"""Arrays on their way into and out of C."""
import ctypes
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ._c import MAX_ANTENNAS

Samples = NDArray[np.complex64]


def as_samples(given: ArrayLike) -> Samples:
    """Gives [antennas, samples], in rows that C can read. It copies only if it must."""
    samples = np.asarray(given)
    if samples.dtype.kind != "c":
        raise TypeError(f"samples must be complex, not {samples.dtype}: for separate parts, pass i + 1j * q")
    if samples.ndim == 1:
        samples = samples[np.newaxis]
    if samples.ndim != 2 or not 1 <= len(samples) <= MAX_ANTENNAS:
        raise ValueError(f"samples must have the shape [antennas, samples], with 1 to {MAX_ANTENNAS} antennas, "
                         f"not {list(samples.shape)}")
    if samples.dtype == np.complex64 and samples.flags.aligned and samples.strides[1] == samples.itemsize:
        return samples
    return np.array(samples, np.complex64, order="C")


def rows(samples: Samples) -> "ctypes.Array[ctypes.c_void_p]":
    """A pointer to each antenna. The caller must keep `samples`."""
    return (ctypes.c_void_p * len(samples))(*(row.ctypes.data for row in samples))


def copy_from(address: int, dtype: DTypeLike, *shape: int) -> NDArray[Any]:
    array = np.empty(shape, dtype)
    ctypes.memmove(array.ctypes.data, address, array.nbytes)
    return array
