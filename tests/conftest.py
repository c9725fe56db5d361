import logging
from pathlib import Path

import matplotlib
import pytest

import pypsa_tepreduce as tep
from pypsa_tepreduce import _sizes

matplotlib.use("Agg")
for name in ("pypsa", "linopy"):
    logging.getLogger(name).setLevel(logging.ERROR)


@pytest.fixture(autouse=True)
def tiny_grids_stand_for_large_ones(monkeypatch):
    monkeypatch.setattr(_sizes, "COMPILED_SEARCH_VARIABLES", 0)


@pytest.fixture(scope="session")
def cases():
    folder = Path(__file__).resolve().parents[2] / "shared" / "cases"
    if not folder.is_dir():
        pytest.skip("the reference cases are not beside this checkout")
    return folder


@pytest.fixture
def garver():
    return tep.example("garver")


@pytest.fixture(scope="session")
def north_sea_plan():
    return tep.example()[0].tep_plan(mip_gap=0.02)
