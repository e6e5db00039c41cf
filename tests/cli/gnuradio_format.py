"""Writes GNU Radio's serialised PMTs, metadata headers and ZeroMQ messages, for tests and fuzz seeds."""
import struct


def pmt(value):
    if isinstance(value, bool):
        return b"\0" if value else b"\1"
    if isinstance(value, int):
        return struct.pack(">BQ", 0x0b, value)
    if isinstance(value, float):
        return struct.pack(">Bd", 4, value)
    if isinstance(value, str):
        return struct.pack(">BH", 2, len(value)) + value.encode()
    if isinstance(value, tuple):
        return struct.pack(">BI", 0x0c, len(value)) + b"".join(map(pmt, value))
    if isinstance(value, list):
        return struct.pack(f">BBIBx{len(value)}f", 0x0a, 8, len(value), 1, *value)
    if isinstance(value, dict):
        return b"".join(b"\x09\x07" + pmt(key) + pmt(entry) for key, entry in value.items()) + b"\6"
    return value


def header(n_bytes, time=0.0, seconds=1700000000, extras=None, **changes):
    def int32(value):
        return struct.pack(">Bi", 3, value)
    extras = pmt(extras or {})
    fields = {"strt": 149 + len(extras), "bytes": n_bytes, "rx_rate": 10e6, "rx_time": (seconds, time),
              "cplx": True, "type": 5, "size": 8, "version": 0, **changes}
    fields.update({key: int32(fields[key]) for key in ("type", "size", "version")})
    first = n_bytes % len(fields)  # the order changes from segment to segment
    items = list(fields.items())
    return pmt(dict(items[first:] + items[:first])) + extras


def tag_header(first, tags=()):
    """tags is a list of (item, key, value)."""
    return struct.pack("<HBQQ", 0x5ff0, 1, first, len(tags)) + b"".join(
        struct.pack("<Q", item) + pmt(key) + pmt(value) + pmt(False) for item, key, value in tags)
