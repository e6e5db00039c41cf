#!/usr/bin/python3
"""Runs each scenario in examples/papers, and prints its results beside the expected ones.

NAME.csv beside NAME.ini holds the varied keys, then the published and the calculated value.

usage: reproduce.py PROGRAM
"""
import configparser
import csv
import math
import subprocess
import sys
from pathlib import Path

PAPERS = Path(__file__).resolve().parent.parent / "examples" / "papers"
TOLERANCE_DB = 0.5
ROUNDING_FLOOR_DB = 100.0  # single precision's stand-in for "no interference at all"


def agrees(measured_db: float, expected_db: float) -> bool:
    if math.isinf(expected_db):
        return measured_db > ROUNDING_FLOOR_DB
    return abs(measured_db - expected_db) <= TOLERANCE_DB


def compare(program: str, scenario: Path) -> list[bool]:
    command = [program, "sweep", str(scenario), "--csv", "-", "--quiet"]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    results = list(csv.DictReader(output.splitlines()))
    expected = list(csv.DictReader(scenario.with_suffix(".csv").read_text().splitlines()))
    keys = [key for key in expected[0] if key not in ("published", "calculated")]
    measured = {tuple(row[key] for key in keys): float(row["sinr_db"]) for row in results}

    settings = configparser.ConfigParser()
    settings.read(scenario)
    print(f"\n{settings['scenario']['title']}\nThe receiver is given: {results[0]['knowledge']}.")
    print("".join(f"{name:>12}" for name in keys + ["published", "calculated", "measured"]))
    verdicts = []
    for row in expected:
        point = tuple(row[key] for key in keys)
        verdicts.append(agrees(measured[point], float(row["calculated"] or row["published"])))
        cells = [*point, row["published"] or "-", row["calculated"], f"{measured[point]:.1f}"]
        print("".join(f"{cell:>12}" for cell in cells) + ("" if verdicts[-1] else "  MISSED"))
    return verdicts


def main() -> int:
    verdicts = [ok for path in sorted(PAPERS.glob("*.ini")) for ok in compare(sys.argv[1], path)]
    print(f"\n{sum(verdicts)} of {len(verdicts)} values are within {TOLERANCE_DB} dB. "
          "A dash: the paper prints no such number.")
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
