"""Programs that were built for the release, on today's shared library."""
import json
import os
import re
import subprocess
import tarfile

import numpy as np

from support import BUILD, ROOT, Case

CC = os.environ.get("CC", "cc").split()
SONAME = "libbeamloop.so.0"


def declared_functions(include):
    headers = "".join(f"#include <beamloop/{path.name}>\n" for path in include.glob("beamloop/*.h"))
    text = subprocess.check_output([*CC, "-I", include, "-E", "-P", "-"], input=headers, text=True)
    return set(re.findall(r"\b(bl_\w+)\s*\((?!\s*\*)", text))


def version_nodes():
    text = re.sub(r"/\*.*?\*/", "", (ROOT / "packaging/libbeamloop.map").read_text(), flags=re.S)
    return {node: re.findall(r"(\w+);", body) for node, body in re.findall(r"(\S+) \{(.*?)\}", text, re.S)}


class Unpacked(Case):
    def setUp(self):
        super().setUp()
        with tarfile.open(ROOT / "tests/release/files.tar.xz") as archive:
            archive.extractall(self.folder)
        self.released = declared_functions(self.folder / "include")

    def cc(self, *arguments):
        subprocess.run([*CC, *arguments], cwd=self.folder, check=True)


class Headers(Unpacked):
    def test_the_version_script_lists_each_public_function_once(self):
        listed = [name for names in version_nodes().values() for name in names]
        self.assertCountEqual(listed, declared_functions(ROOT / "include"), "see packaging/libbeamloop.map")

    def test_the_first_node_holds_the_released_functions_alone(self):
        self.assertCountEqual(version_nodes()["BEAMLOOP_0.1"], self.released)

    def test_the_released_examples_still_compile(self):
        self.cc("-std=c11", "-Wall", "-Werror", "-fsyntax-only", "-I", ROOT / "include", "examples/hello.c",
                "examples/two_users.c")


class CompiledPrograms(Unpacked):
    def setUp(self):
        if re.search("address|thread|undefined", BUILD.name):
            self.skipTest("a sanitized build has no shared library")
        super().setUp()
        # All that a linker took from the release's library: its name, and functions without versions.
        self.write("names.c", "".join(f"void {name}(void) {{}}\n" for name in self.released))
        self.cc("-shared", "-fPIC", f"-Wl,-soname,{SONAME}", "names.c", "-o", "names.so")
        (self.folder / SONAME).symlink_to(max(BUILD.glob(f"{SONAME}.*"), key=os.path.getmtime))

    def output(self, source, *arguments):
        self.cc("-Iinclude", source, "./names.so", "-lm", "-o", "program")
        result = subprocess.run(["./program", *arguments], cwd=self.folder, capture_output=True, text=True,
                                env={**self.env, "LD_LIBRARY_PATH": str(self.folder), "LD_BIND_NOW": "1"})
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        return result.stdout

    def test_every_released_function_is_found(self):
        table = ", ".join(f"(function){name}" for name in self.released)
        self.write("all.c", "#include <beamloop/beamloop.h>\n#include <stdio.h>\ntypedef void (*function)(void);\n"
                   f"function table[] = {{{table}}};\nint main(void) {{ puts(bl_mcs_name(BL_MCS_QPSK_3_4)); }}\n")
        self.assertEqual(self.output("all.c"), "qpsk-3/4\n")

    def test_hello(self):
        found = re.fullmatch(r"Hello through the noise \(SINR (\S+) dB; (\S+) dB on the best antenna\)\n",
                             self.output("examples/hello.c"))
        np.testing.assert_allclose([float(db) for db in found.groups()], [22, -17], atol=2)

    def test_two_users(self):
        signs = "++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++"
        training = np.roll(np.r_[["-0+".index(sign) - 1 for sign in signs], np.zeros(11)], -26)
        y = self.noise(8, 4000, db=-25).astype(complex)
        for user in range(2):
            qpsk = np.exp(0.5j * np.pi * (self.random.integers(4, size=(40, 64)) + 0.5)) * abs(training)
            x = np.zeros(4000, complex)
            x[105 + 160 * user:][:128] = np.tile(np.fft.ifft(training), 2)
            x[409:][:40 * 80] = np.pad(np.fft.ifft(qpsk), ((0, 0), (0, 16))).ravel()
            y += 1.5 * self.spread(x, 8, tau=0)
        self.write("users.sigmf-data", y.T.astype(np.complex64).tobytes())
        self.write("users.sigmf-meta", json.dumps({"captures": [], "global": {
            "core:version": "1.2.5", "core:datatype": "cf32_le", "core:sample_rate": 5e6, "core:num_channels": 8}}))
        text = self.output("examples/two_users.c", "users.sigmf-meta")
        evm_db = [float(db) for db in re.findall(r"(\S+) dB after", text)]
        self.assertEqual(len(evm_db), 2)
        self.assertLess(max(evm_db), -25)
