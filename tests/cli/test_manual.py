"""Follows the manual as a reader would, and checks its links.

Each page's sh, console and python blocks run in order, in one shell, in a fresh folder that looks like a
built checkout, and in a network namespace that has only loopback.

Status   A command must exit with 0. With "fails" or "breaks" in its comment it must exit with 1. If the page
         shows it printing a "beamloop:" message, 1 and 2 are right too. A background command is stopped when the
         page ends, and must not have refused its arguments.
Output   It is what follows "$ COMMAND" in a console block, or a text block right after an sh or python block.
         "…" or "..." stands for any text, and on a line of its own for any lines. The nodes of a scenario
         may print in any order. Python's warnings are left out.
         A number may be off by 3%, or by 5 in its last decimal place. Times and
         speeds may be anything.
Changes  `make demo` runs only the demo. A sweep whose output is not shown runs 2 trials at each point.
Not run  Whatever NOT_RUN names, and a block after <!-- not run: REASON -->. Their beamloop options must still
         be in that command's --help. <!-- status: 1 --> lets the next block's commands exit with that status.
"""
import contextlib
import functools
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import unittest
from dataclasses import dataclass
from urllib.parse import unquote

from support import BUILD, PROGRAM, ROOT, Case, skip_outside_ci

PAGES = sorted(str(page.relative_to(ROOT)) for pattern in ("README.md", "docs/*.md", "firmware/README.md",
                                                           "calibration/README.md") for page in ROOT.glob(pattern))
