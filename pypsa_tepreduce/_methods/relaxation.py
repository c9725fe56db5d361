"""The relaxed problem: circuits are continuous, and new ones are free of the voltage law."""

from __future__ import annotations

from dataclasses import dataclass

from .._arrays import Array

IDLE = 1e-5  # circuits; interior point methods leave such traces


@dataclass(frozen=True)
class Relaxed:
    cost: float  # including the built circuits
    amount: Array  # by offer, beyond the built circuits
    ratio: Array  # benefit to cost, by offer
