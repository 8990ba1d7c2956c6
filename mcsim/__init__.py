"""Monte Carlo studies and estimation for partially identified parameters.

The names below are the public interface; the modules behind them are not. They load on first use,
so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mcsim.version import __version__ as __version__

if TYPE_CHECKING:
    from mcsim.api import load as load
    from mcsim.api import merge as merge
    from mcsim.api import replay as replay
    from mcsim.api import run as run

_PUBLIC = {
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
