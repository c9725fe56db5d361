"""Pictures and exports."""

import json

import numpy as np
import pandas as pd
import pytest
from grids import parallel, two_buses

import pypsa_tepreduce as tep


def test_the_map_shows_every_kind_that_is_built(north_sea_plan):
    plan = north_sea_plan
    ax = plan.plot()
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert {"Existing grid", "DC line", "Converter", "1 circuit"} <= set(labels)
    assert (
        sum(len(drawn.get_segments()) for drawn in ax.collections[1:] if hasattr(drawn, "get_segments"))
        == 18 + (plan.circuits.kind != "converter").sum()
    )
    assert len(ax.images) == 1
    assert plan.plot_convergence().lines[0].get_ydata()[-1] == plan.total_cost


def test_tooltips_name_each_corridor(north_sea_plan):
    tips = [tip for trace in north_sea_plan.explore().data for tip in trace.text or () if "MW" in tip]
    assert len(tips) == len(north_sea_plan.circuits)


def test_a_graph_layout_without_coordinates(garver):
    found = garver[0].tep_reduce(garver[1], method="paper").tep
    ax = found.plot()
    assert not ax.images and len({text.xy for text in ax.texts}) == 6
    assert list(found.plot_convergence().lines[0].get_ydata()) == list(found.history.total_cost)
    assert "99,000" in repr(found) and "99,000" in found._repr_html_()


def test_names_stay_text_in_html_and_plots(tmp_path):
    name = "</script><img src=x onerror=alert(1)> $\\x$"
    n = two_buses()
    n.name = name
    n.rename_component_names("Bus", b=name)
    plan = n.tep_plan(parallel().assign(bus1=name))
    plan.to_html(tmp_path / "report.html")
    for page in ((tmp_path / "report.html").read_text(encoding="utf-8"), plan._repr_html_()):
        assert "<img src=x" not in page and "&lt;img src=x" in page
    plan.plot().figure.savefig(tmp_path / "map.png")
    assert "<script src=" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_an_empty_plan_draws():
    plan = two_buses().tep_plan(parallel(cost=1e10))
    assert [text.get_text() for text in plan.plot().get_legend().get_texts()] == ["Existing grid"]
    assert "none" in plan._repr_html_() and len(plan.explore().data) == 2


def test_geojson(north_sea_plan, tmp_path):
    north_sea_plan.to_geojson(tmp_path / "plan.geojson")
    features = json.loads((tmp_path / "plan.geojson").read_text())["features"]
    assert [feature["properties"]["circuits"] for feature in features] == list(
        north_sea_plan.circuits.circuits
    )
    (emden,) = (
        f for f in features if f["properties"]["kind"] == "converter" and f["properties"]["bus0"] == "Emden"
    )
    assert emden["geometry"] == {"type": "Point", "coordinates": [7.15, 53.38]}


def test_transmission_projects(tmp_path):
    n = two_buses(load=450.0)
    n.buses[["x", "y"]] = [[8.0, 50.0], [9.0, 51.0]]
    table = pd.concat(
        [
            parallel(most=2),
            parallel(most=1, kind="dc"),
            parallel(kind="converter", bus1="a"),
            parallel(kind="converter", bus0="b"),
        ]
    )
    plan = n.tep_plan(table)
    with pytest.raises(tep.InputError, match="build_year"):
        plan.to_transmission_projects(tmp_path)
    plan.to_transmission_projects(tmp_path, 2035)
    lines, links = (pd.read_csv(tmp_path / f"new_{name}.csv", index_col=0) for name in ("lines", "links"))
    assert (
        ",".join(lines)
        == "project_status,length,type,build_year,underground,v_nom,tags,x0,y0,x1,y1,num_parallel"
    )
    assert ",".join(links) == "project_status,length,build_year,underground,p_nom,tags,x0,y0,x1,y1"
    assert lines[["num_parallel", "v_nom", "build_year"]].to_numpy().tolist() == [[2, 380, 2035]]
    # PyPSA-Eur drops what lies within 0.1° of a line, and ties the rest to the nearest buses.
    assert 0.1 < np.linalg.norm(lines[["x0", "y0", "x1", "y1"]] - [8, 50, 9, 51]) < 0.14
    assert links[["x0", "y0", "x1", "y1"]].to_numpy().tolist() == [[8, 50, 9, 51]]
    assert list(links.p_nom) == [100]
