"""The Snakemake rules, around a solve rule that works as PyPSA-Eur's does."""

import subprocess
import sys

import pandas as pd
import pypsa
import pytest
from grids import parallel, two_buses
from reference import brute_force

from pypsa_tepreduce._cli.commands import main

SNAKEFILE = """
configfile: "tep/config.tep.yaml"
configfile: "own.yaml"
include: "tep/tep.smk"

rule all:
    input: expand("results/tep/{name}.html", name=["high demand"]), "results/tep/low_plan.csv"
    default_target: True

rule solve:
    input: config["tep_reduce"]["reduced"]
    output: config["tep_reduce"]["solved"]
    script: "solve.py"
"""
SOLVE = """
import importlib, sys
import pypsa

n = pypsa.Network(snakemake.input[0])
n.optimize.create_model(transmission_losses=2)
sys.path.append("tep")
hook = importlib.import_module("tep_extra_functionality").tep_extra_functionality
hook(n, n.snapshots, snakemake)
n.optimize.solve_model(solver_options={"mip_rel_gap": 1e-9})
n.meta = {"replaced": True}
n.export_to_netcdf(snakemake.output[0])
"""


@pytest.mark.slow
@pytest.mark.integration
def test_reduce_solve_report_over_a_wildcard(tmp_path):
    pytest.importorskip("snakemake")
    assert main(["workflow", str(tmp_path / "tep")]) == 0
    (tmp_path / "Snakefile").write_text(SNAKEFILE)
    (tmp_path / "solve.py").write_text(SOLVE)
    (tmp_path / "own.yaml").write_text(
        """tep_reduce: {options: {rules: null, candidates: "it's $mine.csv"}}"""
    )
    table = parallel(r=1.0)
    table.to_csv(tmp_path / "it's $mine.csv", index=False)
    (tmp_path / "resources/networks").mkdir(parents=True)
    grids = {"low": two_buses(load=180.0), "high demand": two_buses(load=380.0)}
    for name, n in grids.items():
        n.export_to_netcdf(tmp_path / f"resources/networks/{name}.nc")

    done = subprocess.run(
        [sys.executable, "-m", "snakemake", "--cores", "2"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr + "".join(log.read_text() for log in tmp_path.glob("logs/tep/*"))
    solved = pypsa.Network(tmp_path / "results/networks/high demand.nc")
    assert solved.objective == pytest.approx(brute_force(grids["high demand"], table, transmission_losses=2))
    assert "Circuits built" in (tmp_path / "results/tep/high demand.html").read_text(encoding="utf-8")
    assert list(pd.read_csv(tmp_path / "results/tep/low_plan.csv").circuits) == [1]


def test_edited_workflow_files_are_not_overwritten(tmp_path):
    (tmp_path / "tep.smk").write_text("mine")
    assert main(["workflow", str(tmp_path)]) == 2
    assert (tmp_path / "tep.smk").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.integration
def test_a_study_over_horizons_with_a_wildcard_in_its_options(tmp_path):
    pytest.importorskip("snakemake")
    assert main(["workflow", str(tmp_path / "tep")]) == 0
    study = {"networks": "{run}_{year}.nc", "years": [2030, 2040], "report": "out/{run}.csv"}
    config = {"study": study | {"options": {"last_year": 2045}}, "options": {"candidates": "{run} list.csv"}}
    (tmp_path / "Snakefile").write_text(f'config["tep_reduce"] = {config!r}\ninclude: "tep/tep.smk"\n')
    parallel().to_csv(tmp_path / "base list.csv", index=False)
    for year, load in ((2030, 200.0), (2040, 300.0)):
        two_buses(load=load).export_to_netcdf(tmp_path / f"base_{year}.nc")
    command = [sys.executable, "-m", "snakemake", "--cores", "1", "out/base.csv"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert pd.read_csv(tmp_path / "out/base.csv").build_year.tolist() == [2030, 2040]


PATHWAY = """
config["tep_reduce"] = {
    "network": "inherited_{planning_horizons}.nc",
    "reduced": "reduced_{planning_horizons}.nc",
    "solved": "solved_{planning_horizons}.nc",
    "built": "built_{planning_horizons}.nc",
    "report": "report_{planning_horizons}.html",
    "log": "logs/{planning_horizons}",
    "options": {"candidates": "list.csv", "transmission_losses": 2},
    "pathway": {"brownfield": "base_{planning_horizons}_brownfield.nc", "horizons": [2030, 2040]},
}
include: "tep/tep.smk"

rule solve:
    input: config["tep_reduce"]["reduced"]
    output: config["tep_reduce"]["solved"]
    script: "solve.py"
"""


@pytest.mark.slow
@pytest.mark.integration
def test_a_pathway_keeps_the_circuits_of_its_first_horizon(tmp_path):
    pytest.importorskip("snakemake")
    assert main(["workflow", str(tmp_path / "tep")]) == 0
    (tmp_path / "Snakefile").write_text(PATHWAY)
    (tmp_path / "solve.py").write_text(SOLVE)
    parallel(r=1.0).to_csv(tmp_path / "list.csv", index=False)
    for year, load in ((2030, 190.0), (2040, 290.0)):
        two_buses(load=load).export_to_netcdf(tmp_path / f"base_{year}_brownfield.nc")
    command = [sys.executable, "-m", "snakemake", "--cores", "1", "built_2040.nc"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr + "".join(log.read_text() for log in tmp_path.glob("logs/*"))
    built = pypsa.Network(tmp_path / "built_2040.nc")
    assert list(built.lines.index) == ["ab", "tep ac a-b circuit 1", "tep2 ac a-b circuit 1"]
    assert built.generators_t.p.cheap.iloc[0] > 290
    assert built.buses_t.marginal_price.b.iloc[0] == pytest.approx(10, rel=0.01)
