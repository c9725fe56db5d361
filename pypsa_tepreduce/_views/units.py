"""Numbers as people read them."""

from __future__ import annotations

import re

import numpy as np

_MONEY = ("", "k", "M", "bn", "tn")


def printable(name: object) -> str:
    """Neither fonts nor XML take control characters."""
    return re.sub(r"[\x00-\x1f]", " ", str(name))


def gap_text(gap: float) -> str:
    """Rounded up, since a gap is a promise."""
    return f"{abs(np.ceil(gap * 1e4 - 1e-3)) / 1e4:.2%}" if np.isfinite(gap) else "unknown"


def captured_text(captured: float | None) -> str:
    """Rounded down, for the same reason."""
    return f"{np.floor((captured or 0) * 1e3 + 1e-3) / 1e3:.1%}"


def _scaled(value: float, units: tuple[str, ...], digits: int = 3) -> str:
    if not np.isfinite(value):
        return "–" if np.isnan(value) else "not finite"
    value = float(f"{value:.{digits}g}") if abs(value) >= 1e-3 else 0.0
    power = min(int(np.log10(max(abs(value), 1)) // 3), len(units) - 1)
    return f"{value / 1000**power:,.10g}\u00a0{units[power]}".strip().replace("-", "−")


def money(value: float, currency: str = "", digits: int = 3) -> str:
    text = _scaled(value, _MONEY, digits)
    return f"{text}\u00a0{currency}" if currency and np.isfinite(value) else text


def power(megawatts: float) -> str:
    return _scaled(megawatts, ("MW", "GW", "TW"))


def energy(megawatt_hours: float) -> str:
    return _scaled(megawatt_hours, ("MWh", "GWh", "TWh", "PWh"))


def size_text(component: str, size: float) -> str:
    return energy(size) if component == "Store" else power(size)


def mass(tonnes: float) -> str:
    return _scaled(tonnes, ("t", "kt", "Mt", "Gt"))


def whole(value: float, unit: str) -> str:
    return f"{value:,.0f}\u00a0{unit}".replace("-", "−") if np.isfinite(value) else "–"


def kilometres(value: float) -> str:
    return whole(value, "km")


def kilovolts(value: float) -> str:
    return whole(value, "kV")


def share(value: float) -> str:
    return f"{value:.0%}" if np.isfinite(value) else "–"


def captured_fact(captured: float | None, left: float, investment: float, currency: str) -> str:
    """A share of a large saving can hide more money than the whole plan costs."""
    amounts = (money(amount, currency).replace("\u00a0", " ") for amount in (max(left, 0), investment))
    return (
        "at least {} of what any plan could save; at most {} may be left, beside an investment of {}".format(
            captured_text(captured), *amounts
        )
    )


def saving_text(savings: float, baseline: float, currency: str) -> str:
    if np.isinf(savings):
        return "without the plan, the grid cannot run"
    part = f", {savings / baseline:.1%} of the cost of building nothing" if baseline > 0 else ""
    return money(savings, currency).replace("\u00a0", " ") + part
