"""The command line."""

import pandas as pd
import pypsa
import pytest
from grids import parallel, two_buses
from reference import EXACT

from pypsa_tepreduce._cli.commands import main
from pypsa_tepreduce._methods.search import integer_steps


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    two_buses(2).export_to_netcdf("grid.nc")
    parallel().to_csv("table.csv", index=False)
    return tmp_path


def run(command):
    return main(command.split())


@pytest.mark.slow
@pytest.mark.core
def test_reduce_solve_report_explain(folder, capsys):
    assert run("reduce grid.nc --candidates table.csv -o reduced.nc -o space.csv") == 0
    assert "Pruning cost at most" in capsys.readouterr().out
    assert sorted(path.name for path in folder.iterdir()) == [
        "grid.nc",
        "reduced.nc",
        "space.csv",
        "table.csv",
    ]
    n = pypsa.Network("reduced.nc")
    n.optimize(**EXACT)
    n.meta = {}
    n.export_to_netcdf("solved.nc")
    assert run("report solved.nc --reduced reduced.nc -o built.csv -o report.html") == 0
    assert list(pd.read_csv("built.csv").circuits) == [2]
    assert run("explain reduced.nc a b") == 0
    assert "ac: kept" in capsys.readouterr().out


def test_plan_with_a_config_that_flags_override(folder):
    two_buses(2).export_to_csv_folder("grid")
    (folder / "study.yaml").write_text(
        "candidates: table.csv\nmip_gap: 1e-6\nvalue_of_lost_load: 1\nsnapshots: '0:1'\n"
    )
    assert (
        run("plan grid --config study.yaml --value-of-lost-load 1e4 -o plan.xlsx -o plan.nc -o plan.png") == 0
    )
    assert list(pd.read_excel("plan.xlsx").circuits) == [2]
    assert pypsa.Network("plan.nc").objective == pytest.approx(250 * 10 * 4380)


def test_candidates_of_the_example(folder):
    assert run("candidates example:north-sea --ac-only -o ac.csv.gz") == 0
    assert set(pd.read_csv("ac.csv.gz").kind) == {"ac"}


@pytest.mark.parametrize(
    ("command", "config", "message"),
    [
        ("plan missing.nc -o out.csv", "", "no file 'missing.nc'"),
        ("plan table.csv -o out.csv", "", "table.csv"),
        ("plan grid.nc", "", "required"),
        ("plan grid.nc -o nowhere/out.csv", "", "Cannot write"),
        ("plan grid.nc -o out.docx", "", "must end in"),
        ("reduce grid.nc -o ./grid.nc", "", "overwrite the input"),
        ("plan grid.nc --candidates table.csv -o table.csv", "", "overwrite the input"),
        ("plan grid.nc --candidates table.csv -o out.geojson", "", "no coordinates"),
        ("plan grid.nc --config c.yaml -o out.csv", "time_limt: 5", "Did you mean 'time_limit'"),
        (
            "plan grid.nc --config c.yaml -o out.csv",
            "rules: {ac_max_lenght: 5}",
            "Did you mean 'ac_max_length'",
        ),
        ("plan grid.nc --config c.yaml -o out.csv", "time_limit: soon", "must be a number"),
        ("plan grid.nc --config c.yaml -o out.csv", "rules: [", "not valid YAML"),
        ("report grid.nc -o out.html", "", "no record"),
    ],
)
def test_a_mistake_gives_one_line(folder, capsys, command, config, message):
    (folder / "c.yaml").write_text(config)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert run(command) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_infeasible_has_its_own_code(folder):
    n = two_buses()
    n.generators["p_min_pu"] = 1.0
    n.export_to_netcdf("grid.nc")
    assert run("reduce grid.nc --candidates table.csv -o out.nc") == 3


OWN_CONSTRAINT = """
def at_most_50(n, snapshots):
    n.model.add_constraints(n.model["Generator-p"].sel(name="cheap") <= 50, name="own")

def of_pypsa_eur(n, snapshots, snakemake): ...
"""


@pytest.mark.slow
def test_an_extra_functionality_from_a_flag_or_the_config(folder, capsys):
    two_buses().export_to_netcdf("n.nc")
    (folder / "study").mkdir()
    (folder / "study/own.py").write_text(OWN_CONSTRAINT)
    (folder / "study/c.yaml").write_text("extra_functionality: own.py:at_most_50")
    for option in ("--config=study/c.yaml", "--extra-functionality=study/own.py:at_most_50"):
        assert main(["evaluate", "n.nc", option, "-o", "out.nc"]) == 0
        assert pypsa.Network("out.nc").objective == pytest.approx((50 * 10 + 200 * 50) * 8760)
    for reference, message in (
        ("study/own.py", "file.py:function"),
        ("own.py:at_most_50", "no file"),
        ("study/own.py:other", "no function 'other'"),
        ("study/own.py:of_pypsa_eur", "must take (n, snapshots)"),
    ):
        assert main(["evaluate", "n.nc", "--extra-functionality", reference]) == 2
        assert message in capsys.readouterr().err


def test_a_failed_write_keeps_the_old_output(folder, monkeypatch):
    def fail(self, path):
        path.write_text("half")
        raise OSError("No space left on device")

    (folder / "out.nc").write_text("old")
    monkeypatch.setattr(pypsa.Network, "export_to_netcdf", fail)
    assert run("reduce grid.nc --candidates table.csv -o out.nc") == 2
    assert (folder / "out.nc").read_text() == "old"


def test_ctrl_c_writes_the_plan_so_far_and_resumes(folder, monkeypatch, capsys):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(integer_steps, "refine", interrupt)
        assert run("plan example:garver -o plan.csv") == 130
    assert len(pd.read_csv("plan.csv"))
    assert run("plan example:garver -o plan.csv") == 0
    assert "Resuming" in capsys.readouterr().err
    assert not (folder / "plan.csv.checkpoint").exists()


def test_evaluate(folder, capsys):
    parallel(circuits=2).to_csv("official.csv", index=False)
    assert run("evaluate grid.nc --circuits official.csv -o costed.nc") == 0
    assert f"{250 * 10 * 8760 + 10_000_000:,}" in capsys.readouterr().out
    assert len(pypsa.Network("costed.nc").lines) == 3
    assert run("evaluate grid.nc") == 0
    assert f"{(100 * 10 + 150 * 50) * 8760:,}" in capsys.readouterr().out
    assert run("evaluate grid.nc --circuits official.csv -o official.csv") == 2


@pytest.mark.parametrize(
    "arguments",
    [
        "study cases.csv -o plan.csv --save 2030.nc",
        "study cases.csv -o 2040/buses.csv",
        "study cases.csv -o plan.csv --config resumed.yaml",
        "assess cases.csv list.csv -o 2040/lines.csv",
        "plan 2030.nc -o plan.csv --config resumed.yaml",
        "plan 2030.nc -o plan.csv --extra-functionality own.py:limit --save own.py",
    ],
)
def test_no_command_writes_over_a_file_that_it_reads(arguments, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    two_buses().export_to_netcdf("2030.nc")
    two_buses().export_to_csv_folder("2040")
    parallel().to_csv("list.csv")
    (tmp_path / "cases.csv").write_text("network,year\n2030.nc,2030\n2040,2040\n")
    (tmp_path / "resumed.yaml").write_text("checkpoint: 2030.nc")
    (tmp_path / "own.py").write_text("def limit(n, snapshots): pass")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    assert main(arguments.split()) == 2
    assert "would overwrite the input" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before
