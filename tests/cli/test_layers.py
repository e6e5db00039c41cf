"""The check of the layers, on a made-up tree."""
import subprocess

from support import ROOT, Case


class Layers(Case):
    def check(self, includes):
        for path, names in {"src/core/a.h": [], "src/core/b.h": ["core/a.h"], "src/dsp/c.h": ["core/b.h"],
                            **includes}.items():
            (self.folder / path).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / path).write_text("".join(f'#include "{name}"\n' for name in names))
        result = subprocess.run([ROOT / "tools/scripts/check_layers.py", self.folder], capture_output=True, text=True)
        return result.returncode, result.stderr.splitlines()

    def test_includes_that_run_down_pass(self):
        self.assertEqual(self.check({}), (0, []))

    def test_an_upward_include_fails(self):
        self.assertEqual(self.check({"src/core/d.c": ["dsp/c.h"]}),
                         (1, ["src/core/d.c: includes src/dsp/c.h, but src/dsp is not below src/core"]))

    def test_a_circle_through_a_source_file_fails(self):
        status, faults = self.check({"src/core/a.c": ["core/a.h", "core/b.h"]})
        self.assertEqual((status, len(faults)), (1, 1))
        self.assertRegex(faults[0], "circle.*src/core/a -> src/core/b")

    def test_a_folder_without_a_layer_fails(self):
        status, faults = self.check({"src/new/e.c": []})
        self.assertEqual((status, len(faults)), (1, 1))
        self.assertIn("no place in the layers", faults[0])
