"""How each `mcsim bounds` command's time and memory grow with ten times the distinct rows.

python scripts/benchmarks/benchmark_growth.py [WORD ...] [--rows N ...] [--bootstrap DRAWS]

Each number of rows is compared with the one before. Words choose the commands whose names hold
them. `event-study` is not here, since it reads coefficients and no rows.
"""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmark_data import ATE_ROLES, X, continuous_survey, large_panel
from timing import Cost, command, show

_SIZES = (10_000, 100_000, 1_000_000)
_ROWS_TO_COMPILE = (6000, 40_000)
_PERIODS = 20

_LINEAR = ["--outcome", "health", "--regressor", "taste", "--covariates", X]
_SCORE = ["--outcome", "score", "--range", "0,1"]
_PANEL = ["--unit", "unit", "--time", "time", "--first-treated", "first"]
COMMANDS = {
    "ate, qmle": ["ate", *ATE_ROLES, "--estimator", "qmle"],
    "ate, smoothed": ["ate", *ATE_ROLES, "--estimator", "smoothed"],
    "ate, local-qmle": ["ate", *ATE_ROLES, "--estimator", "local-qmle", "--grid-rows", "20"],
    "imperfect-iv": ["imperfect-iv", *_LINEAR, "--instruments", "z0,z2"],
    "plausible-iv": ["plausible-iv", *_LINEAR, "--instruments", "z0", "--direct", "0,0.1"],
    "omitted": ["omitted", *_LINEAR],
    "regression": ["regression", *_SCORE, "--covariates", X],
    "lee": ["lee", *_SCORE, "--treatment", "z2", "--covariates", "x0,x2", "--groups", "5"],
    "monotone": [
        *("monotone", "--outcome", "health", "--range", "-9,9", "--treatment", "dose"),
        *("--contrast", "3,0", "--assume", "mtr,mts", "--instruments", "z2"),
    ],
    "causal": [
        *("causal", "--graph", "z2 -> d -> y", "--randomised", "z2"),
        *("--query", "y(d=1) - y(d=0)"),
    ],
    "did": ["did", "--outcome", "y", *_PANEL],
}


def write_file(folder: Path, kind: str, rows: int) -> Path:
    """The file for a command, which is written when it is first needed."""
    is_panel = kind == "did"
    file = folder / f"{'panel' if is_panel else 'survey'}-{rows}.csv"
    if not file.exists():
        frame = large_panel(rows // _PERIODS, _PERIODS) if is_panel else continuous_survey(rows)
        frame.to_csv(file, index=False)
    return file


def run(file: Path, kind: str, options: Sequence[str], draws: int) -> Cost:
    """The cost of one command on one core. `did` has no bootstrap."""
    bootstrap = [] if kind == "did" else ["--bootstrap", draws]
    return command("bounds", kind, file, *options, *bootstrap, "--jobs", 1)


def describe(cost: Cost, before: Cost | None) -> str:
    text = f"{cost.processor_seconds:.1f} s, {cost.megabytes:.0f} MB"
    if before is None:
        return text
    time = cost.processor_seconds / before.processor_seconds
    memory = cost.megabytes / before.megabytes
    return f"{text}: {time:.1f} times the time, {memory:.1f} times the memory"


def main(words: Sequence[str] = (), draws: int = 1000, sizes: Sequence[int] = _SIZES) -> None:
    """Time each command on one core, after runs that compile its code for few rows and for many."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name, (kind, *options) in COMMANDS.items():
            if words and not any(word in name for word in words):
                continue
            for rows in _ROWS_TO_COMPILE:
                run(write_file(folder, kind, rows), kind, options, draws=20)
            before = None
            for rows in sizes:
                cost = run(write_file(folder, kind, rows), kind, options, draws)
                show(f"{name}: {rows:,} rows", describe(cost, before))
                before = cost


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*")
    parser.add_argument("--bootstrap", type=int, default=1000)
    parser.add_argument("--rows", type=int, nargs="+", default=_SIZES)
    chosen = parser.parse_args()
    main(chosen.words, chosen.bootstrap, chosen.rows)
