#!/usr/bin/python3
"""Runs the scenarios in examples/papers, and prints their results beside the expected ones.

NAME.csv and any NAME.LABEL.csv beside NAME.ini are its tables. docs/sweeps.md has their format.
"""
import argparse
import configparser
import csv
import math
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

PAPERS = Path(__file__).resolve().parent.parent / "examples" / "papers"
DEFAULTS = {"column": "sinr_db", "tolerance": "0.5 dB"}
DIRECTIVES = (*DEFAULTS, "calculated", "finding", "order")
VALUES = ("published", "calculated")
ROUNDING_FLOOR_DB = 100.0  # single precision's stand-in for "no interference at all"

Row = dict[str, str]


@dataclass
class Table:
    directives: list[tuple[str, str]]
    settings: Row
    heading: list[str]
    rows: list[Row]

    @property
    def keys(self) -> list[str]:
        return [name for name in self.heading if name not in (*VALUES, *DEFAULTS)]


def read_table(path: Path) -> Table:
    lines = path.read_text().splitlines()
    directives = []
    for line in lines:
        if line.startswith("#"):
            name, _, text = line[1:].partition(":")
            if name.strip() not in DIRECTIVES:
                raise ValueError(f"'{name.strip()}' is not one of {', '.join(DIRECTIVES)}")
            directives.append((name.strip(), text.strip()))
    reader = csv.DictReader((line for line in lines if not line.startswith("#")), restval="")
    rows = list(reader)
    if not rows:
        raise ValueError("it has no rows")
    return Table(directives, DEFAULTS | dict(directives), list(reader.fieldnames or []), rows)


def is_db(column: str) -> bool:
    return column.endswith("_db")


def look_up(results: list[Row], point: Row, column: str) -> float:
    """NaN where the sweep left the column empty, which fails every check."""
    for name in (*point, column):
        if name not in results[0]:
            raise ValueError(f"the sweep has no column '{name}'")
    found = [row for row in results if point.items() <= row.items()]
    if len(found) != 1:
        raise ValueError(f"{len(found)} of the sweep's points match {point}")
    return float(found[0][column] or "nan")


def agrees(measured: float, expected: float, tolerance: str, column: str) -> bool:
    if tolerance.endswith("dB") and is_db(column):
        if expected == math.inf:
            return measured > ROUNDING_FLOOR_DB
        return abs(measured - expected) <= float(tolerance[:-2])
    if tolerance.startswith("x") and not is_db(column):
        return expected / float(tolerance[1:]) <= measured <= expected * float(tolerance[1:])
    raise ValueError(f"'{tolerance}' is no tolerance for {column}: write '0.5 dB' for a column in dB, "
                     "'x1.5' for any other, or 'report'")


def check_values(table: Table, results: list[Row]) -> list[bool]:
    names = [name for name in table.heading if name != "tolerance"]
    widths = [max(12, *(len(row[name]) + 2 for row in table.rows), len(name) + 2) for name in names] + [12, 12]
    print("".join(map(str.rjust, [*names, "measured", "tolerance"], widths)))
    verdicts = []
    for row in table.rows:
        column, tolerance = (row.get(name) or table.settings[name] for name in DEFAULTS)
        measured = look_up(results, {key: row[key] for key in table.keys}, column)
        ok = True
        if tolerance != "report":
            expected = row.get("calculated") or row.get("published") or ""
            ok = agrees(measured, float(expected), tolerance, column)
            verdicts.append(ok)
        style = ".2f" if column.endswith("gap_db") else ".1f" if is_db(column) else ".2e"
        cells = [row[name] or "-" for name in names] + [format(measured, style), tolerance]
        print("".join(map(str.rjust, cells, widths)) + ("" if ok else "  MISSED"))
    return verdicts


def check_order(table: Table, results: list[Row], text: str) -> bool:
    """Terms rise from left to right, at every value of the keys that they leave open."""
    column = table.settings["column"]
    terms = [[dict(pair.partition("=")[::2] for pair in part.split()) for part in term.split(" / ")]
             for term in text.split("<")]
    if len(terms) < 2 or max(map(len, terms)) > 2:
        raise ValueError(f"'{text}' is not an order such as 'A < B' or 'A / B < C / D'")

    def value(term: list[Row], rest: Row) -> float:
        first, *against = (look_up(results, rest | point, column) for point in term)
        if not against:
            return first
        return first - against[0] if is_db(column) else first / against[0] if against[0] else math.nan

    chains = [[value(term, {key: row[key] for key in table.keys}) for term in terms] for row in table.rows]
    ok = all(low < high for chain in chains for low, high in zip(chain, chain[1:]))
    print(f"  {column}: {text}  {'holds' if ok else 'MISSED'}")
    return ok


def compare(program: str, scenario: Path, values: list[bool], orders: list[bool]) -> None:
    command = [program, "sweep", str(scenario), "--csv", "-", "--quiet"]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    results = list(csv.DictReader(output.splitlines()))
    settings = configparser.ConfigParser(interpolation=None)
    settings.read(scenario)
    knowledge = "; ".join(dict.fromkeys(row["knowledge"] for row in results))
    print(f"\n{settings.get('scenario', 'title', fallback=scenario.stem)}\nThe receiver is given: {knowledge}.")
    for path in [scenario.with_suffix(".csv"), *sorted(scenario.parent.glob(f"{scenario.stem}.*.csv"))]:
        try:
            table = read_table(path)
            if "calculated" in table.settings:
                print(f"Calculated: {table.settings['calculated']}.")
            values += check_values(table, results)
            for name, text in table.directives:
                if name == "finding":
                    print(text)
                elif name == "order":
                    orders.append(check_order(table, results, text))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program")
    parser.add_argument("names", nargs="*", help="run only the scenarios with one of these in their name")
    parser.add_argument("--papers", type=Path, default=PAPERS, help="another folder of scenarios and tables")
    options = parser.parse_args()
    scenarios = sorted(options.papers.glob("*.ini"))
    names = options.names or [""]
    for name in names:
        if not any(name in path.stem for path in scenarios):
            parser.error(f"no scenario in {options.papers} has '{name}' in its name")
    values: list[bool] = []
    orders: list[bool] = []
    try:
        for path in scenarios:
            if any(name in path.stem for name in names):
                compare(options.program, path, values, orders)
    except (OSError, ValueError, configparser.Error, subprocess.CalledProcessError) as error:
        print(f"reproduce.py: {error}", file=sys.stderr)
        return 2
    print(f"\n{sum(values)} of {len(values)} values are within their tolerance, and {sum(orders)} of "
          f"{len(orders)} orderings hold. A dash: the paper prints no such number.")
    return 0 if all(values + orders) else 1


if __name__ == "__main__":
    sys.exit(main())
