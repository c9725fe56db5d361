"""Rules and geography."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pypsa
import pytest
import shapely
from grids import empty

import pypsa_tepreduce as tep
from pypsa_tepreduce._candidates import geography

PLACES = {
    "Paris": (2.35, 48.86),
    "Lille": (3.06, 50.63),
    "Calais": (1.85, 50.95),
    "Dover": (1.32, 51.135),
    "London": (-0.10, 51.50),
    "Lyon": (4.84, 45.76),
}


def placed(places=PLACES, v_nom=380.0):
    n = empty(places, v_nom=v_nom)
    n.buses[["x", "y"]] = np.array(list(places.values()), dtype=float)
    return n


def corridors(table, kind):
    return {"-".join(sorted(pair)) for pair in table[table.kind == kind][["bus0", "bus1"]].to_numpy()}


def row(table, kind, bus0, bus1):
    (found,) = table[(table.kind == kind) & (table.bus0 == bus0) & (table.bus1 == bus1)].itertuples()
    return found


@pytest.mark.core
def test_the_papers_rules_on_real_geography():
    table = tep.generate_candidates(placed(), tep.Rules.paper())
    assert corridors(table, "ac") == {"Calais-Lille", "Dover-London"}
    assert corridors(table, "dc") == {
        "Lille-Paris",
        "Calais-Paris",
        "Lyon-Paris",
        "Lille-Lyon",
        "Calais-Lyon",
    }
    assert corridors(table, "dc_submarine") == {"Calais-Dover"}
    assert (table.kind == "converter").sum() == 6
    assert row(table, "dc", "Paris", "Lyon").length == pytest.approx(392.5, abs=1)
    ac = row(table, "ac", "Lille", "Calais")
    assert (ac.capacity, ac.x, ac.annual_cost) == pytest.approx(
        (1020, 0.246 * ac.length, 1.21e6 * 0.0739 * ac.length)
    )
    sea = row(table, "dc_submarine", "Calais", "Dover")
    assert sea.annual_cost == pytest.approx(1.36e6 * 0.0739 * sea.length)
    assert row(table, "converter", "Lyon", "Lyon").annual_cost == pytest.approx(75.75e6 * 0.0739)


def test_options_of_the_rules():
    n = placed()
    assert set(tep.generate_candidates(n, tep.Rules(ac_only=True)).kind) == {"ac"}
    assert set(tep.generate_candidates(n, tep.Rules(buses=["Paris", "Lyon"])).bus0) == {"Paris", "Lyon"}
    assert "Lille-Paris" in corridors(tep.generate_candidates(n, tep.Rules(ac_max_length=260)), "ac")
    table = tep.generate_candidates(
        n, tep.Rules(detour_factor=1.25, dc_loss_per_1000_km=0.03, dc_max_length=500)
    )
    line = row(table, "dc", "Paris", "Lyon")
    assert (line.length, line.efficiency) == pytest.approx((392.5 * 1.25, 0.97 ** (0.3925 * 1.25)), rel=3e-3)
    assert "Lille-Lyon" not in corridors(table, "dc")


def test_an_existing_corridor_can_always_be_reinforced():
    n = placed()
    n.add("Line", ["far", "wet"], bus0=["Lyon", "Dover"], bus1=["Paris", "Calais"], x=1.0)
    assert {"Lyon-Paris", "Calais-Dover"} <= corridors(
        tep.generate_candidates(n, tep.Rules(ac_only=True)), "ac"
    )


def test_only_ac_buses_of_equal_voltage_take_part():
    n = placed()
    n.add("Bus", "Lille H2", carrier="H2", v_nom=380.0, x=3.06, y=50.63)
    n.buses.loc[["London", "Lyon"], "v_nom"] = [400.0, 220.0]
    table = tep.generate_candidates(n, tep.Rules.paper())
    assert corridors(table, "ac") == {"Calais-Lille"}
    assert set(table.bus0) == set(PLACES) - {"Lyon"}


def test_highest_level_and_further_circuit_types(caplog):
    n = placed(v_nom=230.0)
    n.buses.loc[["Dover", "London"], "v_nom"] = 110.0
    small = {"v_nom": 110, "capacity": 130, "cost_per_km": 4e5, "reactance_per_km": 0.4}
    table = tep.generate_candidates(
        n, tep.Rules.paper(circuit_types=[small, {**small, "v_nom": 230, "capacity": 500}])
    )
    assert "highest level, 230 kV" in caplog.text
    ac = table[table.kind == "ac"]
    assert sorted(zip(ac.bus0, ac.capacity, strict=True)) == [("Dover", 130), ("Lille", 500), ("Lille", 1020)]


def two_levels():
    places = {"a": (9.0, 50.0), "b": (10.0, 50.0), "a low": (9.0, 50.0), "b low": (10.0, 50.0)}
    n = placed(places | {"c low": (10.3, 50.2), "far low": (12.0, 50.0)})
    n.buses.loc[n.buses.index.str.endswith("low"), "v_nom"] = 132.0
    n.add("Line", "top", bus0="a", bus1="b", x=18.0, s_nom=1700.0)
    n.add("Line", "low", bus0="b low", bus1="c low", x=6.0, s_nom=300.0, num_parallel=2.0, length=30.0)
    n.add("Transformer", "down", bus0="a", bus1="a low", x=0.1, s_nom=200.0)
    return n


@pytest.mark.core
def test_every_level_gets_circuits_and_transformers_like_its_own():
    table = tep.generate_candidates(two_levels())
    assert corridors(table, "ac") == {"a-b", "b low-c low"} and row(table, "ac", "a", "b").capacity == 1020
    low = row(table, "ac", "b low", "c low")
    assert (low.capacity, low.x / low.length) == pytest.approx((150, 0.4))
    assert low.annual_cost == pytest.approx((0.524 * 1.275e6 * low.length + 2e6) * 0.0739)
    assert corridors(table, "transformer") == {"a-a low", "b-b low"}
    for site in "ab":
        unit = row(table, "transformer", site, f"{site} low")
        assert (unit.capacity, unit.x) == pytest.approx((200, 0.1 * 380**2 / 200))
    paper = tep.generate_candidates(two_levels(), tep.Rules.paper())
    assert list(paper.kind) == ["ac"] and list(paper.capacity) == [1020]


def test_a_level_without_lines_takes_a_standard_type():
    table = tep.generate_candidates(placed(v_nom=132.0))
    assert row(table, "ac", "Lille", "Calais").capacity == pytest.approx(0.6 * 3**0.5 * 132 * 0.645)
    assert "Lille-Paris" in corridors(table, "dc")


@pytest.mark.slow
def test_a_built_transformer_is_one_in_every_network(caplog):
    n = two_levels()
    n.add("Generator", "plant", bus="a", p_nom=1000.0, marginal_cost=10.0)
    n.add("Load", ["town", "farm"], bus=["a low", "far low"], p_set=[350.0, 1.0])
    plan, reduced = n.tep_plan(), n.tep_reduce()
    assert plan.unserved_energy == pytest.approx(8760)
    assert "'far low' (132 kV" in caplog.text and "no candidate reaches" in caplog.text
    reduced.optimize(log_to_console=False)
    for built in (plan.network.copy(), reduced.tep.built_network()):
        built.optimize(log_to_console=False)
        assert list(built.transformers_t.p0.iloc[0]) == pytest.approx([175, 175]) and len(built.lines) == 2


def test_a_huge_table_is_compact_and_says_the_same(monkeypatch):
    plain = tep.generate_candidates(placed())
    monkeypatch.setattr("pypsa_tepreduce._candidates.rows.COMPACT_PAIRS", 0)
    compact = tep.generate_candidates(placed())
    assert compact.capacity.dtype == np.float32 and compact.bus0.dtype == "category"
    pd.testing.assert_frame_equal(compact.astype(plain.dtypes), plain, rtol=1e-6)


def test_the_networks_crs_is_respected():
    project = pyproj.Transformer.from_crs(4326, 3035, always_xy=True).transform
    n = placed({name: project(*place) for name, place in PLACES.items()})
    with pytest.raises(tep.InputError, match="CRS"):
        tep.generate_candidates(n)
    converted, expected = placed(), tep.generate_candidates(placed())
    converted.to_crs(3035)
    pd.testing.assert_frame_equal(tep.generate_candidates(converted), expected, rtol=1e-6)
    converted.buses[["x", "y"]] = n.buses[["x", "y"]]
    pd.testing.assert_frame_equal(tep.generate_candidates(converted), expected, rtol=1e-6)


def test_the_users_shapes_replace_the_coastline(tmp_path):
    n = placed({"west": (0.95, 0.5), "east": (2.05, 0.5), "inland": (0.2, 0.5)})
    islands = gpd.GeoSeries([shapely.box(-1, 0, 1, 1), shapely.box(2, 0, 3, 1)], crs=4326).to_crs(3857)
    islands.to_file(tmp_path / "land.gpkg")
    for land in (islands, tmp_path / "land.gpkg", islands.to_crs(4326).union_all()):
        table = tep.generate_candidates(n, tep.Rules(land=land))
        assert (corridors(table, "ac"), corridors(table, "dc_submarine")) == ({"inland-west"}, {"east-west"})


def test_skipping_clear_stretches_changes_no_route():
    places = np.random.default_rng(0).uniform((-4, 48), (6, 55), (30, 2))
    first, second = np.triu_indices(30, 1)
    vectors, length = geography.unit_vectors(places), geography.distance(places[first], places[second])
    fast, plain = (
        geography.Coast(None, places, pairs).km_at_sea(vectors[:, first], vectors[:, second], length, length)
        for pairs in (10**6, 0)
    )
    np.testing.assert_allclose(fast, plain, atol=1e-6)
    assert 0.2 < fast.sum() / length.sum() < 0.7


def test_the_clustered_preset():
    n = placed()
    n.snapshot_weightings.loc[:, :] = 876.0
    lengths = 1.25 * np.array([392.5, 203.4])
    n.add(
        "Line",
        ["a", "b"],
        bus0="Paris",
        bus1=["Lyon", "Lille"],
        length=lengths,
        capital_cost=4.0 * lengths,
        type="Al/St 240/40 4-bundle 380.0",
        s_max_pu=0.7,
        s_nom=1000.0,
    )
    table = tep.generate_candidates(n, tep.Rules.clustered(n, submarine_cost_per_km=2e6))
    nominal = np.sqrt(3) * 380 * 2.58
    ac = row(table, "ac", "Paris", "Lyon")
    assert (ac.length, ac.capacity, ac.annual_cost) == pytest.approx(
        (lengths[0], 0.7 * nominal, 40 * lengths[0] * nominal), rel=3e-3
    )
    assert "Calais-Paris" in corridors(table, "ac") and "Calais-Lyon" not in corridors(table, "ac")
    mixed = row(table, "dc", "Paris", "London")
    assert 0.15 < (mixed.annual_cost / mixed.length / 0.0739 - 0.44e6) / (2e6 - 0.44e6) < 0.35


def test_the_clustered_preset_reads_dc_costs():
    n = placed()
    length, wet = np.array([100.0, 300.0, 500.0]), np.array([0.0, 1.0, 0.4])
    n.add(
        "Link",
        list("abc"),
        bus0="Paris",
        bus1="London",
        carrier="DC",
        length=length,
        underwater_fraction=wet,
        capital_cost=length * (40 * (1 - wet) + 90 * wet) + 15_000,
    )
    rules = tep.Rules.clustered(n)
    annual = (
        np.array([rules.dc_cost_per_km, rules.submarine_cost_per_km, rules.converter_cost])
        * rules.charge_rate
    )
    assert annual == pytest.approx([40e3, 90e3, 7.5e6])


def test_too_many_pairs_are_refused():
    n = pypsa.Network()
    n.add("Bus", range(11_500), v_nom=380.0, x=np.linspace(0, 20, 11_500), y=50.0)
    with pytest.raises(tep.InputError, match=r"above the limit.*ac_only"):
        tep.generate_candidates(n)


@pytest.mark.core
def test_why_not_my_corridor(tmp_path):
    n, _ = tep.example()
    n.tep_reduce(method="paper", keep=[("Paris", "Metz")]).export_to_netcdf(tmp_path / "reduced.nc")
    found = pypsa.Network(tmp_path / "reduced.nc").tep
    answer = found.explain("Metz", "Paris").set_index("kind")
    assert answer.verdict.to_dict() == {"dc": "kept", "ac": "excluded", "dc_submarine": "excluded"}
    assert answer.reason["ac"].startswith("ac_max_length") and answer.reason["dc_submarine"].startswith(
        "coast_distance"
    )
    assert {"Paris", "Metz"} <= set(found.candidates.query("kind == 'converter'").bus0)
    assert found.explain("Dover", "Calais").set_index("kind").reason["ac"].startswith("max_sea_crossing")
    unwanted = found.explain("London", "Birmingham").set_index("kind").loc["ac"]
    assert unwanted.verdict == "priced_out" and 0 <= unwanted.benefit_to_cost < 1
    with pytest.raises(tep.InputError, match="'Atlantis'"):
        found.explain("Paris", "Atlantis")
