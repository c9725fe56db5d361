"""Routes around areas, hubs at sea, and what DC links pay for."""

import json
import math

import geopandas as gpd
import numpy as np
import pandas as pd
import pypsa
import pytest
import shapely

import pypsa_tepreduce as tep
from pypsa_tepreduce._cli.commands import main

PARK = shapely.box(-4.2, 39.85, -3.8, 40.15)


@pytest.fixture
def plain():
    """West and east have a park between them, and north lies clear of it."""
    n = pypsa.Network()
    n.snapshot_weightings.loc[:, :] = 8760.0
    n.add("Bus", ["west", "east", "north"], v_nom=380.0, x=[-4.6, -3.4, -4.6], y=[40.0, 40.0, 40.9])
    n.add("Line", "old", bus0="west", bus1="north", x=20.0, s_nom=100.0)
    n.add("Generator", ["cheap", "dear"], bus=["west", "east"], p_nom=900.0, marginal_cost=[10.0, 90.0])
    n.add("Load", "town", bus="east", p_set=800.0)
    return n


def area(shape=PARK, **columns):
    return gpd.GeoDataFrame({"name": ["park"], **columns}, geometry=[shape], crs=4326)


def corridor(n, **rules):
    table = tep.generate_candidates(n, tep.Rules(ac_only=True, bay_costs=None, detour_factor=1.0, **rules))
    return table.set_index(["bus0", "bus1"]).loc[("west", "east")]


def test_a_route_goes_round_a_forbidden_area(plain):
    straight, routed = corridor(plain), corridor(plain, avoid=area().to_crs(3035))
    corners = shapely.LineString([(-4.6, 40), (-4.2, 40.15), (-3.8, 40.15), (-3.4, 40)])
    shortest = gpd.GeoSeries([corners], crs=4326).to_crs(25830).length[0] / 1000
    assert shortest <= routed.length <= 1.04 * shortest and routed.crosses == ""
    assert not shapely.from_wkt(routed.route).intersects(PARK)
    for name in ("x", "r", "annual_cost"):
        assert routed[name] / straight[name] == pytest.approx(routed.length / straight.length, rel=1e-6)


def test_a_slightly_dearer_area_is_crossed_at_its_factor(plain):
    straight, routed = corridor(plain), corridor(plain, avoid=area(cost_factor=[1.06]))
    assert routed.crosses == "park" and routed.route == ""
    assert routed.annual_cost / straight.annual_cost == pytest.approx(1.02, abs=0.001)


def test_a_substation_in_a_city_is_reached_by_cable(plain):
    city = area(shapely.box(-3.52, 39.8, -3.2, 40.2), cable=["yes"])
    ratio = corridor(plain, avoid=city).annual_cost / corridor(plain).annual_cost
    assert ratio == pytest.approx(0.9 + 0.1 * 4510 / 750, rel=0.02)


def test_a_corridor_without_a_route_is_excluded_and_says_so(plain, tmp_path):
    rules = tep.Rules(ac_only=True, avoid=area(shapely.Point(-3.4, 40).buffer(0.1)))
    plain.tep_plan(rules=rules).save(tmp_path / "plan.nc")
    verdict = tep.read_plan(tmp_path / "plan.nc").explain("west", "east").iloc[0]
    assert verdict.verdict == "excluded" and verdict.reason.startswith("avoid")


def test_results_show_the_route_and_what_it_crosses(plain, tmp_path):
    wood = area(shapely.box(-3.7, 39, -3.6, 41), cost_factor=[1.5]).assign(name="wood")
    pd.concat([area(), wood]).to_file(tmp_path / "areas.geojson")
    plain.export_to_netcdf(tmp_path / "n.nc")
    outputs = [part for name in ("p.geojson", "p.html", "p.csv") for part in ("-o", str(tmp_path / name))]
    arguments = ["--ac-only", "--avoid", str(tmp_path / "areas.geojson"), "--save", str(tmp_path / "plan.nc")]
    assert main(["plan", str(tmp_path / "n.nc"), *arguments, *outputs]) == 0
    (feature,) = json.loads((tmp_path / "p.geojson").read_text())["features"]
    assert not shapely.geometry.shape(feature["geometry"]).intersects(PARK)
    plan = tep.read_plan(tmp_path / "plan.nc")
    assert plan.projects().crosses.tolist() == ["wood"] and "wood" in (tmp_path / "p.html").read_text("utf-8")
    assert plain.tep_evaluate(tmp_path / "p.csv").total_cost == pytest.approx(plan.total_cost)


