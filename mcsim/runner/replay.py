"""Redo one stored replication in this process. This runs the design's own code, if it has any."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from mcsim.design.plain import OBJECT
from mcsim.design.plan import resolve
from mcsim.design.schema import Design
from mcsim.dgp.population import load_population
from mcsim.errors import InputError, suggest
from mcsim.protocols import STATUS_LABELS
from mcsim.runner.describe import series_folder
from mcsim.runner.replication import Job, Outcome, replicate
from mcsim.runner.run import jobs_of
from mcsim.store.folder import Folder
from mcsim.store.manifest import Manifest

logger = logging.getLogger("mcsim")


@dataclass(frozen=True)
class Replay:
    job: Job
    outcomes: list[Outcome]

    def to_frame(self) -> pd.DataFrame:
        frames = [
            pd.DataFrame({"estimator": method.name, "target": targets, **outcome.columns})
            for method, targets, outcome in zip(
                self.job.methods, self.job.targets, self.outcomes, strict=True
            )
        ]
        frame = pd.concat(frames, ignore_index=True)
        return frame.assign(status=[STATUS_LABELS[code] for code in frame.status])


def replay(path: Path, scenario: str | None, replication: int, design: Design | None) -> Replay:
    """`scenario` may be left out if there is only one. `design` replaces the stored design."""
    folder = Folder(path)
    manifest = folder.manifest()
    if scenario is None and len(manifest.scenarios) == 1:
        (scenario,) = manifest.scenarios
    if scenario not in manifest.scenarios:
        cause = "Name a scenario." if scenario is None else f"There is no scenario '{scenario}'."
        raise InputError(f"{cause} {suggest(scenario or '', manifest.scenarios)}")
    if not 1 <= replication <= manifest.replications:
        raise InputError(
            f"There is no replication {replication}. Give one from 1 to {manifest.replications}."
        )
    with threadpool_limits(1):
        plan = resolve(design or _stored_design(folder, manifest))
        job = next((job for job in jobs_of(plan) if job.scenario.id == scenario), None)
        if job is None:
            raise InputError(f"The design has no scenario '{scenario}'. Give the one that was run.")
        stored = {series.folder for series in manifest.series}
        for method in job.methods:
            if series_folder(job.scenario, method) not in stored:
                logger.warning("'%s' has changed since its results were stored.", method.name)
        return Replay(job, replicate(job, replication, range(len(job.methods))))


def _stored_design(folder: Folder, manifest: Manifest) -> Design:
    """As it was declared, with the folder's own copy of each population."""

    def copy_of(name: Any) -> Any:
        if not isinstance(name, str) or name not in manifest.populations:
            return name
        return replace(
            load_population(folder.population_path(manifest.populations[name])), name=name
        )

    keys = dict(manifest.design)
    if OBJECT.search(str(keys)):
        raise InputError(
            "This design was built from Python objects, which a folder does not store. "
            "Call mcsim.replay(folder, scenario, replication, design=design) where they exist."
        )
    if isinstance(keys["dgp"], Mapping) and "population" in keys["dgp"]:
        keys["dgp"] = {**keys["dgp"], "population": copy_of(keys["dgp"]["population"])}
    if "population" in keys["grid"]:
        keys["grid"] = {**keys["grid"], "population": [*map(copy_of, keys["grid"]["population"])]}
    return Design(folder=folder.path / (manifest.code_folder or "."), **keys)
