"""Saves a run after each iteration, so that a killed one resumes."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np

from .._common.files import require_writable, write_text
from .._common.messages import InputError, log
from .._network.fingerprint import fingerprint
from .._network.problem import Problem
from .._network.record import FORMAT_VERSION, KEY, pack_array, require_known_format, unpack_array
from .reductions.paper import PaperLoop
from .relaxations.relaxation import Relaxation, RelaxedSolution
from .search_state import SearchState

_INPUTS = "inputs:"  # the fingerprints of earlier releases lack it, and did not cover every input


def _pack(relaxed: RelaxedSolution | None) -> list[Any] | None:
    if relaxed is None:
        return None
    return [relaxed.cost, pack_array(relaxed.amount, "<f8"), pack_array(relaxed.ratio, "<f8")]


def _unpack(packed: list[Any] | None) -> RelaxedSolution | None:
    return (
        RelaxedSolution(packed[0], unpack_array(packed[1], "<f8"), unpack_array(packed[2], "<f8"))
        if packed
        else None
    )


class Checkpoint:
    def __init__(self, problem: Problem) -> None:
        self._path = None if problem.options.checkpoint is None else Path(problem.options.checkpoint)
        if self._path is not None:
            require_writable(self._path)
            self._candidates = len(problem.candidates)
            self._fingerprint = _INPUTS + fingerprint(problem)

    def _load(self) -> dict[str, Any] | None:
        if self._path is None or not self._path.exists():
            return None
        try:
            stored = json.loads(self._path.read_text(encoding="utf-8"))[KEY]
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{str(self._path)!r} exists and is not a checkpoint. Move it, or choose another path."
            ) from None
        require_known_format(stored, f"The checkpoint {str(self._path)!r}")
        first = _unpack(stored["first"])
        is_earlier = not stored["problem"].startswith(_INPUTS)
        if is_earlier and (first is None or len(first.amount) == self._candidates):
            log.warning(
                "Resuming from the plan in %r, but not from its bound, which cannot be checked.",
                str(self._path),
            )
            return stored
        if stored["problem"] != self._fingerprint:
            log.warning(
                "The checkpoint %r is of another network, table or options. Starting afresh.", str(self._path)
            )
            return None
        log.warning("Resuming from %r.", str(self._path))
        return stored

    def restore(self, found: SearchState, relaxation: Relaxation) -> None:
        if (state := self._load()) is None:
            return
        found.resumed = {
            candidate: count for candidate, count in state["plan"] if candidate < self._candidates
        }
        first = _unpack(state["first"])
        last = _unpack(state["last"])
        loop = PaperLoop(state["history"], dict(state["caps"]), first, last, state["stop_reason"])
        if state["problem"] != self._fingerprint:
            found.unchecked_loop = loop
            return
        found.loop = loop
        relaxation.resume(first, last)
        relaxation.bound = state["bound"]
        relaxation.working = np.array(state["working"], dtype=int)

    def save(self, found: SearchState, relaxation: Relaxation) -> None:
        loop = found.loop
        if self._path is None or (loop.first is None and not found.built):
            return
        state = {
            "format_version": FORMAT_VERSION,
            "problem": self._fingerprint,
            "history": loop.history,
            "caps": sorted(loop.caps.items()),
            "stop_reason": loop.stop_reason,
            "first": _pack(loop.first),
            "last": _pack(loop.last),
            "bound": -np.inf if found.bounds_are_refuted else max(relaxation.bound, found.integer_bound),
            "working": relaxation.working.tolist(),
            "plan": sorted((found.built or found.resumed).items()),
        }
        write_text(self._path, json.dumps({KEY: state}))
