"""Time `mcsim bounds ate` on 100,000 rows with continuous regressors, beside another version.

    python scripts/benchmarks/benchmark_large_ate.py [PYTHON] [--rows N] [--jobs N]

PYTHON is an interpreter that has another version of mcsim. The command is run as a user runs it,
with its default estimator and regions, and the two versions' results are compared.
"""

import argparse
import io
import sys
import tempfile
from pathlib import Path

import pandas as pd
from benchmark_data import ATE_ROLES, continuous_survey
from timing import Cost, command, show

_ROWS_TO_COMPILE = 40_000  # enough to take the same compiled paths as a large file


def time_command(python: str, folder: Path, jobs: int | None) -> Cost:
    """The cost of the analysis of `large.csv`, once its code has been compiled."""
    program = [python, "-m", "mcsim", "bounds", "ate"]
    options = [*ATE_ROLES, "--format", "csv"]
    if jobs is not None:
        options += ["--jobs", str(jobs)]
    command("small.csv", *options, "--bootstrap", 20, program=program, cwd=folder)
    return command("large.csv", *options, program=program, cwd=folder)


def describe(cost: Cost) -> str:
    times = f"{cost.seconds:.1f} s by the clock, {cost.processor_seconds:.1f} s of processor"
    return f"{times}, {cost.megabytes:.0f} MB"


def largest_difference(ours: Cost, theirs: Cost) -> float:
    new, old = (pd.read_csv(io.StringIO(each.output)) for each in (ours, theirs))
    columns = old.select_dtypes("number").columns
    return float((new[columns] - old[columns]).abs().max(axis=None))


def main(other: str | None = None, rows: int = 100_000, jobs: int | None = None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        continuous_survey(_ROWS_TO_COMPILE).to_csv(folder / "small.csv", index=False)
        continuous_survey(rows).to_csv(folder / "large.csv", index=False)
        ours = time_command(sys.executable, folder, jobs)
        show(f"bounds ate on {rows:,} continuous rows", describe(ours))
        if other is None:
            return
        theirs = time_command(other, folder, jobs)
    show("  The other version", describe(theirs))
    by_clock = theirs.seconds / ours.seconds
    by_processor = theirs.processor_seconds / ours.processor_seconds
    show("  Its time over ours", f"{by_clock:.1f} by the clock, {by_processor:.1f} of processor")
    show("  The largest difference in the results", f"{largest_difference(ours, theirs):.0e}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python", nargs="?")
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--jobs", type=int)
    chosen = parser.parse_args()
    main(chosen.python, chosen.rows, chosen.jobs)
