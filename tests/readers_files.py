"""Small stand-ins for the files that the manual's examples expect their reader to have."""

import io

import pandas as pd
from lists import coast, write_list

_PROJECTS = "name,bus0,bus1\nBackbone,north,south\nShort cut,middle,south\n"
_COSTS = """technology,investment,lifetime
HVAC overhead,750,40
HVDC underground,3000,40
HVDC submarine,3220,40
HVDC inverter pair,640000,25
"""
_MATPOWER = """mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 100; 2 1 150 0 0 0 1 1 0 100];
mpc.gen = [1 0 0 0 0 1 100 1 200 0];
mpc.branch = [1 2 0 0.1 0 100 0 0 0 0 1 -360 360];
mpc.ne_branch = [1 2 0 0.1 0 100 0 0 0 0 1 -360 360 1000];
"""


def _regions():
    """As PyPSA-Eur writes it: one voltage level, extendable lines and a limit on their volume."""
    n = coast()
    for component, name in (("Transformer", "step"), ("Load", "town"), ("Bus", "south220")):
        n.remove(component, name)
    n.lines = n.lines.assign(
        carrier="AC", length=[160.0, 190.0], capital_cost=[9e3, 11e3], s_nom_extendable=True, s_nom_min=1700.0
    )
    limit = {"type": "transmission_volume_expansion_limit", "carrier_attribute": "AC, DC", "sense": "<="}
    n.add("GlobalConstraint", "lv_limit", constant=1700.0 * 350, **limit)
    return n


def write_readers_files(folder, cases):
    """`cases` is the manual's own table of a study."""
    coast().export_to_netcdf(folder / "network.nc")
    for name in ("base_s_50_elec_.nc", "base_s_50___2040_brownfield.nc"):
        _regions().export_to_netcdf(folder / name)
    for number, name in enumerate(pd.read_csv(io.StringIO(cases)).network):
        coast(wind=1500.0 + 800 * number).export_to_netcdf(folder / name)
    texts = {"cases.csv": cases, "projects.csv": _PROJECTS, "costs_2030.csv": _COSTS, "case.m": _MATPOWER}
    for name, text in texts.items():
        (folder / name).write_text(text)
    for name in ("nep", "tyndp2020"):
        (folder / "transmission_projects" / name).mkdir(parents=True)
        write_list(folder / "transmission_projects" / name)
