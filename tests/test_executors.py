"""Independent solves on other executors."""

import os
import signal
from concurrent.futures import Executor, ThreadPoolExecutor

import pandas as pd
import pytest
from grids import random_grid

from pypsa_tepreduce._formulations.system import System


class Counting(Executor):
    def __init__(self, inner, on_task=lambda count: None):
        self.inner, self.on_task, self.count = inner, on_task, 0

    def submit(self, *args, **kwargs):
        future = self.inner.submit(*args, **kwargs)
        self.count += 1
        self.on_task(self.count)
        return future


@pytest.fixture
def problem(monkeypatch):
    monkeypatch.setattr(System.blocks, "__defaults__", (1,))
    n, table = random_grid(3, ac_rows=5, dc_buses=2, snapshots=4)
    return n, table, n.tep_plan(table)


def assert_same(plan, expected):
    pd.testing.assert_frame_equal(plan.circuits, expected.circuits)
    assert (plan.total_cost, plan.lower_bound) == (expected.total_cost, expected.lower_bound)


def test_any_executor_gives_the_same_plan(problem):
    n, table, expected = problem
    with ThreadPoolExecutor(3) as pool:
        executor = Counting(pool)
        assert_same(n.tep_plan(table, executor=executor), expected)
    assert executor.count > 8


@pytest.mark.integration
def test_dask_survives_a_killed_worker(problem):
    distributed = pytest.importorskip("distributed")
    n, table, expected = problem
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client:
        victim = min(client.run(os.getpid).values())
        executor = Counting(
            client.get_executor(), lambda count: count == 7 and os.kill(victim, signal.SIGKILL)
        )
        assert_same(n.tep_plan(table, executor=executor), expected)
        assert executor.count > 8 and victim not in client.run(os.getpid).values()
