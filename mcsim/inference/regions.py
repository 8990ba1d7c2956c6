"""The regions by name, and their computation for one fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mcsim.arrays import Floats
from mcsim.errors import InputError
from mcsim.inference import bootstrap_regions, normal_regions
from mcsim.inference.evidence import Evidence, Region
from mcsim.inference.stoye_region import stoye
from mcsim.protocols import Bounds, Fit, HasOwnRegions, HasStandardErrors, Interval


@dataclass(frozen=True)
class RegionKind:
    """`compute` is None for a region that the fit provides. Raise `version` when numbers change."""

    compute: Region | None
    needs: Literal["draws", "errors", "fit", "posterior"]
    covers: str
    version: str = "1"
    given_by: str = ""

    def needs_bootstrap(self, analytic_errors: bool) -> bool:
        return self.needs == "draws" or (self.needs == "errors" and not analytic_errors)


REGIONS: dict[str, RegionKind] = {
    "hausdorff": RegionKind(bootstrap_regions.hausdorff, "draws", "the set"),
    "horowitz-manski": RegionKind(bootstrap_regions.horowitz_manski, "draws", "the set"),
    "imbens-manski": RegionKind(normal_regions.imbens_manski, "errors", "the parameter"),
    "woutersen": RegionKind(normal_regions.woutersen, "errors", "the parameter"),
    "woutersen-bootstrap": RegionKind(
        bootstrap_regions.woutersen_bootstrap, "draws", "the parameter"
    ),
    "stoye": RegionKind(stoye, "errors", "the parameter"),
    "clr": RegionKind(None, "fit", "the set", given_by="the estimator raw or nevo-rosen"),
    "exact": RegionKind(None, "fit", "the set", given_by="an estimator of treatment effects"),
    "posterior": RegionKind(
        None,
        "posterior",
        "the set, on average over cells and not in each",
        given_by="the estimator shrunk-qmle",
    ),
}


def gather_evidence(fit: Fit, draws: Bounds, level: float) -> Evidence:
    analytic = fit.standard_errors() if isinstance(fit, HasStandardErrors) else None
    return Evidence(fit.bounds, draws, level, analytic)


def compute_regions(
    fit: Fit,
    evidence: Evidence,
    regions: Mapping[str, RegionKind],
    draws: int,
    stream: Callable[[str], np.random.Generator],
) -> dict[str, Interval]:
    """Every region from the same evidence. `stream` gives a region its own random numbers."""
    found = {}
    for name, kind in regions.items():
        if kind.compute is None:
            assert isinstance(fit, HasOwnRegions)
            found[name] = fit.own_region(name, evidence.level, draws, stream(name))
            continue
        lower, upper = (np.broadcast_to(end, len(fit.targets)) for end in kind.compute(evidence))
        missing = np.isnan(fit.bounds.lower) | np.isnan(lower) | np.isnan(upper)
        found[name] = Interval(*np.where(missing, np.nan, [lower, upper]))
    return found


def region_columns(regions: Mapping[str, Interval]) -> dict[str, Floats]:
    """The regions' ends, under the names that they have in every table of results."""
    columns: dict[str, Floats] = {}
    for name, region in regions.items():
        prefix = name.replace("-", "_")
        columns |= {f"{prefix}_lower": region.lower, f"{prefix}_upper": region.upper}
        if region.corrected is not None:
            columns[f"{prefix}_corrected_lower"] = region.corrected.lower
            columns[f"{prefix}_corrected_upper"] = region.corrected.upper
    return columns


def usable_regions(
    wanted: Mapping[str, RegionKind], estimator: object, draws: int
) -> dict[str, RegionKind]:
    """Refuse a region that the estimator cannot give, and leave out any that lacks its draws."""
    own = getattr(estimator, "own_regions", ())
    for name, kind in wanted.items():
        if kind.compute is None and name not in own:
            raise InputError(
                f"The region '{name}' needs {kind.given_by}. Choose that, or another region."
            )
    analytic = getattr(estimator, "analytic_errors", False)
    return {
        name: kind
        for name, kind in wanted.items()
        if draws or not (kind.needs_bootstrap(analytic) or kind.needs == "posterior")
    }
