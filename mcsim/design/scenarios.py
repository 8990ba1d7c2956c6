"""The scenarios of a design: its process at every combination of the grid."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from mcsim.design import plugins
from mcsim.design.fingerprint import Fingerprint
from mcsim.design.plain import digest_of, plain
from mcsim.design.schema import Design, as_table
from mcsim.dgp import PROCESSES
from mcsim.dgp.population import Population, load_population
from mcsim.errors import InputError
from mcsim.options import validate
from mcsim.protocols import Describes, HoldsFixed, Process

MOST_SCENARIOS = 10_000


@dataclass(frozen=True)
class Scenario:
    """`problem` is None for a user's own process, whose samples may suit any estimator."""

    id: str
    seed: int
    parameters: Mapping[str, Any]
    process: Process
    version: str
    problem: str | None
    population: Population | None
    modules: frozenset[str]

    def stream(self, replication: int, purpose: str) -> np.random.Generator:
        return _stream(self.seed, self.id, replication, purpose)


def _stream(seed: int, scenario: str, replication: int, purpose: str) -> np.random.Generator:
    """Random numbers that depend on these four things and on nothing else."""
    key = hashlib.sha256(f"{seed}/{scenario}/{replication}/{purpose}".encode()).digest()
    return np.random.Generator(np.random.PCG64(int.from_bytes(key, "little")))


def resolve_scenarios(design: Design) -> tuple[Scenario, ...]:
    table, grid = as_table(design.declared.dgp, "[dgp]"), _checked_grid(design.declared.grid)
    read_population = cache(lambda name: load_population(name, design.folder))
    scenarios: dict[str, Scenario] = {}
    for values in product(*grid.values()):
        point = dict(zip(grid, values, strict=True))
        # Either of these sets the instruments' strength, so one in the grid overrides both.
        strength = {"rho", "r2_vz"}
        replaced = strength if table["kind"] == "anhs" and strength & set(grid) else ()
        keys = {key: value for key, value in table.items() if key not in replaced} | point
        try:
            scenario = _scenario(design, keys, read_population)
        except InputError as error:
            raise InputError(f"[dgp]{' and [grid]' if grid else ''}: {error}") from None
        if scenario.id in scenarios:
            raise InputError(
                f"[grid]: the scenario {point} comes twice. Remove the repeated value."
            )
        scenarios[scenario.id] = scenario
    return tuple(scenarios.values())


def _checked_grid(grid: Mapping[str, Any]) -> dict[str, list[Any]]:
    for key, values in grid.items():
        if not isinstance(values, list | tuple | range | np.ndarray) or not len(values):
            raise InputError(f"[grid]: {key} = {values!r} must be a list with at least one value.")
    if "kind" in grid:
        raise InputError("[grid]: a design has one kind of process. Write a design for each.")
    if (size := prod(map(len, grid.values()))) > MOST_SCENARIOS:
        raise InputError(f"[grid] has {size:,} scenarios. Keep it to {MOST_SCENARIOS:,} or fewer.")
    return {key: list(values) for key, values in grid.items()}


def _scenario(
    design: Design, keys: dict[str, Any], read_population: Callable[[Any], Population]
) -> Scenario:
    kind, problem, population = keys.pop("kind"), None, None
    if isinstance(kind, str) and kind in PROCESSES:
        if isinstance(keys.get("population"), str | Path):
            keys["population"] = read_population(keys["population"])
        options = validate(PROCESSES[kind], keys)
        process, modules = options.build(), set()
        version, problem = options.version, options.problem
        parameters = options.model_dump(mode="json")
        # Defaults stay out, so that a key added in a later release changes no id.
        identity = options.model_dump(mode="json", exclude_defaults=True)
        if population := dict(options).get("population"):
            identity["population"] = population.digest
    else:
        declared = keys.pop("version", None)
        found = plugins.find(kind, "mcsim.processes", PROCESSES, design.folder)
        process, fingerprint = _construct(found, keys), Fingerprint(found, keys)
        version = str(declared or getattr(found, "version", fingerprint.digest))
        parameters = identity = {key: plain(value) for key, value in keys.items()}
        modules = fingerprint.modules

    name = plugins.name_of(kind).rpartition(":")[2]
    id_ = "s" + digest_of([name, identity])[:9]
    if isinstance(process, HoldsFixed):
        process = process.hold_fixed(_stream(design.declared.seed, id_, 0, "design"))
    derived = plain(process.describe()) if isinstance(process, Describes) else {}
    parameters = {"kind": plugins.name_of(kind), **parameters, **derived}
    return Scenario(
        id_,
        design.declared.seed,
        parameters,
        process,
        version,
        problem,
        population,
        frozenset(modules),
    )


def _construct(found: Any, keys: Mapping[str, Any]) -> Process:
    process = (
        found if not keys and plugins.is_ready(found, Process) else plugins.call_with(found, keys)
    )
    if not isinstance(process, Process):
        raise InputError(
            f"{plugins.name_of(found)} is no process. Give it the methods draw(rng) and truth()."
        )
    return process
