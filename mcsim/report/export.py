"""The summary for other programs, with every digit."""

import json
from typing import Any

from mcsim.markup import to_csv
from mcsim.report import notes
from mcsim.report.view import View
from mcsim.store.manifest import json_number


def csv_report(view: View) -> str:
    return to_csv(view.summary()).removesuffix("\n")


def json_report(view: View) -> str:
    manifest = view.manifest
    content = {
        "name": manifest.name,
        "complete": all(each.stored.all() for each in view.source.inventories.values()),
        "replications": manifest.replications,
        "warnings": notes.warnings(view),
        "scenarios": [{"scenario": id_, **manifest.scenarios[id_]} for id_ in view.scenarios],
        "summary": view.summary().to_dict("records"),
    }
    return json.dumps(_finite(content), allow_nan=False)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_finite(each) for each in value]
    return json_number(value) if isinstance(value, float) else value
