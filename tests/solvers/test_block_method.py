"""The interior point method for block LPs, against HiGHS on random ones."""

import numpy as np
import pytest
from scipy import sparse

from pypsa_tepreduce._solvers.blocks.lp import BlockLp, BlockMatrix
from pypsa_tepreduce._solvers.blocks.method import solve_blocks
from pypsa_tepreduce._solvers.solver import Solver
from pypsa_tepreduce._solvers.task import Task


def starts(lengths):
    return np.append(0, np.cumsum(lengths))


def random_lp(stages, seed):
    """Blocks of any shape, some of them empty, and linking rows over near and far stages."""
    rng = np.random.default_rng(seed)
    rows = rng.integers(0, 4, stages) + (np.arange(stages) == 0)
    dense = rows + rng.integers(1, 5, stages)
    column_start = starts(dense + rng.integers(0, 3, stages))
    count = column_start[-1]
    links = stages // 2 + 1
    column = (rng.integers(0, count, (links, 1)) + rng.geometric(0.05, (links, 4))) % count
    row = rows.sum() + np.repeat(np.arange(links), 4)
    ties = sparse.csc_array((rng.normal(size=row.size), (row, column.ravel())), (rows.sum() + links, count))
    entries = rng.normal(size=rows @ dense), ties.indptr.astype(np.int32), ties.indices.astype(np.int32)
    matrix = BlockMatrix(column_start, starts(rows), starts(rows * dense), dense, *entries, ties.data)
    limits = -rng.random(count), rng.random(count) + 1
    nothing = np.zeros(ties.shape[0])
    lp = BlockLp(rng.normal(size=count), *limits, nothing, matrix, np.zeros(count), nothing, 100.0 * count)
    return BlockLp(**vars(lp) | {"target": lp.program().matrix @ rng.random(count)})


@pytest.mark.parametrize("stages", [1, 2, 37, 130])
def test_it_finds_the_optimum_with_the_same_digits_on_any_threads(stages):
    lp = random_lp(stages, seed=stages)
    best = Solver()(Task(lp.program())).objective
    found, again = (solve_blocks(lp, 1e-6, threads, lambda: None) for threads in (1, 3))
    assert found.objective == pytest.approx(best, abs=1e-4)
    assert best - 1e-4 <= found.bound <= best + 1e-7
    assert lp.program().matrix @ found.values == pytest.approx(lp.target, abs=1e-4)
    assert (found.values == again.values).all()


def test_highs_takes_over_an_lp_without_a_solution():
    lp = random_lp(5, seed=0)
    impossible = BlockLp(**vars(lp) | {"target": lp.target + 1000})
    assert Solver()(Task(impossible, staged=True, gap=1e-6)).condition == "infeasible"
