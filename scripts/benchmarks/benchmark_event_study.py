"""Time one region for the Medicaid event study, and the whole command, on one core.

    python scripts/benchmarks/benchmark_event_study.py [--peer PYTHON]

The peers are timed where they can be found, each at its defaults and after a first call:
HonestDiD if R has it, and statspai in the environment of the interpreter that `--peer` names.
Each prints its region beside its time, so that the answers can be compared.
"""

import argparse
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
from benchmark_data import large_panel
from timing import best_of, command, one_core, show

import mcsim
from mcsim.problems.event_study.analysis import event_study_bounds
from mcsim.problems.event_study.did import did_bounds
from mcsim.problems.event_study.estimator import RambachanRoth
from mcsim.problems.event_study.study import EventStudy
from mcsim.problems.event_study.validation import ByPeriod, checked_study

DATA = Path(mcsim.__file__).parent / "data"
ESTIMATES = DATA / "medicaid-estimates.csv"
COVARIANCE = DATA / "medicaid-covariance.csv"

# Each peer prints the seconds and the two ends of its hybrid region at M = 2.
STATSPAI = """
import json, sys, time, pandas as pd
from statspai.did._arp_sets import rm_confidence_set
beta, sigma = (pd.read_csv(path, index_col=0).to_numpy() for path in sys.argv[1:])
rm_confidence_set(beta[:, 0], sigma, 5, 2, 1.0)
started = time.process_time()
lower, upper, *_ = rm_confidence_set(beta[:, 0], sigma, 5, 2, 2.0)
print(json.dumps([time.process_time() - started, lower, upper]))
"""
HONEST_DID = """
paths <- commandArgs(TRUE)
beta <- read.csv(paths[1])$estimate
sigma <- unname(as.matrix(read.csv(paths[2], row.names = 1)))
region <- function(m) HonestDiD::createSensitivityResults_relativeMagnitudes(beta, sigma, 5, 2, Mbarvec = m)
invisible(region(1))
seconds <- system.time(found <- region(2))[["user.self"]]
cat(sprintf("[%f, %f, %f]", seconds, found$lb, found$ub))
"""  # noqa: E501


def medicaid() -> EventStudy:
    estimates = pd.read_csv(ESTIMATES, index_col=0)["estimate"]
    covariance = pd.read_csv(COVARIANCE, index_col=0).to_numpy()
    found = ByPeriod(estimates.index.to_numpy(float), estimates.to_numpy(), covariance)
    return checked_study(found, 2013, None)


def thirty_on_each_side() -> EventStudy:
    periods = np.delete(np.arange(-31.0, 30), 30)
    estimates = np.random.default_rng(0).normal(size=60) + 10 * (periods >= 0)
    return checked_study(ByPeriod(periods, estimates, np.eye(60) + 1), -1, None)


def region_seconds(study: EventStudy, restriction: str, region: str, m: float) -> float:
    """For a fit and one region. M differs a little at each call, so that nothing is reused."""
    sample = study.to_sample()
    estimators = iter(
        [RambachanRoth(restriction=restriction, m=m * (1 + 1e-9 * call)) for call in range(51)]
    )
    return best_of(50, lambda: next(estimators).fit(sample).own_region(region, 0.95, 0, None))


def compare_with(name: str, call: list[str], own_seconds: float) -> None:
    done = subprocess.run([*call, ESTIMATES, COVARIANCE], capture_output=True, text=True)
    if done.returncode:
        show(name, f"failed: {done.stderr.strip().splitlines()[-1]}")
        return
    seconds, lower, upper = json.loads(done.stdout)
    ratio = seconds / own_seconds
    show(f"{name}: [{lower:.6f}, {upper:.6f}]", f"{seconds:.2f} s, {ratio:,.0f} times as long")


def main() -> None:
    """Time one region beside the peers, then larger cases, then whole analyses."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", metavar="PYTHON", help="an interpreter that has statspai")
    peer = parser.parse_args().peer
    one_core()

    lower, upper = event_study_bounds(ESTIMATES, COVARIANCE, m=2).to_frame().iloc[0, -2:]
    seconds = region_seconds(medicaid(), "relative", "hybrid", 2)
    show(f"Medicaid, hybrid at M = 2: [{lower:.6f}, {upper:.6f}]", f"{1000 * seconds:.3f} ms")
    if shutil.which("Rscript"):
        compare_with("HonestDiD", ["Rscript", "-e", HONEST_DID], seconds)
    else:
        show("HonestDiD", "not timed, since R is not installed")
    if peer:
        compare_with("statspai", [peer, "-c", STATSPAI], seconds)

    for name, study, restriction, region, m in (
        ("Medicaid", medicaid(), "smooth", "fixed-length", 0.002),
        ("30 periods on each side", thirty_on_each_side(), "relative", "hybrid", 2),
        ("30 periods on each side", thirty_on_each_side(), "smooth", "fixed-length", 0.01),
    ):
        seconds = region_seconds(study, restriction, region, m)
        show(f"{name}, {region} at M = {m}", f"{1000 * seconds:.3f} ms")

    seconds = best_of(5, lambda: event_study_bounds(ESTIMATES, COVARIANCE).report())
    show("From files to a report, with four M and the breakdown value", f"{1000 * seconds:.0f} ms")
    whole = command("bounds", "event-study", ESTIMATES, "--covariance", COVARIANCE)
    show("The same as a command, with its start-up", f"{whole.processor_seconds:.2f} s")
    rows = large_panel()
    seconds = best_of(1, lambda: did_bounds(rows, "y", "unit", "time", "first"))
    show("did_bounds on a staggered panel of a million rows", f"{seconds:.2f} s")


if __name__ == "__main__":
    main()
