"""Records of older formats, brought up to the present one. The arrays need no change."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

FORMAT_VERSION = 2

Json: TypeAlias = dict[str, Any]


def _parameter_from_1(unknown: Json) -> Json:
    low, high = unknown["scale_bounds"]
    parameter = unknown | {"bounds": (low, high), "link": {"low": low, "high": high}}
    if unknown["spread"]:
        return parameter | {
            "effects": [{"kind": "groups", "labels": unknown["labels"], "spread": unknown["spread"]}]
        }
    return parameter | {"series": unknown["labels"], "series_dimension": unknown["dimension"]}


def _findings_from_1(record: Json) -> list[Json]:
    """Format 1 has no codes, so a finding gets that of its area alone."""
    checks = record.get("checks", [])
    failed = "caution" if record["converged"] else "failure"
    of_checks = [
        {
            "code": f"{line['kind']}.unclassified",
            "message": line["detail"],
            "subject": line["name"],
            "severity": "passed" if line["passed"] else failed if line["kind"] == "sampler" else "caution",
        }
        for line in checks
    ]
    details = {line["detail"] for line in checks}
    others = [
        {"code": "data.unclassified", "message": text} for text in record["warnings"] if text not in details
    ]
    return others + of_checks


def _from_1(kind: str, record: Json) -> Json:
    record = record | {"findings": _findings_from_1(record)}
    if kind == "fit":
        record["parameters"] = [_parameter_from_1(unknown) for unknown in record["unknowns"]]
        unknown = {"measured_exchange": math.nan, "fitted_exchange": math.nan}
        record["tables"] = [
            table | {"inferred": table["unknowns"], "means": [mean | unknown for mean in table["means"]]}
            for table in record["tables"]
        ]
    elif kind == "calibration":
        record["summary"] = [row | {"sets": record["sets"]} for row in record["summary"]]
    return record


_STEPS: dict[int, Callable[[str, Json], Json]] = {1: _from_1}


def migrate(kind: str, record: Json, version: int) -> Json:
    for step in range(version, FORMAT_VERSION):
        record = _STEPS[step](kind, record)
    return record
