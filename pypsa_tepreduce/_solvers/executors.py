"""Gives work to a user's executor for as long as that takes any, and else to the local cores."""

from __future__ import annotations

import contextlib
import os
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

from .._machine.cores import cores

Result = TypeVar("Result")


@cache
def _pool_of(process: int, threads: int) -> Executor:
    return ThreadPoolExecutor(threads, thread_name_prefix="tep")


def local_pool() -> Executor:
    """The solvers release the interpreter lock, so threads use the cores without copying any data."""
    return _pool_of(os.getpid(), cores())  # threads do not survive a fork


def dask_client(executor: Executor | None) -> Any:
    client = getattr(executor, "_client", None)
    return client if hasattr(client, "scatter") else None


def if_open(executor: Executor | None) -> Executor | None:
    """None for a Dask client that has closed. Other executors say so when they are given work."""
    client = dask_client(executor)
    return None if client is not None and client.status != "running" else executor


def worker_count(executor: Executor | None) -> int:
    """The number of workers. It is at least 1, since a cluster may start them only once it has work."""
    if if_open(executor) is None:
        return 1
    client = dask_client(executor)
    return max(sum(client.nthreads().values()) if client else getattr(executor, "_max_workers", cores()), 1)


def submitted(executor: Executor | None, function: Callable[..., Result], *arguments: Any) -> Future[Result]:
    """A pool that is broken or shut down takes no work, so the local cores then do it."""
    if (executor := if_open(executor)) is not None:
        try:
            return executor.submit(function, *arguments)
        except RuntimeError:
            pass
    return local_pool().submit(function, *arguments)


def result_of(future: Future[Result], function: Callable[..., Result], *arguments: Any) -> Result:
    """A process pool does not survive a killed worker, so the local cores then repeat the call."""
    try:
        return future.result()
    except BrokenExecutor:
        return local_pool().submit(function, *arguments).result()


def results_in_order(
    executor: Executor | None, function: Callable[..., Result], jobs: Sequence[tuple]
) -> Iterator[Result]:
    """The results of large jobs that use the local cores themselves.

    What the executor does not do is done in turn.
    """
    futures: dict[int, Future[Result]] = {}
    executor = if_open(executor)
    try:
        with contextlib.suppress(RuntimeError):
            for number, job in enumerate(jobs if executor is not None else ()):
                assert executor is not None
                futures[number] = executor.submit(function, *job)
        for number, job in enumerate(jobs):
            if number in futures and not isinstance(futures[number].exception(), BrokenExecutor):
                yield futures.pop(number).result()
            else:
                yield function(*job)
    finally:
        for future in futures.values():
            future.cancel()


class ExecutorHint:
    """Lets a result use the executor that made it for as long as its owner keeps that open.

    It neither keeps the executor alive nor takes it along into a pickle.
    """

    def __init__(self, executor: Executor | None = None) -> None:
        client = dask_client(executor)  # Dask makes a new executor on each request, which nobody keeps
        self._is_dask = client is not None
        self._reference = None if executor is None else weakref.ref(client if self._is_dask else executor)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return ExecutorHint, ()

    def executor(self) -> Executor | None:
        owner: Any = None if self._reference is None else self._reference()
        if owner is None or not self._is_dask:
            return owner
        return owner.get_executor() if owner.status == "running" else None
