"""What a reduced network remembers, as JSON in `n.meta`. docs/api.md describes the format."""

from __future__ import annotations

import base64
import zlib
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from ._messages import InputError

KEY = "pypsa_tepreduce"
FORMAT_VERSION = 1


def require_known_format(stored: object, what: str) -> None:
    version = stored.get("format_version") if isinstance(stored, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{what} is damaged: it has no format version.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{what} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade pypsa-tepreduce."
        )


def read_record(n: pypsa.Network) -> dict[str, Any] | None:
    if KEY not in n.meta:
        return None
    require_known_format(n.meta[KEY], "The network's record of its reduction")
    return n.meta[KEY]


def stored_setting(n: pypsa.Network, name: str) -> Any:
    return (read_record(n) or {}).get("settings", {}).get(name)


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
