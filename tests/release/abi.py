#!/usr/bin/python3
"""Compares a shared library's ABI with the release's, using libabigail.

usage: abi.py check LIBRARY INCLUDE_FOLDER     (the library needs its debug information)
       abi.py store RELEASED_LIBRARY

What may be added is cut from the new ABI, and abidiff must then find no change at all. Suppressions
would not do: one that lets a struct grow also hides the other changes in it.
"""
import os
import re
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from xml.etree import ElementTree

HERE = Path(__file__).resolve().parent
STORED = HERE / "libbeamloop.abi"
# The library allocates these, and callers only read them through a pointer.
MAY_GROW = ("bl_frame", "bl_frame_detail", "bl_radio_info")
OPAQUE = ("bl_channel", "bl_combiner", "bl_radio", "bl_rx", "bl_tx")
CC = os.environ.get("CC", "cc").split()


def describe(library):
    """The exported functions and the types that they reach, with the opaque ones left empty."""
    root = ElementTree.fromstring(subprocess.check_output([
        "abidw", "--exported-interfaces-only", "--no-corpus-path", "--no-comp-dir-path", "--no-show-locs",
        "--no-architecture", "--no-elf-needed", "--no-parameter-names", "--type-id-style", "hash", library]))
    if root.find(".//function-decl") is None:
        sys.exit(f"{library} has no debug information; build it with -g")
    # abidiff does not compare the types of a function that has gained a symbol version.
    for symbol in root.iter("elf-symbol"):
        symbol.attrib.pop("version", None)
        symbol.attrib.pop("is-default-version", None)
    for function in root.iterfind(".//function-decl[@elf-symbol-id]"):
        function.set("elf-symbol-id", function.get("elf-symbol-id").split("@")[0])
    for struct in root.iter("class-decl"):
        if struct.get("name") in OPAQUE:
            struct[:] = []
            struct.attrib.pop("size-in-bits", None)
            struct.set("is-declaration-only", "yes")
    # One unit, so that it does not matter which source file holds what.
    units = root.findall("abi-instr")
    types = {node.get("id"): node for unit in units for node in unit if node.get("id")}
    functions = {node.get("name"): node for node in root.iter("function-decl") if node.get("elf-symbol-id")}
    reached, waiting = set(), list(functions.values())
    while waiting:
        new = {node.get("type-id") for node in waiting.pop().iter()} & types.keys() - reached
        reached |= new
        waiting += [types[key] for key in new]
    units[0][:] = [types[key] for key in sorted(reached)] + [functions[name] for name in sorted(functions)]
    units[0].set("path", "beamloop.h")
    for unit in units[1:]:
        root.remove(unit)
    return root


def cut_additions(new, old):
    for name in MAY_GROW:
        was = old.find(f".//class-decl[@name='{name}']")
        for struct in new.iterfind(f".//class-decl[@name='{name}']"):
            if len(struct) > len(was):
                del struct[len(was):]
                struct.set("size-in-bits", was.get("size-in-bits"))
    released = {node.get("name") for node in old.iter("enumerator")}
    for enum in new.iter("enum-decl"):
        enum[:] = [node for node in enum if node.tag != "enumerator" or node.get("name") in released]


def constants(names, include, folder):
    """No function's type leads abidiff to the macros, or to limits such as BL_MAX_THREADS."""
    lines = "".join(f'printf("{name} = %.17g\\n", (double){name});\n' for name in names)
    source = f"#include <beamloop/beamloop.h>\n#include <stdio.h>\nint main(void) {{\n{lines}}}\n"
    command = [*CC, "-I", include, "-x", "c", "-", "-o", folder / "constants"]
    if subprocess.run(command, input=source.encode()).returncode:
        sys.exit("A constant of the release is gone.")
    return subprocess.check_output([folder / "constants"], text=True).splitlines()


def changed_constants(include, folder):
    with tarfile.open(HERE / "files.tar.xz") as archive:
        archive.extractall(folder)
    text = "".join(path.read_text() for path in folder.glob("include/beamloop/*.h"))
    names = sorted(set(re.findall(r"\bBL_[A-Z0-9_]+", re.sub(r"/\*.*?\*/", "", text, flags=re.S)))
                   - {"BL_VERSION", "BL_BEGIN_DECLS", "BL_END_DECLS"})
    pairs = zip(constants(names, folder / "include", folder), constants(names, include, folder))
    return [f"{old} became {new}" for old, new in pairs if old != new]


def check(library, include):
    new = describe(library)
    cut_additions(new, ElementTree.parse(STORED).getroot())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write(new, folder / "new.abi")
        # --harmless counts renamed members too, which break the source though not the binary.
        result = subprocess.run(["abidiff", "--no-default-suppression", "--no-added-syms", "--harmless",
                                 STORED, folder / "new.abi"], stdout=subprocess.PIPE, text=True)
        problems = ([result.stdout] if result.returncode else []) + changed_constants(include, folder)
    print(*problems or [f"{library} keeps the release's ABI"], sep="\n")
    return 1 if problems else 0


def write(root, path):
    ElementTree.indent(root)
    # libabigail knows its format by this opening, with single quotes.
    path.write_text(ElementTree.tostring(root, "unicode").replace('"', "'") + "\n")


def main():
    if len(sys.argv) == 4 and sys.argv[1] == "check":
        return check(*sys.argv[2:])
    if len(sys.argv) == 3 and sys.argv[1] == "store":
        return write(describe(sys.argv[2]), STORED)
    return __doc__


if __name__ == "__main__":
    sys.exit(main())
