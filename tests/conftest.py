import gc
import logging
from dataclasses import replace
from pathlib import Path

import matplotlib
import pytest
from strategies import STRATEGIES

import pypsa_tepreduce as tep
from pypsa_tepreduce import _strategy

matplotlib.use("Agg")
for name in ("pypsa", "linopy"):
    logging.getLogger(name).setLevel(logging.ERROR)


def pytest_itemcollected(item):
    parameters = getattr(getattr(item, "callspec", None), "params", {})
    assert parameters.get("seed") or not item.get_closest_marker("exhaustive"), (
        "CI may only skip further seeds"
    )


def pytest_collection_finish():
    gc.freeze()  # PyPSA makes much garbage, and each collection would walk all imported modules


@pytest.fixture(autouse=True)
def no_bound_is_refuted(caplog):
    yield
    assert not any("exceeds the cost of a plan" in record.message for record in caplog.get_records("call"))


@pytest.fixture
def force(monkeypatch):
    """From the call on, every network is solved by the strategy of this name."""

    def strategy(name, **changes):
        forced = replace(STRATEGIES[name], **changes)
        monkeypatch.setattr(_strategy, "choose_strategy", lambda *_: forced)

    return strategy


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
