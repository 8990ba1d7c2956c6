"""A design's values as JSON, to store and to compare."""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mcsim.design import plugins
from mcsim.design.fingerprint import Fingerprint

OBJECT = re.compile(r":\S+@[0-9a-f]{12}")
"""How `plain` writes a Python object."""


def plain(value: Any) -> Any:
    """As JSON can hold it. An object becomes its name and fingerprint."""
    if isinstance(value, Mapping):
        return {str(key): plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(part) for part in value]
    if isinstance(value, np.generic | np.ndarray):
        return plain(value.tolist())
    if isinstance(value, str | int | None) or (isinstance(value, float) and np.isfinite(value)):
        return value
    if isinstance(value, float | Path):
        return str(value)
    return f"{plugins.name_of(value)}@{Fingerprint(value).digest}"


def digest_of(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
