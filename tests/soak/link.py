#!/usr/bin/python3
"""Ping and TCP over `link`, between two network namespaces that have a virtual USRP each.

usage: link.py BUILD [PACED_RATE]     (as root)

Without a rate it runs at 10 MS/s on an air whose clock waits, and takes the figures in air time from the link's
own reports. With one, the air is paced and the figures are ping's and TCP's, by the wall clock. The computer must
then also simulate both radios and the air in real time.
"""
import json
import os
import re
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

AIR = """[scenario]
rate = {rate}
paced = {paced}
[node a]
tx_gain_db = 30
[node b]
tx_gain_db = 30
[link a <-> b]
snr_db = 12
fading = none
"""
TCP_SHARE = 1448 / 1503  # of a full packet on the link
SINK = """import socket, time
peer = socket.create_server(("10.9.0.1", 5001)).accept()[0]
start, count = time.monotonic(), 0
while data := peer.recv(1 << 20):
    count += len(data)
print(8 * count / (time.monotonic() - start))
"""
SOURCE = """import socket, time
time.sleep(0.5)
peer, end = socket.create_connection(("10.9.0.1", 5001)), time.monotonic() + 4.5
while time.monotonic() < end:
    peer.sendall(bytes(1 << 14))
"""


def start_ends(build, folder, *options):
    env = {**os.environ, "XDG_RUNTIME_DIR": folder, "UHD_MODULE_PATH": str(build / "uhd-modules")}
    air = subprocess.Popen([build / "beamloop", "air", "air.ini", "--name", "lab", "--quiet"], cwd=folder, env=env)
    time.sleep(0.3)
    return [subprocess.Popen(["unshare", "--net", build / "beamloop", "link", "--quiet", "--events", node, *options,
                              "--radio", f"uhd:type=beamloop,air=lab,node={node},latency=0.001",
                              "--freq", here, "--tx-freq", there, "--tx-gain", "30", "--gain", "30"],
                             cwd=folder, env=env, stderr=subprocess.DEVNULL)
            for node, here, there in (("a", "2.41G", "2.47G"), ("b", "2.47G", "2.41G"))] + [air]


def stop(processes):
    for process in processes:
        process.send_signal(signal.SIGINT)
        process.wait()


def wait_until_up(folder):
    for _ in range(300):
        if all((path := Path(folder, node)).exists() and '"up": true' in path.read_text() for node in "ab"):
            return
        time.sleep(0.1)
    sys.exit("The link never came up.")


def reports(folder):
    lines = Path(folder, "b").read_text().split("\n")[:-1]
    return [event for event in map(json.loads, lines) if event["event"] == "link"]


def ping(inside, folder, paced):
    """Returns the median in ms, and the link's reports meanwhile."""
    first = len(reports(folder))
    said = subprocess.run([*inside, "ping", "-c", "60", "-i", "0.05", "10.9.0.1"], capture_output=True, text=True)
    during = reports(folder)[first + 2:]
    times = re.findall(r"time=([0-9.]+)", said.stdout) or ["inf"]
    return statistics.median(map(float, times) if paced else (1e3 * e["round_trip_s"] for e in during)), during


def measure_goodput(build, folder, options):
    processes = start_ends(build, folder, *options)
    try:
        wait_until_up(folder)
        time.sleep(2)
    finally:
        stop(processes)
    summary = json.loads(Path(folder, "b").read_text().splitlines()[-1])
    for node in "ab":
        Path(folder, node).unlink()
    return summary["tx"]["bits_per_s"]


def measure_ip(build, folder, options, paced):
    processes = start_ends(build, folder, *options, "--tun", "link0")
    try:
        wait_until_up(folder)
        a, b = (["nsenter", "--net", "--target", str(end.pid)] for end in processes[:2])
        for number, inside in enumerate((a, b), 1):
            subprocess.run([*inside, "ip", "address", "add", f"10.9.0.{number}/24", "dev", "link0"], check=True)
            subprocess.run([*inside, "ip", "link", "set", "link0", "up"], check=True)
        idle_ms, _ = ping(b, folder, paced)
        sink = subprocess.Popen([*a, sys.executable, "-c", SINK], stdout=subprocess.PIPE)
        source = subprocess.Popen([*b, sys.executable, "-c", SOURCE])
        processes += [sink, source]
        time.sleep(1)
        busy_ms, during = ping(b, folder, paced)
        tcp = float(sink.communicate(timeout=60)[0])
        return idle_ms, busy_ms, tcp if paced else TCP_SHARE * statistics.mean(e["tx"]["bits_per_s"] for e in during)
    finally:
        stop(processes)


def main():
    build, paced = Path(sys.argv[1]).resolve(), len(sys.argv) > 2
    rate = sys.argv[2] if paced else "10M"
    options = ["--rate", rate, "--tx-lead", "0.003" if paced else "0.0015"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "air.ini").write_text(AIR.format(rate=rate, paced="yes" if paced else "no"))
        goodput = measure_goodput(build, folder, options)
        idle_ms, busy_ms, tcp = measure_ip(build, folder, options, paced)
    print(f"link at {rate}S/s: {goodput / 1e6:.2f} Mbit/s, and TCP {tcp / 1e6:.2f} ({tcp / goodput:.0%}); "
          f"ping {idle_ms:.1f} ms, and {busy_ms:.1f} ms beside TCP")
    return 0 if idle_ms < 10 and tcp > 0.8 * goodput else 1


if __name__ == "__main__":
    sys.exit(main())
