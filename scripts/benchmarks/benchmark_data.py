"""The generated files that the benchmarks of whole commands read."""

import numpy as np
import pandas as pd

X, Z = (",".join(f"{name}{j}" for j in range(5)) for name in "xz")
ATE_ROLES = ["--outcome", "y", "--treatment", "d", "--covariates", X, "--instruments", Z]


def continuous_survey(rows: int) -> pd.DataFrame:
    """No two rows are alike. Of five covariates and five instruments, two of each are continuous.

    d and y are binary, and `dose` is ordered. `score` lies in [0, 1], and is often missing.
    """
    rng = np.random.default_rng(0)
    x, z = (
        np.column_stack([rng.normal(size=(rows, 2)), rng.integers(2, size=(rows, 3))]) for _ in "xz"
    )
    e, v = rng.multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], rows, method="cholesky").T
    taste = x @ [0.3, -0.2, 0.2, 0.1, -0.3] + z @ [0.4, -0.3, 0.5, -0.4, 0.2] + e
    health = x @ [0.2, 0.1, -0.3, 0.2, 0.1] + 0.5 * (taste > 0) - 0.3 + v
    frame = pd.DataFrame(np.hstack([x, z]), columns=f"{X},{Z}".split(","))
    return frame.assign(
        d=1 * (taste > 0),
        y=1 * (health > 0),
        taste=taste,
        health=health,
        dose=np.digitize(taste, [-1, 0, 1]),
        score=np.where(rng.random(rows) < 0.2 + 0.1 * z[:, 2], np.nan, 1 / (1 + np.exp(-health))),
    )


def large_panel(units: int = 50_000, periods: int = 20) -> pd.DataFrame:
    """A staggered panel with four cohorts and a never-treated group, and no effect."""
    unit = np.repeat(np.arange(units), periods)
    return pd.DataFrame(
        {
            "unit": unit,
            "time": np.tile(np.arange(1, periods + 1), units),
            "first": np.array([0, 8, 10, 12, 14])[unit % 5],
            "y": np.random.default_rng(0).normal(size=units * periods),
        }
    )
