"""The average effect of a binary treatment on a binary outcome, bounded by instruments.

A sample comes from a user's file, through `analysis`, or from one of the `processes`. One of the
`estimators` turns it into a table of the probabilities P(Y, D | x, z), with the help of `copula` or
`smoothing`, and `bounds` turns that table into bounds. `model_free` is the confidence region that
needs no such table. On a user's file, `arguments` chooses the estimator, and `checks`, `notes`
and `plots` tell the user what was found.
"""

from mcsim.core.problem import Command, Problem

PROBLEM = Problem(
    "ate",
    processes={
        "anhs": f"{__name__}.processes.anhs:Anhs",
        "biprobit": f"{__name__}.processes.biprobit:Biprobit",
    },
    estimators={
        "raw": f"{__name__}.estimators.raw:Raw",
        "smoothed": f"{__name__}.estimators.smoothed:Smoothed",
        "qmle": f"{__name__}.estimators.qmle:Qmle",
        "local-qmle": f"{__name__}.estimators.local_qmle:LocalQmle",
        "shrunk-qmle": f"{__name__}.estimators.shrunk_qmle:ShrunkQmle",
    },
    bounds_commands=[
        Command(
            "ate",
            f"{__name__}.analysis:ate_bounds",
            "The average effect of a binary treatment on a binary outcome, by instruments.",
        )
    ],
    commands=[
        Command(
            "population",
            f"{__name__}.population_command:population",
            "Build a population for the processes anhs and biprobit from survey microdata.",
        )
    ],
)