START = r"(?:^|[;&|(]\s*)"
# Reason: a pattern, and whether the rest of the block depends on such a command.
NOT_RUN = {
    "needs a USRP": (r"uhd:(?!type=beamloop\b)|\buhd_\w+|\bdoctor\b", True),
    "needs root": (rf"\bsudo\b|--tun\b|{START}(ip|ping|sysctl|iperf3?) ", True),
    "needs another program or computer": (rf"zmq:|\bgnuradio\b|{START}(sbatch|ssh|scp|wireshark|xdg-open) ", True),
    "waits for the wall clock": (r"--paced\b", True),
    "runs until Ctrl-C": (r"--udp\b[^&]*$", True),
    "builds, installs or tests": (rf"{START}(make|apt|apt-get|pip3?|git|\S*packages\.sh|\.ci/run)(\s|$)", False),
    "needs an installation; packaging/check.sh links this way": (r"pkg-config --static", False),
}
NUMBER = r"[-+−]?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
TIME_OR_SPEED = r" ?(?:[mµun]?s|[kMG]?S/s|[kMG]?bit/s|(?:x|times) real time)\b"
FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^ *```$", re.M | re.S)


@dataclass
class Step:
    line: int
    command: str
    python: bool = False
    shown: str = ""
    statuses: tuple = (0,)
    not_run: str = ""
    first: int = 0  # how many steps before this one share its shown output


def split_commands(body, line, console):
    steps, unfinished, here = [], False, None
    for number, text in enumerate(body.splitlines(), line + 1):
        if unfinished or here:
            steps[-1].command += "\n" + (text.removeprefix("> ") if console else text)
            here = None if text == here else here
        elif console and not text.startswith("$ "):
            if steps:
                steps[-1].shown += text + "\n"
            continue
        elif text.strip() and not text.startswith("#"):
            steps.append(Step(number, text.removeprefix("$ ")))
            here = next(iter(re.findall(r"<< ?['\"]?(\w+)", text)), None)
        code = re.sub(r"\s#.*", "", steps[-1].command) if steps else ""
        unfinished = not here and (text.endswith(("\\", "|", "&&"))
                                   or len(re.findall(r"; do\b", code)) > len(re.findall(r"\bdone\b", code)))
    return steps


def read_steps(text):
    steps, variables, block, end = [], {}, [], 0
    for fence in FENCE.finditer(text):
        indent, kind, body = fence.groups()
        body = re.sub(f"(?m)^{indent}", "", body)
        before, end = text[end:fence.start()].strip(), fence.end()
        line = text.count("\n", 0, fence.start()) + 1
        if kind == "text" and block and not before and not body.startswith("$ "):
            block[-1].shown, block[-1].first = body, len(block) - 1
        if kind == "python":
            block = [Step(line, body, python=True)]
        elif kind in ("sh", "bash", "shell", "console") or body.startswith("$ "):
            block = split_commands(body, line, kind == "console" or body.startswith("$ "))
        else:
            block = []
        note = dict(re.findall(r"<!-- (not run|status): ([^>]+) -->$", before))
        for step in block:
            step.command = re.sub(r"^make demo\b", "build/beamloop demo --dir build/demo", step.command)
            for name, value in variables.items():
                step.command = re.sub(rf"\${name}\b", lambda _, value=value: value, step.command)
            for name, value in re.findall(r'^(\w+)="([^"$]*)"', step.command):
                variables[name] = value
            if re.search(r"\s#.*\b(fails|breaks)\b", step.command) and not step.python:
                step.statuses = (1,)
            step.statuses += tuple(map(int, re.findall(r"\d+", note.get("status", ""))))
            step.not_run = step.not_run or note.get("not run", "")
            for reason, (pattern, whole_block) in NOT_RUN.items():
                if re.search(pattern, re.sub(r"\s#.*", "", step.command), re.M):
                    for other in block if whole_block else [step]:
                        other.not_run = reason
        steps += block
    for i, step in enumerate(steps):
        if re.search(r"^beamloop: ", step.shown, re.M):
            for other in steps[i - step.first:i + 1]:
                other.statuses += (1, 2)
    return steps


def line_matches(shown, printed):
    pattern, numbers = "", []
    parts = re.split(rf"(…|\.\.\.|(?<![\w.]){NUMBER})", " ".join(shown.split()))
    for i, part in enumerate(parts):
        if i % 2 == 0:
            pattern += re.escape(part)
        elif part in ("…", "..."):
            pattern += ".*?"
        elif re.match(TIME_OR_SPEED, parts[i + 1]):
            pattern += NUMBER
        else:
            pattern += rf"(?<![\d.])({NUMBER})"
            numbers.append(part.replace("−", "-"))
    found = re.fullmatch(pattern, " ".join(printed.split()))

    def close(expected, got):
        decimals = re.fullmatch(r".*\.(\d+)", expected)
        slack = max(0.03 * abs(float(expected)), 5 * 10 ** -len(decimals[1]) if decimals else 0)
        return abs(float(got.replace("−", "-")) - float(expected)) <= slack

    return bool(found) and all(map(close, numbers, found.groups()))


def difference(shown, printed):
    """Says how the printed text departs from the shown one, or gives None."""
    lines = [line for line in shown.splitlines() if line.strip()]
    wanted = [line for line in lines if line.strip() not in ("…", "...")]
    got = [line for line in printed.splitlines() if line.strip()]
    position = {}
    for line in wanted:
        node = "".join(re.findall(r"^(?:beamloop: )?(\[[\w-]+\]) ", line))
        position[node] = next((i + 1 for i in range(position.get(node, 0), len(got)) if line_matches(line, got[i])), 0)
        if not position[node]:
            return f"this line was not printed, or not in this place: {line}"
    if len(wanted) == len(lines) != len(got):
        return f"{len(got)} lines were printed and {len(lines)} are shown, with no … for the rest"
    return None


@functools.cache
def options_of(command):
    result = subprocess.run([PROGRAM, command, "--help"], capture_output=True, text=True)
    return {"--help", *re.findall(r"--[a-z][\w-]*", result.stdout)} if result.returncode == 0 else None


def unknown_options(command):
    unknown = []
    for name, rest in re.findall(r"(?:^|[\s/'])beamloop ([a-z]+)((?:'[^']*'|\"[^\"]*\"|[^|;&#'\"\n])*)",
                                 command.replace("\\\n", " ")):
        known = options_of(name)
        words = [word.split("=")[0] for word in shlex.split(rest) if word.startswith("--")]
        unknown += [name] if known is None else [f"{name} {word}" for word in words if word not in known]
    return unknown


class Reader(Case):
    def lay_out_checkout(self):
        for name in ("examples", "calibration", "firmware", "docs", "tools/scripts"):
            shutil.copytree(ROOT / name, self.folder / name)
        for name in ("README.md", "LICENSE"):
            shutil.copy(ROOT / name, self.folder)
        for name in ("build", "lib", "steps"):
            (self.folder / name).mkdir()
        for name in ("beamloop", "examples", "python", "uhd-modules"):
            (self.folder / "build" / name).symlink_to(BUILD / name)
        library = max(BUILD.glob("libbeamloop.so.*.*"))
        for name in ("libbeamloop.so", library.name.rsplit(".", 2)[0]):
            (self.folder / "lib" / name).symlink_to(library)
        self.write("lib/beamloop.pc", "Name: beamloop\nDescription: the build, as if installed\nVersion: 0\n"
                   f"Cflags: -I{ROOT}/include\nLibs: -L{self.folder}/lib -Wl,-rpath,{self.folder}/lib -lbeamloop\n")
        self.env.update(PATH=f"{self.folder}/build:{os.path.dirname(sys.executable)}:{os.environ['PATH']}:/usr/sbin",
                        PYTHONPATH=str(BUILD / "python"), PKG_CONFIG_PATH=str(self.folder / "lib"),
                        PYTHONUNBUFFERED="1", OPENBLAS_NUM_THREADS="1")

    def script(self, steps):
        lines, earlier_python = ["ip link set lo up", "set -o pipefail"], ""
        for i, step in enumerate(steps):
            command = step.command
            if step.python:
                # A page's Python blocks build on each other, so the earlier ones run again, unheard.
                self.write(f"steps/{i}.py", "import contextlib, io\nwith contextlib.redirect_stdout(io.StringIO()):\n"
                           f"    exec({earlier_python!r})\n{command}")
                earlier_python += command
                errors = f"{self.folder}/steps/{i}.err"
                command = f"{sys.executable} {self.folder}/steps/{i}.py 2>{errors} || {{ cat {errors}; false; }}"
            elif not any(other.shown and j - other.first <= i for j, other in enumerate(steps[i:], i)):
                command = re.sub(r"(beamloop sweep \S+)", r"\1 --set max_trials=2", command)
            files = f"{self.folder}/steps/{i}"
            lines.append(f"{{ {command}\n}} >{files}.out 2>&1; echo $? >{files}.status")
            if re.search(r"[^&]&\s*(#.*)?$", command):
                lines.append(f"background[{i}]=$!; sleep 0.2    # as long as a reader takes to type the next")
        lines.append('for i in "${!background[@]}"; do kill "${background[i]}"; wait "${background[i]}"; '
                     f'[ $? != 2 ] || echo 2 >{self.folder}/steps/$i.status; done')
        return "\n".join(lines)

    def follow(self, text):
        """Gives what went wrong, by line."""
        steps = read_steps(text)
        problems = [f"{step.line}: --help does not list {option}" for step in steps if step.not_run and not step.python
                    for option in unknown_options(step.command)]
        steps = [step for step in steps if not step.not_run]
        if not steps:
            return problems
        apart = ["unshare", "--net", *(["--map-root-user"] if os.geteuid() else [])]
        if subprocess.run([*apart, "true"], capture_output=True).returncode:
            skip_outside_ci("no network namespace can be made here")
        self.lay_out_checkout()
        with subprocess.Popen([*apart, "bash", "-c", self.script(steps)], cwd=self.folder, env=self.env,
                              stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL, start_new_session=True) as shell:
            with contextlib.suppress(subprocess.TimeoutExpired):
                shell.wait(100)
            with contextlib.suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
        printed = []
        for i, step in enumerate(steps):
            if not (self.folder / f"steps/{i}.status").exists():
                return [*problems, f"{step.line}: {step.command}\ndid not end, or the shell could not read it"]
            printed.append(self.read(f"steps/{i}.out").decode(errors="replace"))
            status, output = int(self.read(f"steps/{i}.status")), "".join(printed[-1 - step.first:])
            problem = (f"the status is {status}" if status not in step.statuses
                       else step.shown and difference(step.shown, output))
            if problem:
                problems.append(f"{step.line}: {step.command}\n{problem}\nIt printed:\n{output[-3000:]}")
        return problems


def pages_case(name, pages):
    """A class with a test for each page that has commands. Classes run side by side."""
    def test_for(page):
        def test(self):
            problems = self.follow((ROOT / page).read_text())
            if problems:
                self.fail("\n" + "\n".join(f"{page}:{problem}" for problem in problems))
        return test

    return type(name, (Reader,), {"test_" + re.sub(r"\W", "_", page[:-3].lower()): test_for(page)
                                  for page in pages if read_steps((ROOT / page).read_text())})


CELL = [page for page in PAGES if "cell" in page]
OTHERS = [page for page in PAGES if page not in CELL]
ManualCell = pages_case("ManualCell", CELL)
ManualFirstHalf = pages_case("ManualFirstHalf", OTHERS[:len(OTHERS) // 2])
ManualSecondHalf = pages_case("ManualSecondHalf", OTHERS[len(OTHERS) // 2:])


def anchors(path):
    """As GitHub makes them from the headings."""
    found = []
    for heading in re.findall(r"^#+ (.*)", FENCE.sub("", path.read_text()), re.M):
        found.append(re.sub(r"[^\w -]", "", re.sub(r"\]\(.*?\)", "", heading).lower()).replace(" ", "-"))
    return {f"{name}-{found[:i].count(name)}".removesuffix("-0") for i, name in enumerate(found)}


def links(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", (ROOT / page).read_text()))
    for target in re.findall(r"(?:\]\(|\b(?:src|href)=\")([^)\"\s]+)", prose):
        if not re.match(r"\w+:", target):
            name, _, anchor = unquote(target).partition("#")
            yield target, ((ROOT / page).parent / name).resolve() if name else ROOT / page, anchor


class ManualLinks(unittest.TestCase):
    def test_every_link_anchor_and_picture_exists(self):
        broken = [f"{page}: {target}" for page in PAGES for target, path, anchor in links(page)
                  if not path.exists() or (anchor and anchor not in anchors(path))]
        self.assertFalse(broken, "\n" + "\n".join(broken))


class ManualRules(Reader):
    def test_a_wrong_page_is_caught(self):
        problems = self.follow("```console\n$ echo 5.5 degrees\n10.0 degrees\n$ false\n$ true    # fails\n```\n"
                               "```python\nprint(1)\n```\n\n```text\n2\n```\n"
                               "<!-- not run: it has no input -->\n```sh\nbeamloop rx x --gian 3\n```\n")
        self.assertEqual(sorted(int(problem.split(":")[0]) for problem in problems), [2, 4, 5, 7, 16], problems)

    def test_what_output_may_differ_in(self):
        self.assertIsNone(difference("…\n[a] 20.0 dB in 3 ms, …\n[b] 0 bad", "x\n[b] 0 bad\n[a] 20.4 dB in 9 ms, ok"))
        for shown, printed in (("0 bad", "1 bad"), ("20.0 dB", "21.0 dB"), ("a\nb", "b\na"), ("a", "a\nb")):
            self.assertTrue(difference(shown, printed), shown)

    def test_hardware_root_and_installing_are_never_run(self):
        for commands in ('r="--radio uhd:type=b200"\n```\n```sh\nbeamloop rx $r', "beamloop rx \\\n  --radio uhd:",
                         "make deb && sudo apt install x", "ip netns add a\necho", "pip install ./python"):
            self.assertTrue(all(step.not_run for step in read_steps(f"```sh\n{commands}\n```")), commands)
