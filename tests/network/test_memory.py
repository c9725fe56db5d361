"""What cannot fit the machine is refused before it is built."""

import contextlib

import psutil
import pytest
from grids import empty, rows

import pypsa_tepreduce as tep

resource = pytest.importorskip("resource")
pytestmark = pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="needs Linux's memory limits")
TABLE = rows(("ac", "b0", "b1", 100.0, 10.0, 1e6), max_circuits=1)


@contextlib.contextmanager
def two_more_gigabytes():
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2 * 10**9, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


@pytest.fixture
def year():
    buses = [f"b{i}" for i in range(300)]
    n = empty(buses, 8760)
    n.add("Line", buses[1:], bus0=buses[:-1], bus1=buses[1:], x=10.0, s_nom=100.0)
    n.add("Generator", buses, bus=buses, p_nom=500.0, marginal_cost=[10.0] + [50.0] * 299)
    n.add("Load", "town", bus="b1", p_set=200.0)
    return n


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"pricing": False}, "pricing=False"),
        ({"method": "nodal_prices"}, "this method"),
    ],
)
def test_a_model_that_is_too_large(year, options, cause):
    with two_more_gigabytes(), pytest.raises(tep.InputError, match=rf"{cause}.* GB .*snapshots="):
        year.tep_reduce(TABLE, **options)


@pytest.mark.slow
def test_optimize_on_a_reduced_year_points_to_tep_plan(year):
    reduced = year.tep_reduce(TABLE, method="paper", max_iterations=0, mip_gap=1)
    with two_more_gigabytes():
        with pytest.raises(tep.InputError, match=r"8,760 snapshots needs about .* GB .*tep_plan"):
            reduced.optimize()
        assert reduced.tep_evaluate(TABLE.assign(circuits=1)).total_cost == pytest.approx(
            200 * 10 * 8760 + 1e6
        )
