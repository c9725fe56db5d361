"""Disks, containers, Dask and Excel."""

import logging
import sys
import warnings

import pandas as pd
import pypsa
import pytest
from grids import parallel, two_buses

import pypsa_tepreduce as tep
from pypsa_tepreduce._candidates.files import write_table
from pypsa_tepreduce._common import files
from pypsa_tepreduce._machine import compiled, cores
from pypsa_tepreduce._network.pypsa_model import quiet


def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch):
    (tmp_path / "job").mkdir()
    (tmp_path / "job" / "cpu.max").write_text("max 100000")
    (tmp_path / "cpu.max").write_text("250000 100000")
    (tmp_path / "cgroup").write_text("0::/job\n")
    monkeypatch.setattr(cores, "_GROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(cores, "_GROUP_ROOT", tmp_path)
    assert cores._quota.__wrapped__() == 3


def test_what_dask_leaves_in_the_environment_is_not_the_users_wish(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(cores, "_BEFORE_DASK", "")
    usual = cores.cores()
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setitem(sys.modules, "distributed", sys.modules.get("distributed", sys))
    assert cores.cores() == usual


def test_a_kernel_runs_though_its_cache_cannot_be_written(monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("numba.core.caching.Cache._save_overload", full_disk)
    assert compiled.kernel(lambda x: x + 1)(1) == 2


def test_a_denied_folder_is_refused_at_the_first_attempt(tmp_path, monkeypatch):
    def denied(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr("pathlib.Path.mkdir", denied)
    with pytest.raises(tep.InputError, match="Permission denied"):
        files.require_writable(tmp_path / "plan.csv")


def test_a_control_character_survives_a_workbook(tmp_path):
    write_table(parallel(bus0="North\x0bWest"), tmp_path / "rows.xlsx")
    assert tep.read_candidates(tmp_path / "rows.xlsx").bus0[0] == "North\x0bWest"


def test_threads_leave_warnings_and_pypsas_log_as_they_were():
    level = logging.getLogger("pypsa").level
    filters = list(warnings.filters)
    first, second = quiet(), quiet()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)  # as threads do, the first to come goes first
    second.__exit__(None, None, None)
    assert (warnings.filters, logging.getLogger("pypsa").level) == (filters, level)


@pytest.mark.slow
def test_the_local_cores_go_on_after_a_dask_client_has_closed():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(n_workers=1, processes=False, dashboard_address=None) as client:
        executor = client.get_executor()
    assert two_buses().tep_plan(parallel(), executor=executor).status == "optimal"


def test_an_index_of_weather_years_gives_no_study_years():
    collection = pypsa.NetworkCollection(
        [two_buses(), two_buses()], index=pd.Index([1995, 2008], name="weather")
    )
    with pytest.raises(tep.InputError, match="level 'year'"):
        tep.Study(collection)


def test_a_budget_may_have_its_years_as_text():
    study = tep.Study(pd.DataFrame({"network": [two_buses()] * 2, "year": [2030, 2040]}))
    assert set(study.plan(parallel(), max_investment={"2030": 0}).circuits.build_year) == {2040}
