"""Blocks of hours on other executors."""

import os
import pickle
import signal
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor

import pandas as pd
import pytest
from grids import random_grid

from pypsa_tepreduce._formulations.system import System
from pypsa_tepreduce._grid.hours import Hours
from pypsa_tepreduce._machine import needs


class Watched(Executor):
    """Counts tasks and the blocks of hours in them. Everything goes through pickle, as to another process."""

    def __init__(self, breaks_after=None):
        self.tasks = self.blocks = 0
        self.breaks_after = breaks_after

    def submit(self, function, *args):
        self.tasks += 1
        self.blocks += any(isinstance(arg, Hours) for arg in args)
        future = Future()
        if self.breaks_after is not None and self.tasks > self.breaks_after:
            future.set_exception(BrokenExecutor())
        else:
            future.set_result(function(*pickle.loads(pickle.dumps(args))))
        return future


@pytest.fixture
def problem(force, monkeypatch):
    force("ptdf")
    monkeypatch.setattr(needs, "CHUNK_BUS_STATES", 1)
    n, table = random_grid(3, ac_rows=5, dc_buses=2, snapshots=4)
    return n, table, n.tep_plan(table)


def assert_same(plan, expected):
    pd.testing.assert_frame_equal(plan.circuits, expected.circuits)
    assert (plan.total_cost, plan.lower_bound) == (expected.total_cost, expected.lower_bound)


def test_a_worker_gets_its_hours_once(problem):
    n, table, expected = problem
    executor = Watched()
    assert_same(n.tep_plan(table, executor=executor), expected)
    assert executor.blocks == 4 and executor.tasks > 20


def test_large_samples_reach_the_executor_too(force, monkeypatch):
    force("samples", perturbations=0, bounds=())
    n, table = random_grid(3, ac_rows=5, snapshots=200)
    expected = n.tep_plan(table)
    tasks = []
    for least in (10**9, 1):
        monkeypatch.setattr(needs, "SENT_BUS_STATES", least)
        executor = Watched()
        assert_same(n.tep_plan(table, executor=executor), expected)
        tasks.append(executor.tasks)
    assert tasks[1] > 2 * tasks[0] and executor.blocks == 1


@pytest.mark.slow
def test_any_number_of_threads_gives_the_same_plan(problem):
    n, table, expected = problem
    for threads in (1, 3):
        with ThreadPoolExecutor(threads) as pool:
            assert_same(n.tep_plan(table, executor=pool), expected)


def test_a_broken_pool_loses_nothing(problem):
    n, table, expected = problem
    assert_same(n.tep_plan(table, executor=Watched(breaks_after=10)), expected)


def test_the_matrix_engine_uses_the_executor(monkeypatch):
    monkeypatch.setattr(System.blocks, "__defaults__", (1,))
    (n, table), executor = random_grid(3, snapshots=4), Watched()
    plans = [
        n.tep_evaluate(table.assign(circuits=1), transmission_losses=2, executor=e) for e in (None, executor)
    ]
    assert executor.tasks == 4 and plans[0].total_cost == plans[1].total_cost


@pytest.mark.slow
@pytest.mark.integration
def test_dask_survives_a_killed_worker(problem):
    distributed = pytest.importorskip("distributed")
    n, table, expected = problem
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client:
        victim, executor, tasks = min(client.run(os.getpid).values()), client.get_executor(), []
        submit = executor.submit

        def submit_and_kill(*args):
            tasks.append(args)
            if len(tasks) == 7:
                os.kill(victim, signal.SIGKILL)
            return submit(*args)

        executor.submit = submit_and_kill
        assert_same(n.tep_plan(table, executor=executor), expected)
        assert len(tasks) > 20 and victim not in client.run(os.getpid).values()
        assert not any(isinstance(arg, Hours) for args in tasks for arg in args)
