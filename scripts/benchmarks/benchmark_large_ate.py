"""Time `mcsim bounds ate` on 100,000 rows with continuous regressors, beside another version.

    python scripts/benchmarks/benchmark_large_ate.py [PYTHON] [--rows N] [--jobs N] [--repeats N]

PYTHON is an interpreter that has another version of mcsim. The command is run as a user runs it,
with its default estimator and regions, and the two versions' results are compared. The times are
those of each version's median run.
"""

import argparse
import io
import os
import sys
import tempfile
from pathlib import Path

import pandas as pd
from benchmark_data import ATE_ROLES, continuous_survey
from timing import Cost, command, show


def time_command(python: str, file: Path, jobs: int | None, draws: int = 1000) -> Cost:
    program = [python, "-m", "mcsim", "bounds", "ate"]
    options = [*ATE_ROLES, "--format", "csv", "--bootstrap", str(draws)]
    if jobs is not None:
        options += ["--jobs", str(jobs)]
    # An installed package keeps its bytecode, so a checkout must be allowed to.
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}
    return command(file.name, *options, program=program, cwd=file.parent, env=environment)


def median_run(runs: list[Cost]) -> Cost:
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def describe(cost: Cost) -> str:
    times = f"{cost.seconds:.1f} s by the clock, {cost.processor_seconds:.1f} s of processor"
    return f"{times}, {cost.megabytes:.0f} MB"


def largest_difference(ours: Cost, theirs: Cost) -> float:
    new, old = (pd.read_csv(io.StringIO(each.output)) for each in (ours, theirs))
    columns = old.select_dtypes("number").columns
    return float((new[columns] - old[columns]).abs().max(axis=None))


def main(
    other: str | None = None, rows: int = 100_000, jobs: int | None = None, repeats: int = 5
) -> None:
    """Let each version compile its code, then time the two in turn."""
    pythons = [sys.executable] if other is None else [sys.executable, other]
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch) / "large.csv"
        continuous_survey(rows).to_csv(file, index=False)
        for python in pythons:
            time_command(python, file, jobs, draws=20)
        rounds = [[time_command(python, file, jobs) for python in pythons] for _ in range(repeats)]
    ours = median_run([each[0] for each in rounds])
    show(f"bounds ate on {rows:,} continuous rows", describe(ours))
    if other is None:
        return
    theirs = median_run([each[1] for each in rounds])
    show("  The other version", describe(theirs))
    by_clock = theirs.seconds / ours.seconds
    by_processor = theirs.processor_seconds / ours.processor_seconds
    show("  Its time over ours", f"{by_clock:.1f} by the clock, {by_processor:.1f} of processor")
    ratios = ", ".join(f"{old.seconds / new.seconds:.1f}" for new, old in rounds)
    show("  The same by the clock, in each round", ratios)
    show("  The largest difference in the results", f"{largest_difference(ours, theirs):.0e}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python", nargs="?")
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--repeats", type=int, default=5)
    chosen = parser.parse_args()
    main(chosen.python, chosen.rows, chosen.jobs, chosen.repeats)
