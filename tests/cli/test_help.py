"""Each command's help and man page, the examples in them, and scenarios found by their bare names."""
import os
import re
import shlex
import shutil
import signal
import subprocess

from support import BUILD, PROGRAM, SCENARIOS, Case


class Help(Case):
    def pages(self):
        commands = re.findall(r"^  ([a-z]+)", self.beamloop("--help").stdout.decode(), re.M)
        self.assertIn("report", commands)
        return {command: self.beamloop(command, "--help").stdout.decode() for command in commands}

    def test_every_command_has_a_description_groups_and_examples(self):
        completion = self.beamloop("--completion").stdout.decode()
        offered = dict(re.findall(r"^    (\w+)\)\n.*?words='--help (.*?)'", completion, re.M | re.S))
        for command, page in self.pages().items():
            with self.subTest(command):
                self.assertGreater(len(page.split("\n\n")[1]), 100)
                self.assertNotIn("Other options", page, "name the option in tools/common/help_options.c")
                self.assertCountEqual(re.findall(r"^  (--\S+)", page, re.M), offered[command].split())
                self.assertIn(f"beamloop {command}", page.split("\nExamples:\n")[1])
                self.assertLessEqual(max(map(len, page.splitlines())), 100)
                manual = self.beamloop("--man", command).stdout.decode()
                self.assertEqual(re.findall(r"^\.SS (.*)", manual, re.M) + ["Examples"],
                                 re.findall(r"\n\n(\S.*):\n", page))
                self.assertRegex(manual, r"(?s)\.SH DESCRIPTION\n\w.*\.SH EXAMPLES\n\.nf\n.*beamloop")

    def test_a_shared_option_speaks_of_its_own_command(self):
        pages = self.pages()
        self.assertRegex(pages["report"], r"--out FILE +the page")
        self.assertRegex(pages["rx"], r"--out FILE +the payloads")
        for command, page in pages.items():
            self.assertNotRegex(page, r"(?i)\bfor (%s)[:,]" % "|".join(pages), command)

    def test_the_examples_work(self):
        """One that needs a USRP is only parsed: a last, unknown option stops it before it opens a radio."""
        env = {**self.env, "PATH": f"{BUILD.resolve()}:{os.environ['PATH']}"}
        for command, page in self.pages().items():
            with self.subTest(command):
                lines = page.split("\nExamples:\n")[1].replace("\\\n", "").splitlines()
                for line in lines:
                    if "uhd:" in line:
                        self.refuses("has no option --the-end", *shlex.split(line)[1:], "--the-end")
                script = "\n".join(line for line in lines if "uhd:" not in line)
                folder = self.folder / command
                folder.mkdir()
                with subprocess.Popen(["bash", "-ec", script + "\nfor job in $(jobs -p); do wait $job; done"],
                                      cwd=folder, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                                      start_new_session=True) as shell:
                    try:
                        output = shell.communicate(timeout=120)[0]
                    except subprocess.TimeoutExpired:
                        os.killpg(shell.pid, signal.SIGKILL)
                        raise
                # doctor's verdict depends on the computer.
                self.assertIn(shell.returncode, (0, 1) if command == "doctor" else (0,), output.decode())
        for copy in ("tx/copy.txt", "link/copy.txt", "mobile/from-9"):
            self.assertEqual(self.read(copy), b"hello\n")


class ShippedScenarios(Case):
    def test_a_file_here_comes_first(self):
        self.write("jammed.ini", "[scenario]\nmistake = 1\n")
        self.refuses("mistake", "run", "jammed.ini")
        self.refuses(r"\./cable.ini: No such file", "run", "./cable.ini")

    def test_an_unknown_name_lists_those_that_fit_the_command(self):
        for command in ("run", "air", "sweep"):
            listed = self.beamloop(command, "nothing.ini", status=2).stderr.split("ships:")[1].split()
            self.assertCountEqual(listed, [path.name for path in SCENARIOS.glob("*.ini")
                                           if ("[vary]" in path.read_text()) == (command == "sweep")])

    def test_a_moved_prefix_has_its_own_which_are_not_overwritten(self):
        shipped = self.folder / "moved/share/beamloop/examples/scenarios"
        shutil.copytree(SCENARIOS, shipped)
        (self.folder / "moved/bin").mkdir()
        (self.folder / "link").symlink_to(shutil.copy(PROGRAM, self.folder / "moved/bin"))
        jammed, sweep = shipped / "jammed.ini", shipped / "sweep-snr.ini"
        for arguments in [("run", jammed.name, "--events", jammed), ("air", jammed.name, "--events", jammed),
                          ("run", jammed.name, "--set", f"receiver.command=rx --out {jammed}"),
                          ("sweep", sweep.name, "--csv", sweep)]:
            result = subprocess.run([self.folder / "link", *arguments], cwd=self.folder, env=self.env,
                                    capture_output=True, text=True, timeout=60)
            self.assertIn("also an input", result.stderr)
        for path in (jammed, sweep):
            self.assertEqual(path.read_bytes(), (SCENARIOS / path.name).read_bytes())
