"""What the rules say of each kind of circuit between two sites: their objections, and its columns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from .geography import Array
from .levels import (
    SITE_KM,
    are_two_levels,
)
from .sites import Pairs, Sites
from .table import KINDS

_IN_THE_LINE = 0.999  # of a point-to-point link's converters. Free ones would be built without end


def _ratio(cable: float | None, overhead: float) -> float:
    return cable / overhead if cable is not None and overhead else 1.0


class CircuitKinds:
    def __init__(self, sites: Sites) -> None:
        self._sites = sites
        self._rules = sites.rules

    def _priced_km(self, pairs: Pairs, cable_ratio: Array | float, is_cabled: Array | bool) -> Array:
        """The km of free overhead line that cost as much as each route."""
        routes = pairs.routes
        cabled = routes.buried + routes.overhead * is_cabled
        return np.asarray(
            pairs.length / routes.length * (routes.overhead + routes.buried + (cable_ratio - 1) * cabled)
        )

    @staticmethod
    def _blocked(pairs: Pairs) -> dict[str, Array]:
        """An existing corridor has its route already."""
        is_new = ~pairs.existing & ~pairs.existing_dc
        return {"avoid: no route keeps clear of the forbidden areas": is_new & pairs.routes.is_blocked}

    def _needs_transformer(self, pairs: Pairs) -> Array:
        return are_two_levels(self._sites.voltage[pairs.first], self._sites.voltage[pairs.second])

    def _ac_objections(self, pairs: Pairs, circuit: Mapping[str, float], members: Array) -> dict[str, Array]:
        new = ~pairs.existing
        longest = circuit["max_length"]
        crossing = self._rules.max_sea_crossing
        lower = self._sites.lower_ends(pairs)
        is_stray = pairs.existing & (self._rules.voltages is None)
        # At one site, a line between two levels stands for a transformer, and is reinforced as one.
        is_stray &= (pairs.length > max(SITE_KM, self._rules.min_length)) | ~self._needs_transformer(pairs)
        return {
            "voltages: the buses are not both at this circuit type's level": ~(
                (members[pairs.first] & members[pairs.second]) | (members[lower] & is_stray)
            ),
            "voltages: an AC corridor joins equal voltages": new
            & (self._sites.voltage[pairs.first] != self._sites.voltage[pairs.second]),
            f"ac_max_length: the route is not shorter than {longest:g} km": new
            & ~pairs.neighbours
            & (pairs.length >= longest),
            f"max_sea_crossing: more than {crossing:g} km lie at sea": new & (pairs.sea > crossing),
            "a hub at sea gets only cables": self._sites.is_ac_hub[pairs.first]
            | self._sites.is_ac_hub[pairs.second],
            **self._blocked(pairs),
        }

    def _hub_cables(self, pairs: Pairs) -> tuple[str, dict[str, Array], dict[str, Array | float]]:
        """AC cables from a hub to the top level, or to another hub. One that lands needs a platform."""
        rules = self._rules
        circuit = self._sites.types[0][0]
        hubs = 1 * self._sites.is_ac_hub[pairs.first] + self._sites.is_ac_hub[pairs.second]
        is_fit = self._sites.is_ac_hub | self._sites.main
        longest = rules.offshore_ac_max_length
        objections = {
            "voltages: a cable joins a hub to the top level, or to another hub": (hubs == 0)
            | ~(is_fit[pairs.first] & is_fit[pairs.second]),
            f"offshore_ac_max_length: the cable is not shorter than {longest:g} km": pairs.length >= longest,
            **self._blocked(pairs),
        }
        ohms = (
            pairs.length
            * np.where(
                self._sites.main[pairs.first], 1, self._sites.voltage[pairs.first] / self._sites.voltages[0]
            )
            ** 2
        )
        cable = (rules.cable_cost_per_km or rules.ac_cost_per_km) * self._priced_km(pairs, 1.0, False)
        platform = (hubs == 1) * (rules.ac_platform_cost_per_mw or 0.0) * circuit["capacity"]
        bays = self._sites.bay_cost[pairs.first] + self._sites.bay_cost[pairs.second]
        return "ac", objections, self._ac_columns(circuit, ohms, cable + platform + bays)

    def _ac_columns(self, circuit: Mapping[str, float], ohms: Array, cost: Array) -> dict[str, Array | float]:
        """`ohms` are the km that count at the voltage of bus0."""
        return {
            "capacity": circuit["capacity"],
            "x": circuit["reactance_per_km"] * ohms,
            "r": circuit["resistance_per_km"] * ohms,
            "s_max_pu": circuit["s_max_pu"],
            "annual_cost": cost * self._rules.charge_rate,
        }

    @cached_property
    def converter_cost(self) -> Array:
        """By site, with its bay and any platform."""
        rules = self._rules
        platform = self._sites.is_dc_hub * (rules.dc_platform_cost_per_mw or 0.0) * rules.converter_capacity
        return np.asarray(rules.converter_cost + self._sites.bay_cost + platform)

    @property
    def paid_with_a_line(self) -> Array:
        """By site: the part of a converter's cost that each DC line which ends there pays instead.

        A breaker for each end of a line, less one for each converter, is none for a link from point to point.
        """
        rules = self._rules
        return (
            _IN_THE_LINE * self.converter_cost
            if rules.dc_point_to_point
            else rules.dc_breaker_cost + 0 * self._sites.voltage
        )

    def _dc_objections(self, pairs: Pairs, coastal: Array, submarine: bool) -> dict[str, Array]:
        """An existing link can be doubled wherever it runs."""
        rules = self._rules
        is_other_kind = (pairs.sea_share >= 0.5) != submarine
        route = self._dc_route_objections(pairs, coastal, submarine)
        return {
            "ac_only: DC candidates are switched off": np.full(len(pairs.first), rules.ac_only),
            f"dc_max_length: the route is longer than {rules.dc_max_length:g} km": pairs.length
            > rules.dc_max_length,
            **{rule: applies & ~pairs.existing_dc for rule, applies in route.items()},
            "a second link counts as submarine if half of it is at sea": pairs.existing_dc & is_other_kind,
            **self._blocked(pairs),
        }

    def _dc_route_objections(self, pairs: Pairs, coastal: Array, submarine: bool) -> dict[str, Array]:
        rules = self._rules
        wet = pairs.sea > self._rules.max_sea_crossing
        objections = {
            "voltages: DC terminals are at the top level only": ~(
                self._sites.has_dc[pairs.first] & self._sites.has_dc[pairs.second]
            ),
        }
        short = {
            f"dc_min_length: the route is shorter than {rules.dc_min_length:g} km": ~wet
            & (pairs.length < rules.dc_min_length)
        }
        if rules.mixed_routes:
            other = {
                "mixed_routes: a route counts as submarine if half of it is at sea": (pairs.sea_share >= 0.5)
                != submarine
            }
            return objections | short | other
        if not submarine:
            return (
                objections
                | short
                | {f"max_sea_crossing: more than {rules.max_sea_crossing:g} km lie at sea": wet}
            )
        return objections | {
            f"coast_distance: an end is over {rules.coast_distance:g} km from the sea": ~(
                coastal[pairs.first] & coastal[pairs.second]
            ),
            f"min_sea_share: less than {rules.min_sea_share:.0%} of the route is at sea": pairs.sea_share
            < rules.min_sea_share,
        }

    def between(
        self, pairs: Pairs, coastal: Array
    ) -> Iterator[tuple[str, dict[str, Array], dict[str, Array | float]]]:
        """Each kind of circuit, the rules' objections to it, and its columns."""
        rules = self._rules
        length = pairs.length
        # Impedances are in ohms at bus0, and a circuit between two levels needs a transformer too.
        is_mixed = self._needs_transformer(pairs)
        ohms = (
            length
            * np.where(
                is_mixed,
                self._sites.voltage[pairs.first] / self._sites.voltage[self._sites.lower_ends(pairs)],
                1,
            )
            ** 2
        )
        bays = self._sites.bay_cost[pairs.first] + self._sites.bay_cost[pairs.second]
        route = self._priced_km(pairs, _ratio(rules.cable_cost_per_km, rules.ac_cost_per_km), pairs.cabled)
        for circuit, members in self._sites.types:
            transformer = (
                is_mixed * rules.transformer_cost_per_mva * circuit["capacity"] / circuit["s_max_pu"]
            )
            columns = self._ac_columns(circuit, ohms, circuit["cost_per_km"] * route + transformer + bays)
            yield "ac", self._ac_objections(pairs, circuit, members), columns
        if self._sites.is_ac_hub.any():
            yield self._hub_cables(pairs)
        at_ends = self.paid_with_a_line[pairs.first] + self.paid_with_a_line[pairs.second]
        of_ends = rules.converter_efficiency ** (2 * rules.dc_point_to_point)
        for submarine in (False, True):
            wet = np.where(pairs.existing_dc | rules.mixed_routes, pairs.sea_share, submarine)
            per_km = wet * rules.submarine_cost_per_km + (1 - wet) * rules.dc_cost_per_km
            ratio = 1.0 if submarine else _ratio(rules.dc_cable_cost_per_km, rules.dc_cost_per_km)
            capacity = rules.submarine_capacity if submarine else rules.dc_capacity
            cost = (
                per_km * self._priced_km(pairs, ratio, False) + at_ends * capacity / rules.converter_capacity
            )
            columns = {
                "capacity": capacity,
                "efficiency": of_ends * (1 - rules.dc_loss_per_1000_km) ** (length / 1000),
                "annual_cost": cost * rules.charge_rate,
            }
            yield KINDS[1 + submarine], self._dc_objections(pairs, coastal, submarine), columns
