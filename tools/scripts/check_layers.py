#!/usr/bin/python3
"""Checks that includes run down the layers of docs/architecture.md, and never in a circle.

usage: check_layers.py [ROOT]

A module is a source file together with the header of the same name. A public header counts as part
of the folder that implements it.
"""
import graphlib
import re
import sys
from pathlib import Path
from typing import Iterator

# From the bottom up. A folder may include its own headers, those of the folders that hold it, and
# those of any earlier row. Folders in one row do not know each other.
LAYERS = [
    "src/core",
    "src/kernels",
    "src/dsp",
    "src/coding",
    "src/sync src/array",
    "src/multiuser src/channel",
    "src/air src/waveform",
    "src/waveform/ofdm src/waveform/cdma",
    "src/waveform/cdma/mc src/waveform/cdma/ds",
    "src/waveform/ofdma",
    "src/modem",
    "src/radio src/mac",
    "src/radio/file",
    "src/pipeline",
    "src/cell src/link src/calibration src/diagnosis",
    "src/output",
    "src/sweep",
    "src/sweep/models",
    "src/api",
    "tools/common",
    "tools/monitor",
    "tools/live tools/report",
    "tools/cmd",
    "tools",
]
RANK = {folder: rank for rank, row in enumerate(LAYERS) for folder in row.split()}

OWNERS = {
    "types.h": "src/core",
    "error.h": "src/core",
    "profile.h": "src/core",  # plain settings, which every layer reads
    "fft.h": "src/kernels",
    "array.h": "src/array",
    "combiner.h": "src/array",
    "multiuser.h": "src/multiuser",
    "channel.h": "src/channel",
    "tx.h": "src/waveform",
    "rx.h": "src/waveform",  # the frame and the configuration that a waveform works on
    "radio.h": "src/radio",
    "diagnosis.h": "src/diagnosis",
    "options.h": "src/api",
    "link.h": "src/api",
    "doa.h": "src/api",
    "beamloop.h": "src/api",
}

# Released programs may count on rx.h bringing radio.h with it.
RELEASED = {("include/beamloop/rx.h", "include/beamloop/radio.h")}


def folder_of(path: Path) -> str:
    if path.parts[0] == "include":
        return OWNERS.get(path.name, str(path.parent))
    return str(path.parent)


def includes(root: Path, path: Path) -> Iterator[Path]:
    for name in re.findall(r'^\s*#\s*include ["<](.+)[">]', (root / path).read_text(), re.M):
        for base in (path.parent, Path("include"), Path("src"), Path("tools")):
            if (root / base / name).is_file():
                yield (root / base / name).resolve().relative_to(root)
                break


def faults(root: Path) -> Iterator[str]:
    graph: dict[str, set[str]] = {}
    for path in sorted(found.relative_to(root) for top in ("include", "src", "tools")
                       for found in (root / top).rglob("*.[ch]")):
        user, module = folder_of(path), str(path.with_suffix(""))
        if user not in RANK:
            yield f"{path}: it has no place in the layers; give it one in {Path(__file__).name}"
            continue
        for header in includes(root, path):
            if (str(path), str(header)) in RELEASED:
                continue
            used = folder_of(header)
            if used != user and RANK.get(used, -1) >= RANK[user]:
                yield f"{path}: includes {header}, but {used} is not below {user}"
            graph.setdefault(module, set()).update({str(header.with_suffix(""))} - {module})
    while True:
        try:
            graphlib.TopologicalSorter(graph).prepare()
            return
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            yield "a circle of includes: " + " -> ".join(circle)
            graph[circle[0]].remove(circle[1])


def main() -> int:
    root = Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parents[2]).resolve()
    found = list(faults(root))
    for fault in found:
        print(fault, file=sys.stderr)
    return bool(found)


if __name__ == "__main__":
    sys.exit(main())
