#!/usr/bin/python3
"""Runs the scenarios in examples/papers, and prints their results beside the expected ones.

NAME.csv and any NAME.LABEL.csv beside NAME.ini are its tables. docs/papers.md has their format.
"""
import argparse
import configparser
import csv
import math
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

PAPERS = Path(__file__).resolve().parents[2] / "examples" / "papers"
DEFAULTS = {"column": "sinr_db", "tolerance": "0.5 dB"}
DIRECTIVES = (*DEFAULTS, "calculated", "finding", "order", "same", "crossing")
VALUES = ("published", "calculated")
SAMPLES_ONLY = "samples only"  # in the column `knowledge`
SAME_SHARE = 1e-3  # what rounding may leave between results that should be equal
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
        return [name for name in self.heading if name not in (*VALUES, *DEFAULTS, "against")]

    def is_db(self, column: str) -> bool:
        """Whether the values that are read off that column are in dB."""
        return self.settings.get("crossing", column).endswith("_db")


@dataclass
class Tally:
    """Each check's verdict, by what it was checked against."""
    published: list[bool] = field(default_factory=list)
    calculated: list[bool] = field(default_factory=list)
    orders: list[bool] = field(default_factory=list)
    n_reported: int = 0
    n_from_samples: int = 0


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


def parse_point(text: str) -> Row:
    return dict(pair.partition("=")[::2] for pair in text.split())


def look_up(results: list[Row], point: Row, column: str) -> float:
    """NaN where the sweep left the column empty, which fails every check."""
    for name in (*point, column):
        if name not in results[0]:
            raise ValueError(f"the sweep has no column '{name}'")
    found = [row for row in results if point.items() <= row.items()]
    if len(found) != 1:
        raise ValueError(f"{len(found)} of the sweep's points match {point}")
    return float(found[0][column] or "nan")


def crossing(results: list[Row], point: Row, column: str, axis: str) -> float:
    """Where the column first falls to the point's `at`: inf if it never does, NaN if it starts there.

    `at` is a level, or the keys that make another curve. A column in dB is interpolated as it is, and
    any other in its logarithm.
    """
    if not point.get("at") or axis not in results[0]:
        raise ValueError(f"a crossing needs a level in the column 'at', and a sweep that varies '{axis}'")
    in_db = column.endswith("_db")
    rival = parse_point(point["at"]) if "=" in point["at"] else None
    level = contrast(1, 1, in_db) if rival else float(point["at"])
    curve = {key: value for key, value in point.items() if key != "at"}
    steps = sorted({row[axis] for row in results if curve.items() <= row.items()}, key=float)
    if not steps:
        raise ValueError(f"none of the sweep's points match {curve}")

    def scale(value: float) -> float:
        return value if in_db else math.log(value)

    before = (math.nan, math.nan)
    for step in steps:
        x, y = float(step), look_up(results, curve | {axis: step}, column)
        if rival:
            y = contrast(y, look_up(results, curve | rival | {axis: step}, column), in_db)
        if math.isnan(y) or (y <= 0 and not in_db):
            return math.nan
        if y <= level:
            return x + (before[0] - x) * (scale(level) - scale(y)) / (scale(before[1]) - scale(y))
        before = (x, y)
    return math.inf


def read_off(table: Table, results: list[Row], point: Row, column: str) -> float:
    if "crossing" in table.settings:
        return crossing(results, point, column, table.settings["crossing"])
    return look_up(results, point, column)


def contrast(first: float, second: float, in_db: bool) -> float:
    return first - second if in_db else first / second if second else math.nan


def agrees(measured: float, expected: float, tolerance: str, column: str, in_db: bool) -> bool:
    if tolerance.endswith("dB") and in_db:
        if expected == math.inf:
            return measured > ROUNDING_FLOOR_DB
        return abs(measured - expected) <= float(tolerance[:-2])
    if tolerance.startswith("x") and not in_db:
        return expected / float(tolerance[1:]) <= measured <= expected * float(tolerance[1:])
    if tolerance.startswith("+-") and not in_db:
        return abs(measured - expected) <= float(tolerance[2:])
    raise ValueError(f"'{tolerance}' is no tolerance for {column}: write '0.5 dB' for a column in dB, "
                     "'x1.5' or '+-0.02' for any other, or 'report'")


