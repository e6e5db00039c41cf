#!/usr/bin/python3
"""usage: cell.py BUILD SECONDS

Runs a cell of four mobiles by the wall clock, with files going both ways all the time. The base's
events and one mobile's output go unread for 3 s. No mobile may be lost, under 0.5% of the bursts may
be late, memory must stay flat, and every file must be whole as far as it came.
"""
import fcntl
import json
import os
import random
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

N_MOBILES, MAX_GROWTH_KIB, FRAME_S = 4, 1024, 0.02
AIR = f"""[scenario]
rate = 1.392M
paced = yes
[node base]
rx_antennas = 4
tx_antennas = 1
[node mobile]
count = {N_MOBILES}
distance_m = 100..5000
ppm = -10..10
[link mobile -> base]
snr_db = 10
tau = 2
[link base -> mobile]
snr_db = 25
tau = 2
"""


def resident_kib(process):
    return int(Path(f"/proc/{process.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") // 1024


def copy_with_a_pause(pipe, path, pause_at):
    """The pause includes the time that the pipe takes to fill."""
    with open(path, "wb") as file:
        while chunk := pipe.read1(4096):
            file.write(chunk)
            if time.monotonic() > pause_at:
                pause_at = float("inf")
                time.sleep(3 + 0.5)


def run(program, folder, seconds):
    """Returns each node's growth in memory over the last two thirds."""

    def start(*words, **options):
        return subprocess.Popen([program, *map(str, words)], cwd=folder,
                                env={**os.environ, "XDG_RUNTIME_DIR": str(folder)}, **options)

    air = start("air", "air.ini", "--name", "soak", "--quiet")
    nodes = [start("base", "--radio", "air:soak/base", "--in", "data", "--out", "up{user}", "--events", "-",
                   "--duration", seconds, "--quiet", stdout=subprocess.PIPE, stderr=open(folder / "base.log", "w"))]
    for user in range(N_MOBILES):
        nodes.append(start("mobile", "--radio", f"air:soak/mobile{user}", "--user", user, "--in", "data", "--quiet",
                           "--out", f"down{user}" if user else "-", "--events", f"mobile{user}.jsonl",
                           "--duration", seconds, stdout=subprocess.PIPE, stderr=open(folder / f"{user}.log", "w")))
    copiers = []
    for node, name in [(nodes[0], "base.jsonl"), (nodes[1], "down0")]:
        fcntl.fcntl(node.stdout, fcntl.F_SETPIPE_SZ, 4096)
        copiers.append(threading.Thread(target=copy_with_a_pause,
                                        args=(node.stdout, folder / name, time.monotonic() + 3)))
        copiers[-1].start()
    time.sleep(seconds / 3)
    early = [resident_kib(node) for node in nodes]
    time.sleep(seconds * 2 / 3 - 1)
    growth = [resident_kib(node) - kib for node, kib in zip(nodes, early)]
    for waited in nodes:
        waited.wait()
    for copier in copiers:
        copier.join()
    air.terminate()
    air.wait()
    return growth


def judge(folder, seconds, growth):
    events = [[json.loads(line) for line in (folder / f"{name}.jsonl").read_text().splitlines()]
              for name in ["base", *(f"mobile{user}" for user in range(N_MOBILES))]]
    base, *mobiles = summaries = [lines[-1] for lines in events]
    n_sent = sum(m["sent"] + m["skipped_bursts"] for m in mobiles)
    late = sum(s["late_bursts"] + s["skipped_bursts"] for s in summaries) / (len(summaries) * base["cell_frames"])
    lost = 1 - base["frames_ok"] / max(n_sent, 1)
    n_left = sum(e["event"] in ("leave", "lost", "dropped") and not e.get("signed_off")
                 for lines in events for e in lines)
    data = (folder / "data").read_bytes()
    copies = [(folder / f"{way}{user}").read_bytes() for way in ["up", "down"] for user in range(N_MOBILES)]
    checks = [(base["users"] == N_MOBILES and not n_left, f"{base['users']} mobiles, lost {n_left} time(s)"),
              (late < 0.005, f"{late:.3%} of the bursts were late; the least slack was "
                             f"{1e3 * min(s['least_slack_s'] for s in summaries):.1f} ms"),
              (lost < 0.02 and n_sent > 0.9 * N_MOBILES * (seconds - 1) / FRAME_S,
               f"{lost:.3%} of {n_sent} packets were lost"),
              (max(growth) < MAX_GROWTH_KIB, f"memory grew by {max(growth)} KiB at most"),
              (all(len(copy) > 1000 * seconds and data.startswith(copy) for copy in copies),
               f"the files, of {min(map(len, copies))} bytes or more, are whole")]
    for passed, text in checks:
        print("ok  " if passed else "FAIL", text)
    return all(passed for passed, _ in checks)


def main():
    program, seconds = Path(sys.argv[1]).resolve() / "beamloop", float(sys.argv[2])
    if not seconds:
        return 0
    print(f"A paced cell of {N_MOBILES} mobiles for {seconds:g} s", flush=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "air.ini").write_text(AIR)
        (folder / "data").write_bytes(random.Random(1).randbytes(int(100e3 * seconds)))
        return 0 if judge(folder, seconds, run(program, folder, seconds)) else 1


if __name__ == "__main__":
    sys.exit(main())
