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

_received: dict[str, dict[int, Hours]] = {}  # on a worker: the blocks of the latest problems


def _own_copy(block: Hours) -> Hours:
    """Arrays that came over the wire may be read-only, for which the kernel would compile anew."""
    return copy.deepcopy(block)


def _dispatch_kept(token: str, number: int, block: Hours | None, *job: Any) -> Dispatch | None:
    """None asks for the block."""
    if block is not None:
        _received.setdefault(token, {})[number] = _own_copy(block)
        for old in list(_received)[:-2]:
            _received.pop(old, None)
    block = _received.get(token, {}).get(number)
    return None if block is None else dispatch(token, block, *job)


class Workers:
    """The division into chunks depends on the hours alone, so any number of workers gives the same result."""

    def __init__(self, hours: Hours, runner: Runner, on_chunk: Callable[[], None]) -> None:
        self.hours, self.runner, self._on_chunk = hours, runner, on_chunk
        self._token = uuid.uuid4().hex
        least = needs.CHUNK_BUS_STATES if hours.outages is None else needs.SECURED_CHUNK_BUS_STATES
        self._least = -(-least // len(hours.grid.buses))
        self._placed: dict[int, Any] = {}

    def _chunks(self, states: Array) -> list[slice]:
        size = max(min(-(-len(states) // 4), needs.BLOCK_STATES), self._least)
        breaks = [0, *(np.flatnonzero(np.diff(self.hours.period[states])) + 1).tolist(), len(states)]
        return [
            slice(start, min(start + size, end))
            for begin, end in itertools.pairwise(breaks)
            for start in range(begin, end, size)
        ]

    def _send(self, chunk: slice, job: tuple[Any, ...], with_block: bool) -> futures.Future:
        executor = self.runner.executor
        assert executor is not None
        if (client := dask_client(executor)) is not None:
            # Dask runs a task where its data is, and sends that again if the worker dies.
            if chunk.start not in self._placed:
                self._placed[chunk.start] = client.submit(_own_copy, self.hours.part(chunk), pure=False)
            return executor.submit(dispatch, self._token, self._placed[chunk.start], *job)
        block = self.hours.part(chunk) if with_block else None
        return executor.submit(_dispatch_kept, self._token, chunk.start, block, *job)

    def dispatch(self, request: Request, states: Array, starts: Array, schedule: Schedule) -> Dispatch:
        """`states` rise. A sweep over all of them goes to the executor; a sample is not worth the trip."""
        self.runner.budget.check()
        chunks, executor = self._chunks(states), self.runner.executor
        is_thread_pool = isinstance(executor, futures.ThreadPoolExecutor)
        remote = executor is not None and not is_thread_pool and len(states) == len(self.hours)
        if len(chunks) == 1 and executor is None:
            return dispatch(self._token, self.hours, request, states, starts, schedule)

        def submit(chunk: slice, with_block: bool = False) -> futures.Future:
            own = starts[chunk], schedule.part(chunk)
            if remote:
                try:
                    return self._send(chunk, (request, states[chunk] - chunk.start, *own), with_block)
                except RuntimeError:
                    pass  # the pool is broken or shut down, so the local cores go on
            return submitted(
                executor if is_thread_pool else None,
                dispatch,
                self._token,
                self.hours,
                request,
                states[chunk],
                *own,
            )

        pending: dict[futures.Future, slice] = {}
        done: dict[int, Dispatch] = {}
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
        return Dispatch.joined([done.pop(chunk.start) for chunk in chunks])
