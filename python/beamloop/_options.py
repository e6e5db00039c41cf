"""Keyword arguments as a bl_options."""
import logging
import os
import weakref
from typing import Any, Iterable, Mapping, Union

import numpy as np
from numpy.typing import ArrayLike

from . import _c
from ._arrays import as_samples, rows
from ._c import check, lib
from ._errors import OptionError

Source = Union[ArrayLike, "os.PathLike[str]", None]

# The command line takes these once for each value. Any other list is joined with commas.
_REPEATED = ("set", "calibration", "radio")


def _log(_context: int, kind: int, text: bytes) -> None:
    level = logging.WARNING if kind == _c.MESSAGE_WARNING else logging.INFO
    logging.getLogger("beamloop").log(level, "%s", text.decode(errors="replace"))


_on_message = _c.MessageHandler(_log)


def encode(key: str, value: object) -> bytes:
    if isinstance(value, (bool, np.bool_)):
        value = "yes" if value else "no"
    elif isinstance(value, (float, np.floating)):
        value = int(value) if float(value).is_integer() and abs(float(value)) < 2 ** 63 else float(value)
    elif isinstance(value, (list, tuple, np.ndarray)):
        value = b",".join(encode(key, item) for item in value)
    if not isinstance(value, (str, bytes, os.PathLike, int, float, np.integer)):
        raise TypeError(f"{key} takes text, a path, a number or a list, not {type(value).__name__}")
    text = os.fsencode(value if isinstance(value, (str, bytes, os.PathLike)) else str(value))
    if b"\0" in text:
        raise OptionError(f"{key} holds a NUL character")
    return text


class Options:
    """It also keeps alive what C borrows, so it must outlast whatever is opened with it."""

    def __init__(self, given: Mapping[str, Any], source: Source = None) -> None:
        self.handle: int = check(lib.bl_options_create())
        weakref.finalize(self, lib.bl_options_destroy, self.handle)
        self.borrowed: list[object] = []
        lib.bl_options_on_message(self.handle, _on_message, None)
        for key, value in given.items():
            for item in self._items(key, value):
                self._set(key.rstrip("_").replace("_", "-"), item)
        if source is not None:
            if given.get("radio") is not None:
                raise OptionError("give either samples or a path, or else radio=, not both")
            self._set_source(source)

    @staticmethod
    def _items(key: str, value: object) -> Iterable[object]:
        if key == "set" and isinstance(value, Mapping):
            return [encode(key, name) + b"=" + encode(key, item) for name, item in value.items()]
        if key in _REPEATED and isinstance(value, (list, tuple)):
            return value
        return [] if value is None else [value]

    def _set(self, key: str, value: object) -> None:
        check(lib.bl_options_set(self.handle, encode("a keyword", key), encode(key, value), None))

    def _set_source(self, source: Source) -> None:
        if isinstance(source, (str, os.PathLike)):
            self._set("radio", b"file:" + os.fsencode(source))
            return
        samples = as_samples(np.asarray(source))
        self.borrowed.append(samples)
        check(lib.bl_options_set_samples(self.handle, rows(samples), len(samples), samples.shape[1], None))
