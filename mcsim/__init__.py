"""Monte Carlo studies and estimation for partially identified parameters.

The names below are the public interface; the modules behind them are not. They load on first use,
so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mcsim.version import __version__ as __version__

if TYPE_CHECKING:
    from mcsim.analysis.ate import ate_bounds as ate_bounds
    from mcsim.analysis.imperfect_iv import imperfect_iv_bounds as imperfect_iv_bounds
    from mcsim.analysis.intervals import woutersen as woutersen
    from mcsim.analysis.intervals import woutersen_bootstrap as woutersen_bootstrap
    from mcsim.analysis.regression import RegressionResult as RegressionResult
    from mcsim.analysis.regression import regression_bounds as regression_bounds
    from mcsim.analysis.result import BoundsResult as BoundsResult
    from mcsim.api import load as load
    from mcsim.api import merge as merge
    from mcsim.api import replay as replay
    from mcsim.api import run as run
    from mcsim.design.schema import Design as Design
    from mcsim.errors import InputError as InputError
    from mcsim.errors import McsimError as McsimError
    from mcsim.inference.evidence import Evidence as Evidence
    from mcsim.inference.evidence import Region as Region
    from mcsim.protocols import Bounds as Bounds
    from mcsim.protocols import Estimator as Estimator
    from mcsim.protocols import Fit as Fit
    from mcsim.protocols import Process as Process
    from mcsim.protocols import Status as Status
    from mcsim.protocols import Truth as Truth
    from mcsim.report.results import Results as Results
    from mcsim.sample import Roles as Roles
    from mcsim.sample import Sample as Sample

_PUBLIC = {
    "analysis.ate": ("ate_bounds",),
    "analysis.imperfect_iv": ("imperfect_iv_bounds",),
    "analysis.intervals": ("woutersen", "woutersen_bootstrap"),
    "analysis.regression": ("RegressionResult", "regression_bounds"),
    "analysis.result": ("BoundsResult",),
    "api": ("load", "merge", "replay", "run"),
    "design.schema": ("Design",),
    "errors": ("InputError", "McsimError"),
    "inference.evidence": ("Evidence", "Region"),
    "protocols": ("Bounds", "Estimator", "Fit", "Process", "Status", "Truth"),
    "report.results": ("Results",),
    "sample": ("Roles", "Sample"),
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mcsim' has no attribute '{name}'")
    return getattr(import_module(f"mcsim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
