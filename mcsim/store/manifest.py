"""The manifest: what a result folder holds, as plain JSON."""

import json
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field, PlainSerializer, PlainValidator, ValidationError

from mcsim.errors import InputError
from mcsim.markup import for_json
from mcsim.protocols import Truth
from mcsim.version import __version__

FORMAT = 1


Numbers = Annotated[
    np.ndarray,
    PlainValidator(lambda values: np.array(values, float)),
    PlainSerializer(lambda values: for_json(values.tolist())),
]


class Series(BaseModel):
    """One estimator in one scenario. Its shards are in `shards/<folder>`."""

    scenario: str
    estimator: str
    folder: Annotated[str, Field(pattern=r"^[\w-]+/[\w-]+$")]
    targets: tuple[str, ...]
    main: str
    lower: Numbers
    upper: Numbers
    parameter: Numbers
    share: Numbers

    @property
    def truth(self) -> Truth:
        return Truth(self.targets, self.lower, self.upper, self.parameter, self.share, self.main)


class StoredEstimator(BaseModel):
    """`regions` maps each region to its version."""

    kind: str
    version: str
    options: dict[str, Any]
    regions: dict[str, str]
    level: float
    bootstrap: int


class Manifest(BaseModel):
    """`design` is as declared, and `code_folder` leads from the result folder to users' modules."""

    format: int = FORMAT
    name: str
    seed: int
    replications: int
    design: dict[str, Any]
    code_folder: str | None
    libraries: dict[str, str]
    populations: dict[str, Annotated[str, Field(pattern=r"^[0-9a-f]+$")]]
    grid: list[str]
    scenarios: dict[str, dict[str, Any]]
    estimators: dict[str, StoredEstimator]
    series: list[Series]

    def to_bytes(self) -> bytes:
        return self.model_dump_json(indent=1).encode()

    def conflict_with(self, other: "Manifest") -> str | None:
        """Why `other` cannot add to the same folder."""
        kinds = [next(iter(each.scenarios.values()))["kind"] for each in (self, other)]
        for what, here, there in (
            ("the design", self.name, other.name),
            ("the seed", self.seed, other.seed),
            ("the process", *kinds),
        ):
            if here != there:
                return f"{what} {here!r}, not {there!r}"
        for name, digest in other.populations.items():
            if self.populations.get(name, digest) != digest:
                return f"other contents of the population '{name}'"
        return None


def parse_manifest(content: bytes, where: str) -> Manifest:
    remedy = "Delete that file and run the design again; its shards will be found and kept."
    try:
        found = json.loads(content)
        version = found["format"]
        if version > FORMAT:
            raise InputError(
                f"{where} has format version {version}, and mcsim {__version__} reads up to "
                f"{FORMAT}. Upgrade mcsim to open it."
            )
        return Manifest.model_validate(found)
    except (json.JSONDecodeError, UnicodeError, KeyError, TypeError, ValidationError):
        raise InputError(f"{where} is damaged, or not mcsim's. {remedy}") from None
