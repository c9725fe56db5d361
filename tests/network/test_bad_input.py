"""Each mistake is named, and leaves the network as it was."""

import numpy as np
import pandas as pd
import pytest
from grids import parallel, two_buses

import pypsa_tepreduce as tep


def refused(n, message, *args, error=tep.InputError, **options):
    before = n.copy()
    for call in (n.tep_reduce, n.tep_plan):
        with pytest.raises(error, match=message):
            call(*args, **options)
    assert n.equals(before)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bus1": "z"}, "unknown bus 'z'"),
        ({"bus1": "a"}, "two different buses"),
        ({"x": 0.0}, "positive reactance"),
        ({"annual_cost": -1.0}, "annual_cost is negative"),
        ({"annual_cost": "dear"}, "not a number"),
        ({"capacity": 0.0}, "capacity must be"),
        ({"kind": "hvdc"}, "kind must be"),
        ({"kind": "converter"}, "bus1 must equal bus0"),
        ({"max_circuits": 1.5}, "whole number"),
        ({"efficiency": 0.9}, "AC circuit has no efficiency"),
        ({"keep": "perhaps"}, "keep must be"),
    ],
)
def test_bad_rows(change, message):
    refused(two_buses(), f"row 0 .*{message}", parallel().assign(**change))


@pytest.mark.parametrize("gap", ["x", "annual_cost"])
def test_a_gap_is_refused_where_nothing_gives_a_length(gap):
    n = two_buses()
    n.remove("Line", "ab")
    refused(n, f"row 0 .* {gap} .*missing", parallel().assign(**{gap: np.nan}))


def test_bad_tables():
    refused(two_buses(), "no candidates", parallel()[:0])
    refused(two_buses(), "missing.csv", "missing.csv")
    refused(two_buses(), "DataFrame", [1, 2])
    refused(two_buses(), "not both", parallel(), rules=tep.Rules())


def test_bad_coordinates():
    n = two_buses()
    n.buses["x"] = [5.0, np.nan]
    refused(n, "'b' has missing")
    n.buses[["x", "y"]] = [[5.0, 50.0], [10.0, 50.0]]
    n.remove("Line", "ab")
    refused(n, "no candidates", rules=tep.Rules(ac_only=True))


@pytest.mark.parametrize(
    ("component", "name", "attribute", "value", "message"),
    [
        ("Line", "ab", "x", np.nan, "Line 'ab'.*reactance"),
        ("Load", "town", "bus", "gone", "Load 'town'.*not a bus"),
        ("Bus", "b", "carrier", "H2", "not an AC bus"),
        ("Generator", "dear", "marginal_cost_quadratic", 1.0, "Quadratic"),
    ],
)
def test_bad_networks(component, name, attribute, value, message):
    n = two_buses()
    n.components[component].static.loc[name, attribute] = value
    refused(n, message, parallel())


def test_an_infeasible_model():
    n = two_buses()
    n.generators.loc["cheap", "p_min_pu"] = 1.0
    refused(n, "infeasible", parallel(), error=tep.SolveError)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_limt": 5}, "Did you mean 'time_limit'"),
        ({"time_limit": -1}, "time_limit must be"),
        ({"solver_name": "abacus"}, "not installed"),
        ({"solver_options": {"presolv": "on"}}, "presolv"),
        ({"snapshots": [7]}, "subset"),
        ({"transmission_losses": "yes"}, "not understood"),
    ],
)
def test_bad_options(options, message):
    refused(two_buses(), message, parallel(), **options)


@pytest.mark.parametrize(
    "values",
    [
        {"ac_capacity": 0},
        {"detour_factor": 0.5},
        {"min_sea_share": 80},
        {"buses": "a"},
        {"circuit_types": [{}]},
    ],
)
def test_bad_rules(values):
    with pytest.raises(tep.InputError, match=next(iter(values))):
        tep.Rules(**values)


def test_a_name_clash_is_reported_and_avoided(caplog):
    n = two_buses()
    n.lines = n.lines.rename({"ab": "tep ac a-b"})
    assert list(n.tep_reduce(parallel()).lines.index) == ["tep ac a-b", "tep2 ac a-b"]
    assert "'tep ac a-b' could clash" in caplog.text


def test_a_plain_network_has_no_reduction():
    with pytest.raises(tep.InputError, match="tep_reduce"):
        _ = two_buses().tep.candidates


def test_a_snapshot_that_occurs_twice():
    n = two_buses()
    n.set_snapshots(pd.date_range("2030-10-27", periods=6, freq="h", tz="Europe/Berlin").tz_localize(None))
    with pytest.raises(tep.InputError, match="02:00:00 occurs twice"):
        n.tep_evaluate()
