"""Places listed projects on a network by the coordinates of their ends."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from .._common.frames import ac_buses, active, electric_buses, static
from .geography import Array, distance, locate, unplaced
from .levels import SITE_KM, TRANSFORMER_X, are_two_levels, bay_cost
from .project_files import PLACES
from .rules import Rules

_REACH = 50.0  # km, within which an end always counts as inside the network
_DETOUR_TO_LEVEL = 20.0  # km further, up to which an end prefers a bus of its own voltage
# As in PyPSA-Eur: degrees over all four coordinates, within which a project is an existing branch, and by
# which share their sizes may then differ. An upgrade finds its branch from further away.
_SAME_PLACE = 0.1
_UPGRADED_PLACE = 0.3
_SAME_SIZE = 0.1
_USUAL_CIRCUITS = 2  # of a line whose num_parallel is empty, as in PyPSA-Eur

OUTSIDE = "has an end outside the network"
ONE_REGION = "lies inside one region"
BUILT = "is already in the grid"


class Placement:
    def __init__(self, n: pypsa.Network, max_distance: float | None) -> None:
        self._n = n
        self._buses = ac_buses(n).drop(unplaced(n), errors="ignore")
        self._places = locate(n, self._buses.index)
        self._all_places = locate(n, electric_buses(n).difference(unplaced(n)))
        self._max_distance = max_distance
        lines = active(n, "Line")
        self._lines = lines[lines.bus0.isin(self._buses.index) & lines.bus1.isin(self._buses.index)]
        self._margin = min(float(np.nan_to_num(self._lines.s_max_pu.median(), nan=1.0)), 1.0) or 1.0

    def _km_from(self, place: Array) -> Array:
        return distance(np.tile(place, (len(self._places), 1)), self._places.to_numpy())

    def _bus_for(self, place: Array, voltage: float) -> tuple[str | None, float]:
        """None if the place is outside the network."""
        km = self._km_from(place)
        is_other_level = are_two_levels(self._buses.v_nom.to_numpy(), np.array(voltage))
        nearest = km.argmin()
        reach = self._max_distance
        if reach is None:
            others = self._km_from(self._places.iloc[nearest].to_numpy())
            reach = max(_REACH, np.nan_to_num(others[others > SITE_KM].min(initial=np.inf), posinf=0.0))
        chosen = (km + _DETOUR_TO_LEVEL * is_other_level).argmin()
        return (self._buses.index[chosen] if km[nearest] <= reach else None), float(km[chosen])

    def _at(self, branches: pd.DataFrame, project: Any, within: float) -> pd.DataFrame:
        """The nearest of these branches, if its ends are so close to the project's."""
        first, second = (self._all_places.loc[branches[end]].to_numpy() for end in ("bus0", "bus1"))
        wanted = [getattr(project, name) for name in PLACES]
        apart = np.minimum(
            *(np.linalg.norm(np.hstack(ends) - wanted, axis=1) for ends in ((first, second), (second, first)))
        )
        nearest = np.argsort(apart)[:1]
        return branches.iloc[nearest[apart[nearest] <= within]]

    def _new_circuits(self, project: Any) -> int:
        """An upgrade adds the difference to the line that it replaces. Between regions, one circuit."""
        count = max(round(np.nan_to_num(project.num_parallel, nan=_USUAL_CIRCUITS)), 1)
        if project.file == "new_lines":
            voltage = self._at(self._lines, project, _SAME_PLACE).bus0.map(self._buses.v_nom)
            return 0 if np.isclose(voltage, project.v_nom, rtol=_SAME_SIZE).any() else count
        replaced = self._at(self._lines, project, _UPGRADED_PLACE)
        there = replaced.s_nom.iloc[0] / project.nominal if len(replaced) else min(count - 1, 1)
        return max(round(count - there), 0)

    def _new_megawatts(self, project: Any, ends: set[str | None]) -> float:
        """A link of 0 MW only holds a place, and is no duplicate."""
        links = static(self._n, "Link").query("active and carrier == 'DC' and p_nom > 0")
        links = links[links.bus0.isin(self._all_places.index) & links.bus1.isin(self._all_places.index)]
        is_upgrade = project.file == "upgraded_links"
        is_same = links.index.isin(
            self._at(links, project, _UPGRADED_PLACE if is_upgrade else _SAME_PLACE).index
        )
        is_same |= links.index == project.name.split(" (")[0]
        if not is_upgrade:
            return (
                0.0
                if np.isclose(links.p_nom[is_same], project.nominal, _SAME_SIZE).any()
                else project.nominal
            )
        is_beside = np.array([{row.bus0, row.bus1} == ends for row in links.itertuples()], dtype=bool)
        replaced = links.p_nom[is_same if is_same.any() else is_beside].to_numpy().max(initial=0.0)
        return (
            0.0 if np.isclose(replaced, project.nominal, _SAME_SIZE) else max(project.nominal - replaced, 0.0)
        )

    def _transformed_ends(self, project: Any, ends: list[str]) -> Array:
        """The voltages of those that need a transformer. A grid of one level has those below it folded in."""
        voltage = self._buses.v_nom[ends].to_numpy()
        is_folded_in = self._buses.v_nom.nunique() == 1 and voltage[0] > project.v_nom
        return voltage[are_two_levels(voltage, np.array(project.v_nom)) & (not is_folded_in)]

    def _rows_for(self, project: Any, rules: Rules) -> list[dict[str, Any]] | str:
        """A project's rows, or the reason why there are none."""
        ends = np.array([getattr(project, name) for name in PLACES]).reshape(2, 2)
        (bus0, km0), (bus1, km1) = (self._bus_for(end, project.v_nom) for end in ends)
        if bus0 is None or bus1 is None:
            return OUTSIDE
        apart = float(distance(*self._places.loc[[bus0, bus1]].to_numpy()[:, None])[0])
        if apart <= SITE_KM:
            return ONE_REGION
        if project.is_added:
            return BUILT
        length = (
            project.length if project.length > 0 else rules.detour_factor * float(distance(*ends[:, None])[0])
        )
        row = {
            "name": project.name,
            "bus0": bus0,
            "bus1": bus1,
            "length": length,
            "distance0": km0,
            "distance1": km1,
        }
        row |= {"status": project.status, "year": project.build_year}
        if project.is_link:
            capacity = self._new_megawatts(project, {bus0, bus1})
            return [row | {"kind": "dc", "capacity": capacity}] if capacity else BUILT
        # Between regions, power also has to cross the way from their centres to the project's ends.
        ohms = max(length, apart * rules.detour_factor) * (self._buses.v_nom[bus0] / project.v_nom) ** 2
        row |= {"kind": "ac", "capacity": project.nominal * self._margin, "s_max_pu": self._margin}
        row |= {"x": project.x_per_length * ohms, "r": project.r_per_length * ohms}
        others = self._transformed_ends(project, [bus0, bus1])
        row["x"] += len(others) * TRANSFORMER_X * self._buses.v_nom[bus0] ** 2 / project.nominal
        bays = float(bay_cost(rules, np.append([project.v_nom] * 2, others)).sum())
        transformers = len(others) * project.nominal * rules.transformer_cost_per_mva
        row["overnight_cost"] = rules.ac_cost_per_km * length + bays + transformers
        return [row] * self._new_circuits(project) or BUILT

    def rows_of(self, projects: pd.DataFrame, rules: Rules) -> tuple[pd.DataFrame, dict[str, str]]:
        """One for each circuit, so that they fail apart. Also the reason for each project without any."""
        rows = []
        left_out = {}
        for project in projects.itertuples():
            found = self._rows_for(project, rules)
            if isinstance(found, str):
                left_out[str(project.name)] = found
            else:
                rows += found
        return pd.DataFrame(rows), left_out
