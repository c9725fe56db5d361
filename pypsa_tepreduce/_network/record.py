"""What a reduced network remembers, as JSON in `n.meta`. docs/formats.md describes the format."""

from __future__ import annotations

import base64
import json
import zlib
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields, replace
from typing import Any, TypedDict

import numpy as np
import pandas as pd
import pypsa

from .._common.messages import InputError, listing

KEY = "pypsa_tepreduce"
PLAN_KEY = "pypsa_tepreduce_plan"
FORMAT_VERSION = 1
# Earlier releases would misread the guard (version 2), and measures and ties (3). They ask for an upgrade.
REDUCED_VERSION = 3


def require_known_format(stored: object, what: str, newest: int = FORMAT_VERSION) -> None:
    version = stored.get("format_version") if isinstance(stored, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{what} is damaged: it has no format version.")
    if version > newest:
        raise InputError(
            f"{what} has format version {version}, and this release reads up to {newest}. "
            "Upgrade pypsa-tepreduce."
        )


class Settings(TypedDict, total=False):
    """The options that a reduced network keeps to."""

    value_of_lost_load: float
    transmission_losses: bool | int | Mapping[str, Any]
    branch_outages: list[tuple[str, str]] | None
    max_investment: float


@dataclass(frozen=True, kw_only=True)
class Record:
    """The lists run over the surviving candidates. The tables are packed, and opened only on use."""

    method: str
    stop_reason: str
    lower_bound: float
    plan_cost: float | None
    plan: list[int]  # circuits
    candidates: dict[str, Any]
    rows: list[int]  # positions in the whole table
    groups: list[tuple[int, float]]  # the same, with the `max_circuits` that a row's vintages share
    history: dict[str, Any]
    settings: Settings
    splitting_outages: list[tuple[str, str]]
    table_size: int
    table: dict[str, Any]  # see `Verdicts`
    every_outage: bool = False  # this and the next are new in version 2
    checksums: dict[str, float] | None = None
    answered: tuple[int, int] | None = None  # the plan's corridors whose loss has an answer, and all of them
    unserved_energy: float | None = None  # MWh, by the stored plan
    basis: dict[str, str] | None = None  # the lines of the summary on costs and limits
    ruled_out: str | None = None  # packed flags, by row of the whole table
    placement_checksum: float | None = None  # None where the bound rests on an extra_functionality

    def store_in(self, n: pypsa.Network) -> None:
        def plain(value: Any) -> Any:
            return value.item() if isinstance(value, np.generic) else dict(value)

        # Going through JSON now makes a fresh result equal to one read from a file.
        n.meta[KEY] = json.loads(json.dumps({"format_version": REDUCED_VERSION, **vars(self)}, default=plain))


def read_record(n: pypsa.Network) -> Record | None:
    if KEY not in n.meta:
        return None
    require_known_format(n.meta[KEY], "The network's record of its reduction", REDUCED_VERSION)
    stored = n.meta[KEY]
    if missing := [f.name for f in fields(Record) if f.name not in stored and f.default is MISSING]:
        raise InputError(f"The network's record of its reduction lacks {listing(missing)}. Reduce again.")
    record = Record(**{f.name: stored[f.name] for f in fields(Record) if f.name in stored})
    return replace(record, splitting_outages=[(kind, name) for kind, name in record.splitting_outages])


def pack_array(values: np.ndarray, dtype: str) -> str:
    return base64.b64encode(zlib.compress(values.astype(dtype).tobytes())).decode()


def unpack_array(text: str, dtype: str) -> np.ndarray:
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), dtype)


def _plain(value: object) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or value is pd.NA:
        return None
    return value if isinstance(value, str | bool | int | float) else str(value)


def pack_frame(frame: pd.DataFrame) -> dict[str, Any]:
    """Floats keep every digit, which pandas' own JSON does not."""
    return {
        "index": [_plain(label) for label in frame.index],
        "columns": {
            str(name): [_plain(v) if pd.notna(v) is not False else None for v in values]
            for name, values in frame.items()
        },
        "floats": [str(name) for name in frame if pd.api.types.is_float_dtype(frame[name])],
    }


def unpack_frame(packed: dict[str, Any]) -> pd.DataFrame:
    # Without rows, pandas would take the names for floats.
    frame = pd.DataFrame(packed["columns"], packed["index"], dtype=None if packed["index"] else object)
    return frame.astype(dict.fromkeys(packed["floats"], float))
