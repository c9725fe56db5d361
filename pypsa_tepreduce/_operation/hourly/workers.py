"""Spreads hours over the local cores, or over an executor whose workers keep what they were sent."""

from __future__ import annotations

import copy
import itertools
import uuid
from collections.abc import Callable
from concurrent import futures
from typing import Any

import numpy as np

from ..._common.arrays import Array
from ..._grid.hours import Hours
from ..._grid.schedule import Schedule
from ..._machine import needs
from ..._solvers.executors import dask_client, submitted
from ..._solvers.runner import Runner
from .dispatch import Dispatch, Request, dispatch

Span = tuple[int, int]  # the first state of a block, and the one after its last
_received: dict[str, dict[Span, Hours]] = {}  # on a worker: the blocks of the latest problems


def _own_copy(block: Hours) -> Hours:
    """Arrays that came over the wire may be read-only, for which the kernel would compile anew."""
    return copy.deepcopy(block)


def _on_kept_block(
    function: Callable[..., Any], token: str, span: Span, block: Hours | None, *job: Any
) -> Any:
    """None asks for the block."""
    if block is not None:
        _received.setdefault(token, {})[span] = _own_copy(block)
        for old in list(_received)[:-2]:
            _received.pop(old, None)
    block = _received.get(token, {}).get(span)
    return None if block is None else function(token, block, *job)


class Workers:
    """The division into chunks depends on the hours alone, so any number of workers gives the same result.

    A worker keeps the block of hours that a chunk lies in. For a sweep over all states, that is the chunk
    itself. For a sample, it is the chunk's whole period, which then serves all later samples.
    """

    def __init__(self, hours: Hours, runner: Runner, on_chunk: Callable[[], None]) -> None:
        self.hours = hours
        self.runner = runner
        self._on_chunk = on_chunk
        self._token = uuid.uuid4().hex
        least = needs.CHUNK_BUS_STATES if hours.outages is None else needs.SECURED_CHUNK_BUS_STATES
        self._least = -(-least // len(hours.grid.buses))
        self._period_starts = np.array([0, *(np.flatnonzero(np.diff(hours.period)) + 1), len(hours)])
        self._placed: dict[Span, Any] = {}

    def _chunks(self, states: Array) -> list[slice]:
        size = max(min(-(-len(states) // 4), needs.BLOCK_STATES), self._least)
        breaks = np.searchsorted(states, self._period_starts).tolist()
        return [
            slice(start, min(start + size, end))
            for begin, end in itertools.pairwise(breaks)
            for start in range(begin, end, size)
        ]

    def _block_of(self, states: Array, chunk: slice) -> Span:
        if len(states) == len(self.hours):
            return chunk.start, chunk.stop
        place = np.searchsorted(self._period_starts, states[chunk.start], side="right")
        return int(self._period_starts[place - 1]), int(self._period_starts[place])

    def _is_worth_sending(self, states: Array) -> bool:
        executor = self.runner.executor
        if executor is None or isinstance(executor, futures.ThreadPoolExecutor):
            return False
        is_large = len(states) * len(self.hours.grid.buses) >= needs.SENT_BUS_STATES
        return is_large or len(states) == len(self.hours)

    def _send(
        self, function: Callable[..., Any], span: Span, job: tuple[Any, ...], with_block: bool
    ) -> futures.Future:
        executor = self.runner.executor
        assert executor is not None
        if (client := dask_client(executor)) is not None:
            # Dask runs a task where its data is, and sends that again if the worker dies.
            if span not in self._placed:
                self._placed[span] = client.submit(_own_copy, self.hours.part(slice(*span)), pure=False)
            return executor.submit(function, self._token, self._placed[span], *job)
        block = self.hours.part(slice(*span)) if with_block else None
        return executor.submit(_on_kept_block, function, self._token, span, block, *job)

    def dispatch(self, request: Request, states: Array, starts: Array, schedule: Schedule) -> Dispatch:
        """`states` rise."""
        return Dispatch.joined(self.on_chunks(dispatch, request, states, starts, schedule))

    def on_chunks(
        self,
        function: Callable[..., Any],
        request: Any,
        states: Array,
        starts: Array,
        schedule: Schedule,
        *more: Array,
    ) -> list[Any]:
        """`function` is called like `dispatch`, and gets its part of any `more` arrays by state."""
        self.runner.budget.check()
        chunks = self._chunks(states)
        executor = self.runner.executor
        threads = executor if isinstance(executor, futures.ThreadPoolExecutor) else None
        remote = self._is_worth_sending(states)
        if len(chunks) == 1 and threads is None and not remote:
            return [function(self._token, self.hours, request, states, starts, schedule, *more)]

        def submit(chunk: slice, with_block: bool = False) -> futures.Future:
            own = starts[chunk], schedule.part(chunk), *(values[chunk] for values in more)
            if remote:
                span = self._block_of(states, chunk)
                try:
                    return self._send(function, span, (request, states[chunk] - span[0], *own), with_block)
                except RuntimeError:
                    pass  # the pool is broken or shut down, so the local cores go on
            return submitted(threads, function, self._token, self.hours, request, states[chunk], *own)

        pending: dict[futures.Future, slice] = {}
        done: dict[int, Any] = {}
        try:
            pending.update((submit(chunk), chunk) for chunk in chunks)
            while pending:
                for future in futures.wait(pending, 0.5, futures.FIRST_COMPLETED).done:
                    chunk = pending.pop(future)
                    broken = isinstance(future.exception(), futures.BrokenExecutor)
                    if broken or (found := future.result()) is None:
                        remote &= not broken
                        pending[submit(chunk, with_block=True)] = chunk
                    else:
                        done[chunk.start] = found
                if pending:
                    self.runner.budget.check()
                    self._on_chunk()
        finally:
            for future in pending:
                future.cancel()
        return [done.pop(chunk.start) for chunk in chunks]