def test_a_raster_of_land_cover_does_what_its_areas_do(plain, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    cover = np.ones((200, 200), "uint8")
    cover[85:115, 80:120] = 7
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.01, 0, -5, 0, -0.01, 41)}
    with rasterio.open(tmp_path / "cover.tif", "w", "GTiff", 200, 200, 1, dtype="uint8", **place) as file:
        file.write(cover, 1)
    found = corridor(plain, land_cover=tmp_path / "cover.tif", land_cover_factors={7: math.inf})
    assert found.length == pytest.approx(corridor(plain, avoid=PARK).length, rel=0.02)


@pytest.mark.parametrize(
    "avoid, message",
    [
        ("nowhere.gpkg", "no file"),
        (area(cost_factor=[0.5]), "'park' needs"),
        (shapely.Point(0, 1), "no polygon"),
    ],
    ids=["file", "factor", "point"],
)
def test_unfit_areas_are_refused_by_name(plain, avoid, message):
    with pytest.raises(tep.InputError, match=message):
        corridor(plain, avoid=avoid)


@pytest.fixture
def coast():
    n = pypsa.Network()
    n.snapshot_weightings.loc[:, :] = 8760.0
    n.add("Bus", ["Emden", "Bremen"], v_nom=380.0, x=[7.2, 8.8], y=[53.37, 53.08])
    n.add("Bus", ["near", "far"], v_nom=66.0, x=[6.8, 6.0], y=[53.95, 54.4])
    n.add("Line", "land", bus0="Emden", bus1="Bremen", x=20.0, s_nom=3000.0)
    n.add(
        "Generator",
        ["near", "gas"],
        bus=["near", "Bremen"],
        p_nom=[1000.0, 3000.0],
        marginal_cost=[0.0, 90.0],
    )
    n.add("Load", "town", bus="Bremen", p_set=2000.0)
    return n


def test_a_hub_at_any_voltage_gets_cables_and_pays_for_its_platform(coast):
    rules = tep.Rules(bay_costs=None, offshore_ac_max_length=110, min_sea_share=0.3)
    table = tep.generate_candidates(coast, rules).set_index(["kind", "bus0", "bus1"])
    overnight = table.annual_cost / rules.charge_rate
    landing, between = ("ac", "Emden", "near"), ("ac", "near", "far")
    assert overnight[landing] == pytest.approx(7.667e6 * table.length[landing] + 850e3 * 1020)
    assert overnight[between] == pytest.approx(7.667e6 * table.length[between])
    assert table.x[between] / 66**2 / table.length[between] == pytest.approx(0.246 / 380**2)
    assert ("ac", "Emden", "far") not in table.index and ("dc_submarine", "Emden", "far") in table.index
    assert overnight["converter", "far", "far"] == pytest.approx(750e6)
    plan = coast.tep_plan(rules=rules)
    assert plan.network.generators_t.p.near.iloc[0] == pytest.approx(1000, rel=0.03)


@pytest.mark.parametrize("more", [{}, {"dc_breaker_cost": 30e6}, {"dc_point_to_point": True}], ids=str)
def test_only_a_meshed_dc_grid_pays_for_breakers(coast, more):
    def costs(**rules):
        table = tep.generate_candidates(coast, tep.Rules(min_sea_share=0.3, **rules))
        rows = table.set_index(["kind", "bus0", "bus1"]).sort_index()
        link = rows.loc[
            [("dc_submarine", "Emden", "far"), ("converter", "far", "far"), ("converter", "Emden", "Emden")]
        ]
        further = rows.loc[[("dc_submarine", "near", "far"), ("converter", "near", "near")]]
        return link.annual_cost.sum() / 0.0739, further.annual_cost.sum() / 0.0739, link.efficiency.prod()

    (link, further, efficiency), (own_link, own_further, own_efficiency) = costs(), costs(**more)
    assert (
        own_link == pytest.approx(link) and own_efficiency == pytest.approx(efficiency) and efficiency < 0.98
    )
    at_the_hub = more.get("dc_breaker_cost", 750e6 * bool(more))
    assert own_further - further == pytest.approx(at_the_hub, rel=0.002, abs=1)
