"""The results that a saved plan holds. The names in this file are the format's, and never change."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any

from ..._operation.hourly.sample import Sample
from ..._views.scene import Spurs
from ..ac.check import AcCheck
from ..ac.settings import AcSettings
from ..statistics import Statistics
from ..subject import Figures
from ..variants import Variant

# What a file calls the fields of each record, in their order.
_FIELDS: dict[type, str] = {
    AcCheck: "summary overloads voltages not_converged assumptions",
    AcSettings: "power_factor voltage_set_point voltage_band slack_bus tolerance",
    Sample: "states weight rank",
    Spurs: "count baseline_cost plan_cost securing_cost",
    Statistics: "hourly built watched_prices mean_prices congested released",
    Variant: "operating_cost totals by_state below above unserved",
    Figures: """total_cost investment dispatch_gap status method history notices lower_bound bound_scope
    regret_bound meets_standard estimate""",
}
# Each result by its name, with its record unless it is plain data.
_RESULTS: dict[str, type | None] = {
    "ac check": AcCheck,
    "after": Statistics,
    "baseline": Variant,
    "before": Statistics,
    "sample": Sample,
    "spurs": Spurs,
    **dict.fromkeys(("alternatives", "benefit to cost", "frontier", "indicators", "outages", "projects")),
    **dict.fromkeys(("benefits", "cheaper", "joint saving", "substitutes")),
    **dict.fromkeys(("regrets", "runners-up", "savings by source", "shed", "sizes", "unserved energy")),
}


def pack_record(record: Any) -> dict[str, Any]:
    values = (getattr(record, field.name) for field in dataclasses.fields(record))
    return dict(zip(_FIELDS[type(record)].split(), values, strict=True))


def unpack_record(kind: type, packed: Mapping[str, Any]) -> Any:
    fields = (field.name for field in dataclasses.fields(kind))
    return kind(**{field: packed[name] for field, name in zip(fields, _FIELDS[kind].split(), strict=True)})


def pack_results(known: Mapping[Any, Any]) -> dict[str, Any]:
    packed = {
        name: pack_record(known[name]) if kind and known[name] is not None else known[name]
        for name, kind in _RESULTS.items()
        if name in known
    }
    if "ac settings" in known:
        snapshots, settings = known["ac settings"]
        packed["ac settings"] = {"snapshots": snapshots, **pack_record(settings)}
    packed["variants"] = [
        {"built": dict(key[1]), "has_totals": key[2], **pack_record(own)}
        for key, own in known.items()
        if key[0] == "variant"
    ]
    packed["welfare"] = [
        {"built": dict(key[1]), "by_bus": own} for key, own in known.items() if key[0] == "welfare"
    ]
    return packed


def unpack_results(packed: Mapping[str, Any]) -> dict[Hashable, Any]:
    known: dict[Hashable, Any] = {
        name: unpack_record(kind, packed[name]) if kind and packed[name] is not None else packed[name]
        for name, kind in _RESULTS.items()
        if name in packed
    }
    if (settings := packed.get("ac settings")) is not None:
        known["ac settings"] = settings["snapshots"], unpack_record(AcSettings, settings)
    for own in packed["variants"]:
        known["variant", frozenset(own["built"].items()), own["has_totals"]] = unpack_record(Variant, own)
    for own in packed["welfare"]:
        known["welfare", frozenset(own["built"].items())] = own["by_bus"]
    return known