def check_values(table: Table, results: list[Row], tally: Tally) -> None:
    names = [name for name in table.heading if name != "tolerance"]
    widths = [max(12, *(len(row[name]) + 2 for row in table.rows), len(name) + 2) for name in names] + [12, 12]
    print("".join(map(str.rjust, [*names, "measured", "tolerance"], widths)))
    for row in table.rows:
        column, tolerance = (row.get(name) or table.settings[name] for name in DEFAULTS)
        point, in_db = {key: row[key] for key in table.keys}, table.is_db(column)
        measured = read_off(table, results, point, column)
        if row.get("against"):
            measured = contrast(read_off(table, results, point | parse_point(row["against"]), column), measured, in_db)
        ok = True
        if tolerance != "report":
            expected = row.get("calculated") or row.get("published") or ""
            ok = agrees(measured, float(expected), tolerance, column, in_db)
            (tally.calculated if row.get("calculated") else tally.published).append(ok)
            tally.n_from_samples += all(result["knowledge"] == SAMPLES_ONLY for result in results)
        else:
            tally.n_reported += 1
        style = ".2f" if column.endswith("gap_db") else ".1f" if in_db else ".3g" if "+-" in tolerance else ".2e"
        cells = [row[name] or "-" for name in names] + [format(measured, style), tolerance]
        print("".join(map(str.rjust, cells, widths)) + ("" if ok else "  MISSED"))


def check_order(table: Table, results: list[Row], text: str) -> bool:
    """Terms rise from left to right, at every value of the keys that they leave open."""
    column = table.settings["column"]
    terms = [[parse_point(part) for part in term.split(" / ")] for term in text.split("<")]
    if len(terms) < 2 or max(map(len, terms)) > 2:
        raise ValueError(f"'{text}' is not an order such as 'A < B' or 'A / B < C / D'")

    def value(term: list[Row], rest: Row) -> float:
        first, *against = (read_off(table, results, rest | point, column) for point in term)
        return contrast(first, against[0], table.is_db(column)) if against else first

    chains = [[value(term, {key: row[key] for key in table.keys}) for term in terms] for row in table.rows]
    ok = all(low < high for chain in chains for low, high in zip(chain, chain[1:]))
    print(f"  {table.settings.get('crossing', column)}: {text}  {'holds' if ok else 'MISSED'}")
    return ok


def check_same(table: Table, results: list[Row], text: str) -> bool:
    """At every point of the sweep that the first term matches, the other terms give its value."""
    column = table.settings["column"]
    first, *others = map(parse_point, text.split(" == "))
    keys = list(results[0])[:list(results[0]).index("trials")]
    points = [{key: row[key] for key in keys} for row in results if first.items() <= row.items()]
    if not others or not points:
        raise ValueError(f"'{text}' is not 'A == B', with an A that the sweep has")
    ok = all(math.isclose(look_up(results, point, column), look_up(results, point | other, column), rel_tol=SAME_SHARE)
             for point in points for other in others)
    print(f"  {column}: {text}  {'holds' if ok else 'MISSED'}")
    return ok


def compare(program: str, scenario: Path, seed: str | None, tally: Tally) -> None:
    command = [program, "sweep", str(scenario), "--csv", "-", "--quiet", *(["--seed", seed] if seed else [])]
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
            if "crossing" in table.settings:
                print(f"The {table.settings['crossing']} at which {table.settings['column']} falls to `at`, or what "
                      "`against` needs more. inf: not within the sweep.")
            check_values(table, results, tally)
            for name, text in table.directives:
                if name == "finding":
                    print(text)
                elif name == "order":
                    tally.orders.append(check_order(table, results, text))
                elif name == "same":
                    tally.orders.append(check_same(table, results, text))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program")
    parser.add_argument("names", nargs="*", help="run only the scenarios with one of these in their name")
    parser.add_argument("--papers", type=Path, default=PAPERS, help="another folder of scenarios and tables")
    parser.add_argument("--seed", help="instead of each scenario's own")
    options = parser.parse_args()
    scenarios = sorted(options.papers.glob("*.ini"))
    names = options.names or [""]
    for name in names:
        if not any(name in path.stem for path in scenarios):
            parser.error(f"no scenario in {options.papers} has '{name}' in its name")
    tally = Tally()
    try:
        for path in scenarios:
            if any(name in path.stem for name in names):
                compare(options.program, path, options.seed, tally)
    except (OSError, ValueError, configparser.Error, subprocess.CalledProcessError) as error:
        print(f"reproduce.py: {error}", file=sys.stderr)
        return 2
    values, orders = tally.published + tally.calculated, tally.orders
    print(f"\nAgainst published values: {sum(tally.published)} of {len(tally.published)}.\n"
          f"Against independent calculations: {sum(tally.calculated)} of {len(tally.calculated)}.\n"
          f"Only reported: {tally.n_reported}.\n"
          f"Checked through the whole receiver, from samples: {tally.n_from_samples}.\n"
          f"{sum(values)} of {len(values)} values are within their tolerance, and {sum(orders)} of "
          f"{len(orders)} orderings hold. A dash: the paper prints no such number.")
    return 0 if all(values + orders) else 1


if __name__ == "__main__":
    sys.exit(main())
