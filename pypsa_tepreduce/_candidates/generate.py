"""Derives the candidate table from a network's buses by length, voltage and coastline."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pypsa
from scipy import spatial

from .._common.frames import ac_buses, static
from .._common.messages import InputError, listing, log
from .areas import read_areas
from .geography import Array, Coast, distance, is_land, land_shape, locate, unit_vectors, unplaced
from .levels import (
    SITE_KM,
    are_two_levels,
    bay_cost,
    circuit_for,
    is_cable,
    line_lengths,
    shifted_lines,
    transformer_rows,
)
from .links import dc_corridors
from .margin import shared_margin
from .measures import measure_rows
from .routes import Router, Routes
from .rows import Rows
from .rules import PAPER_VOLTAGES, Rules, has_standard_circuit, thermal_rating
from .table import KINDS, OPTIONAL, ROUTE_TEXTS

MOST_PAIRS = 60_000_000  # 10,000 buses have 50 million
_PAIRS_PER_SECOND = 100_000  # of a time limit, so that deriving leaves most of it to the search
_FEW_PAIRS = 3_000_000  # these are derived under any limit
_MOST_ROUTED_PAIRS = 2_000_000
_IN_THE_LINE = 0.999  # of a point-to-point link's converters. Free ones would be built without end
_ROUTE = "the number of its route"
_CHUNK = 200_000


@dataclass
class _Pairs:
    """Pairs of sites, and the routes between them."""

    first: Array
    second: Array
    length: Array
    sea: Array  # km of the direct route; exact only as far as the rules need it
    sea_share: Array
    routes: Routes
    existing: Array
    existing_dc: Array
    neighbours: Array
    cabled: Array  # all its lines run underground, or it is new and most lines at both ends do


def _ratio(cable: float | None, overhead: float) -> float:
    return cable / overhead if cable is not None and overhead else 1.0


def hubs_among(n: pypsa.Network, buses: pd.DataFrame, rules: Rules, land: object) -> pd.Index:
    """The buses at sea. Where all are, the coordinates are only a drawing's."""
    if rules.ac_platform_cost_per_mw is None and rules.dc_platform_cost_per_mw is None:
        return buses.index[:0]
    places = locate(n, buses.index).to_numpy()
    is_at_sea = ~is_land(land, *places.T)
    if is_at_sea.any():
        is_at_sea[is_at_sea] = Coast(land, places, 0).at_sea(places[is_at_sea])
    return buses.index[is_at_sea & (not is_at_sea.all())]


class Sites:
    """The buses that take part, and the rules' verdict on pairs of them."""

    def __init__(self, n: pypsa.Network, rules: Rules, has_places: bool = True) -> None:
        """Without coordinates, or if `has_places` is false, only today's corridors get candidates."""
        self.rules = rules
        self._n = n
        buses = ac_buses(n)
        self._is_placed = has_places and bool(buses[["x", "y"]].astype(float).ne(0).any(axis=None))
        if rules.buses is not None:
            unknown = pd.Index(rules.buses).difference(buses.index)
            if len(unknown):
                raise InputError(
                    f"Rules.buses: {listing(unknown)} is not an AC bus of the network. "
                    "Use names from n.buses."
                )
            buses = buses[buses.index.isin(rules.buses)]
        if self._is_placed and len(forgotten := buses.index.intersection(unplaced(n))):
            log.warning(
                "Bus %s is still at (0, 0), so it gets no candidates. Set its x and y.", listing(forgotten)
            )
            buses = buses.drop(forgotten)
        if len(buses) < 2:
            raise InputError(
                f"There are no candidates: they need two AC buses, and there are {len(buses)} to choose from."
            )
        self.voltages = list(PAPER_VOLTAGES if rules.voltages is None else rules.voltages)
        if not buses.v_nom.isin(self.voltages).any():
            self.voltages = [buses.v_nom.max()]
            if rules.voltages is not None:
                wanted = " or ".join(f"{voltage:g}" for voltage in rules.voltages)
                log.warning(
                    "No bus is at %s kV, so candidates join the highest level, %g kV.", wanted, *self.voltages
                )
        self._shape = land_shape(rules.land, n.crs)
        hubs = hubs_among(n, buses, rules, self._shape) if self._is_placed else buses.index[:0]
        if rules.voltages is not None:
            levels = [*self.voltages, *(kind["v_nom"] for kind in rules.circuit_types)]
            buses = buses[buses.v_nom.isin(levels) | buses.index.isin(hubs)]
        self._is_ac_hub = buses.index.isin(hubs) & (rules.ac_platform_cost_per_mw is not None)
        self._is_dc_hub = buses.index.isin(hubs) & (rules.dc_platform_cost_per_mw is not None)
        self.names = buses.index
        self.voltage = buses.v_nom.to_numpy()
        self.main = np.isin(self.voltage, self.voltages)
        self.has_dc = self.main | ((self.voltage > max(self.voltages)) & (rules.voltages is None))
        self.has_dc |= self._is_dc_hub
        places = locate(n, self.names) if self._is_placed else pd.DataFrame(0.0, self.names, ["x", "y"])
        self.places = places.to_numpy()
        self._types = self._circuit_types(n, places)
        self._transformers = None
        if rules.voltages is None:
            capacity = {
                level: circuit["capacity"] for circuit, at in self._types[::-1] for level in self.voltage[at]
            }
            self._transformers = transformer_rows(n, rules, places, pd.Series(capacity))
        self.vectors = unit_vectors(self.places)
        lines = pd.concat(own[["bus0", "bus1"]] for own in (static(n, "Line"), shifted_lines(n, places)))
        self._existing = self._codes(self.names.get_indexer(lines.bus0), self.names.get_indexer(lines.bus1))
        overhead = static(n, "Line")[~is_cable(static(n, "Line"))]
        in_the_air = self._codes(self.names.get_indexer(overhead.bus0), self.names.get_indexer(overhead.bus1))
        cables = static(n, "Line").drop(overhead.index)
        buried = self._codes(self.names.get_indexer(cables.bus0), self.names.get_indexer(cables.bus1))
        self._cabled = np.setdiff1d(buried, in_the_air)
        at_sites = (pd.concat([own.bus0, own.bus1]).value_counts() for own in (cables, overhead))
        underground, above = (own.reindex(self.names, fill_value=0).to_numpy() for own in at_sites)
        self._is_among_cables = underground > above
        self._bay_cost = bay_cost(rules, self.voltage)
        linked = np.array(dc_corridors(n) if rules.voltages is None else [], dtype=object).reshape(-1, 2)
        self._existing_dc = self._codes(*(self.names.get_indexer(end) for end in linked.T))
        self._neighbours = (
            self._find_neighbours() if rules.neighbours and self._is_placed else np.zeros(0, dtype=int)
        )
        self._router = None
        if rules.avoid is not None or rules.land_cover is not None:
            places = locate(n, self.names)  # without coordinates, it says what is missing
            self._router = Router(read_areas(rules.avoid, n.crs), rules, places.to_numpy(), self._shape)

    def _codes(self, first: Array, second: Array) -> Array:
        low = np.minimum(first, second)
        high = np.maximum(first, second)
        return np.unique((low * len(self.names) + high)[(low >= 0) & (low != high)])

    @cached_property
    def _corridor_lengths(self) -> pd.Series:
        """The length of the shortest line in each of today's corridors, by its code."""
        lines = static(self._n, "Line")
        lines = lines[lines.bus0.isin(self.names) & lines.bus1.isin(self.names)]
        low, high = np.sort([self.names.get_indexer(lines[end]) for end in ("bus0", "bus1")], axis=0)
        is_transformer = are_two_levels(self.voltage[low], self.voltage[high])
        length = line_lengths(self._n, lines[~is_transformer], self.rules).reindex(
            lines.index, fill_value=0.0
        )
        return length.groupby(low * len(self.names) + high).min()

    def _find_neighbours(self) -> Array:
        """Edges of the Delaunay triangulation of each level, without those that pass close by a third bus."""
        codes = []
        for level in np.unique(self.voltage):
            members = np.flatnonzero(self.voltage == level)
            if len(members) < 4:
                codes.append(self._codes(*members[np.array(np.triu_indices(len(members), 1))]))
                continue
            vectors = self.vectors[:, members].T
            plane = vectors @ np.linalg.svd(vectors.mean(axis=0)[None])[2][1:].T
            triangles = spatial.Delaunay(plane, qhull_options="QJ").simplices
            start, end, apex = (np.roll(triangles, turn, axis=1).ravel() for turn in range(3))
            left = plane[start] - plane[apex]
            right = plane[end] - plane[apex]
            flat = (left * right).sum(axis=1) < -0.5 * np.linalg.norm(left, axis=1) * np.linalg.norm(
                right, axis=1
            )
            start = members[start]
            end = members[end]
            codes.append(np.setdiff1d(self._codes(start, end), self._codes(start[flat], end[flat])))
        return np.concatenate(codes)

    def _pair_chunks(self, time_limit: float | None) -> tuple[int, Iterator[tuple[Array, Array]]]:
        rules = self.rules
        count = len(self.names)
        if not self._is_placed:
            log.warning("The buses have no coordinates, so only today's corridors get candidates.")
            return len(self._existing), iter([np.divmod(self._existing, count)])
        ac_reach = np.max([circuit["max_length"] * members for circuit, members in self._types], axis=0)
        ac_reach = np.maximum(ac_reach, rules.offshore_ac_max_length * self._is_ac_hub.any())
        reach = np.where(
            self.has_dc & (not rules.ac_only), np.maximum(ac_reach, rules.dc_max_length), ac_reach
        )
        # Chords on the unit sphere, with a margin for the earth's flattening.
        chord = np.minimum(reach / rules.detour_factor / 6300, 2.1)
        tree = spatial.KDTree(self.vectors.T)
        near = (
            tree.query_ball_point(self.vectors.T, chord, return_length=True)
            if (chord < 2).any()
            else np.full(count, count)
        )
        pairs = int((np.where(chord < 2, near, self.has_dc.sum()) - 1).sum()) // 2
        if pairs > MOST_PAIRS:
            raise InputError(
                f"{count:,} buses give {pairs:,} pairs, above the limit of {MOST_PAIRS:,}. "
                "Narrow them with Rules(buses=...), dc_max_length or ac_only=True."
            )
        if self._router is not None and pairs > _MOST_ROUTED_PAIRS:
            raise InputError(
                f"{count:,} buses give {pairs:,} pairs, and at most {_MOST_ROUTED_PAIRS:,} are routed. "
                "Narrow them with Rules(buses=...), dc_max_length or ac_only=True."
            )
        if time_limit is not None and pairs > max(_FEW_PAIRS, _PAIRS_PER_SECOND * time_limit):
            raise InputError(
                f"{count:,} buses give {pairs:,} pairs, which need a time_limit of at least "
                f"{np.ceil(pairs / _PAIRS_PER_SECOND):.0f} s. Raise it, or narrow them with "
                "Rules(buses=...), dc_max_length or ac_only=True."
            )

        def chunks() -> Iterator[tuple[Array, Array]]:
            always = np.unique(np.concatenate([self._existing, self._existing_dc, self._neighbours]))
            step = max(_CHUNK // int(near.max()), 1)
            for start in range(0, count, step):
                rows = np.arange(start, min(start + step, count))
                found = tree.query_ball_point(self.vectors.T[rows], chord[rows], return_sorted=True)
                first = np.repeat(rows, [len(part) for part in found])
                second = np.concatenate(found).astype(int)
                is_of_use = (self.voltage[first] == self.voltage[second]) | (
                    self.has_dc[first] & self.has_dc[second]
                )
                is_of_use |= self._is_ac_hub[first] | self._is_ac_hub[second]
                own = always[
                    np.searchsorted(always, start * count) : np.searchsorted(always, (start + step) * count)
                ]
                yield np.divmod(
                    np.union1d((first * count + second)[(first < second) & is_of_use], own), count
                )

        return pairs, chunks()

    def _measure(
        self, first: Array, second: Array, coast: Coast, coastal: Array, in_full: bool = False
    ) -> _Pairs:
        rules = self.rules
        direct = distance(self.places[first], self.places[second])
        in_full = in_full or rules.mixed_routes
        code = np.minimum(first, second) * len(self.names) + np.maximum(first, second)
        known = [
            np.isin(code, codes)
            for codes in (self._existing, self._existing_dc, self._neighbours, self._cabled)
        ]
        known[-1] |= ~known[0] & self._is_among_cables[first] & self._is_among_cables[second]
        enough = np.where(
            (coastal[first] & coastal[second]) | known[1] | in_full, np.inf, rules.max_sea_crossing
        )
        sea = coast.km_at_sea(self.vectors[:, first], self.vectors[:, second], direct, enough)
        length = np.maximum(direct * rules.detour_factor, rules.min_length)
        if not self._is_placed:
            length = self._corridor_lengths.reindex(code).to_numpy()
        share = np.minimum(sea / np.maximum(direct, 1e-9), 1)
        return _Pairs(first, second, length, sea, share, Routes.straight(len(first)), *known)

    def _routed(self, pairs: _Pairs, is_wanted: Array) -> _Pairs:
        if self._router is None or not is_wanted.any():
            return pairs
        found = self._router.routes(pairs.first[is_wanted], pairs.second[is_wanted])
        for own, values in zip(pairs.routes, found, strict=True):
            own[is_wanted] = values
        return replace(pairs, length=pairs.length * pairs.routes.length)

    def _priced_km(self, pairs: _Pairs, cable_ratio: Array | float, is_cabled: Array | bool) -> Array:
        """The km of free overhead line that cost as much as each route."""
        routes = pairs.routes
        cabled = routes.buried + routes.overhead * is_cabled
        return np.asarray(
            pairs.length / routes.length * (routes.overhead + routes.buried + (cable_ratio - 1) * cabled)
        )

    @staticmethod
    def _blocked(pairs: _Pairs) -> dict[str, Array]:
        """An existing corridor has its route already."""
        is_new = ~pairs.existing & ~pairs.existing_dc
        return {"avoid: no route keeps clear of the forbidden areas": is_new & pairs.routes.is_blocked}

    def _circuit_types(
        self, n: pypsa.Network, places: pd.DataFrame
    ) -> list[tuple[Mapping[str, float], Array]]:
        """Each type of AC circuit, with the sites that it may join."""
        rules = self.rules
        usual = {
            "capacity": rules.ac_capacity,
            "cost_per_km": rules.ac_cost_per_km,
            "reactance_per_km": rules.ac_reactance_per_km,
            "resistance_per_km": rules.ac_resistance_per_km,
            "max_length": rules.ac_max_length,
            "s_max_pu": rules.ac_s_max_pu,
        }
        main = usual
        if rules.voltages is None and has_standard_circuit(rules) and (margin := shared_margin(n)):
            main = usual | {"s_max_pu": max(margin, rules.ac_capacity / thermal_rating(rules))}
        levels = np.unique(self.voltage[~self.main]) if rules.voltages is None else ()
        if rules.voltages is None and self.voltages[0] > 1 and self.voltages[0] not in PAPER_VOLTAGES:
            own = circuit_for(n, Rules(), self.voltages[0], places) | {"max_length": rules.ac_max_length}
            main = own | {key: value for key, value in usual.items() if value != getattr(Rules, f"ac_{key}")}
        return [
            (main, self.main),
            *((circuit_for(n, rules, level, places), self.voltage == level) for level in levels),
            *(({**usual, **more}, self.voltage == more["v_nom"]) for more in rules.circuit_types),
        ]

    def _lower_ends(self, pairs: _Pairs) -> Array:
        """A line between two levels is reinforced like the lower one's."""
        return np.where(self.voltage[pairs.first] < self.voltage[pairs.second], pairs.first, pairs.second)

    def _needs_transformer(self, pairs: _Pairs) -> Array:
        return are_two_levels(self.voltage[pairs.first], self.voltage[pairs.second])

    def _ac_objections(self, pairs: _Pairs, circuit: Mapping[str, float], members: Array) -> dict[str, Array]:
        new = ~pairs.existing
        longest = circuit["max_length"]
        crossing = self.rules.max_sea_crossing
        lower = self._lower_ends(pairs)
        is_stray = pairs.existing & (self.rules.voltages is None)
        # At one site, a line between two levels stands for a transformer, and is reinforced as one.
        is_stray &= (pairs.length > max(SITE_KM, self.rules.min_length)) | ~self._needs_transformer(pairs)
        return {
            "voltages: the buses are not both at this circuit type's level": ~(
                (members[pairs.first] & members[pairs.second]) | (members[lower] & is_stray)
            ),
            "voltages: an AC corridor joins equal voltages": new
            & (self.voltage[pairs.first] != self.voltage[pairs.second]),
            f"ac_max_length: the route is not shorter than {longest:g} km": new
            & ~pairs.neighbours
            & (pairs.length >= longest),
            f"max_sea_crossing: more than {crossing:g} km lie at sea": new & (pairs.sea > crossing),
            "a hub at sea gets only cables": self._is_ac_hub[pairs.first] | self._is_ac_hub[pairs.second],
            **self._blocked(pairs),
        }

    def _hub_cables(self, pairs: _Pairs) -> tuple[str, dict[str, Array], dict[str, Array | float]]:
        """AC cables from a hub to the top level, or to another hub. One that lands needs a platform."""
        rules = self.rules
        circuit = self._types[0][0]
        hubs = 1 * self._is_ac_hub[pairs.first] + self._is_ac_hub[pairs.second]
        is_fit = self._is_ac_hub | self.main
        longest = rules.offshore_ac_max_length
        objections = {
            "voltages: a cable joins a hub to the top level, or to another hub": (hubs == 0)
            | ~(is_fit[pairs.first] & is_fit[pairs.second]),
            f"offshore_ac_max_length: the cable is not shorter than {longest:g} km": pairs.length >= longest,
            **self._blocked(pairs),
        }
        ohms = (
            pairs.length
            * np.where(self.main[pairs.first], 1, self.voltage[pairs.first] / self.voltages[0]) ** 2
        )
        cable = (rules.cable_cost_per_km or rules.ac_cost_per_km) * self._priced_km(pairs, 1.0, False)
        platform = (hubs == 1) * (rules.ac_platform_cost_per_mw or 0.0) * circuit["capacity"]
        bays = self._bay_cost[pairs.first] + self._bay_cost[pairs.second]
        return "ac", objections, self._ac_columns(circuit, ohms, cable + platform + bays)

    def _ac_columns(self, circuit: Mapping[str, float], ohms: Array, cost: Array) -> dict[str, Array | float]:
        """`ohms` are the km that count at the voltage of bus0."""
        return {
            "capacity": circuit["capacity"],
            "x": circuit["reactance_per_km"] * ohms,
            "r": circuit["resistance_per_km"] * ohms,
            "s_max_pu": circuit["s_max_pu"],
            "annual_cost": cost * self.rules.charge_rate,
        }

    @cached_property
    def _converter_cost(self) -> Array:
        """By site, with its bay and any platform."""
        rules = self.rules
        platform = self._is_dc_hub * (rules.dc_platform_cost_per_mw or 0.0) * rules.converter_capacity
        return np.asarray(rules.converter_cost + self._bay_cost + platform)

    @property
    def _paid_with_a_line(self) -> Array:
        """By site: the part of a converter's cost that each DC line which ends there pays instead.

        A breaker for each end of a line, less one for each converter, is none for a link from point to point.
        """
        rules = self.rules
        return (
            _IN_THE_LINE * self._converter_cost
            if rules.dc_point_to_point
            else rules.dc_breaker_cost + 0 * self.voltage
        )

    def _dc_objections(self, pairs: _Pairs, coastal: Array, submarine: bool) -> dict[str, Array]:
        """An existing link can be doubled wherever it runs."""
        rules = self.rules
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

    def _dc_route_objections(self, pairs: _Pairs, coastal: Array, submarine: bool) -> dict[str, Array]:
        rules = self.rules
        wet = pairs.sea > self.rules.max_sea_crossing
        objections = {
            "voltages: DC terminals are at the top level only": ~(
                self.has_dc[pairs.first] & self.has_dc[pairs.second]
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

    def _circuit_kinds(
        self, pairs: _Pairs, coastal: Array
    ) -> Iterator[tuple[str, dict[str, Array], dict[str, Array | float]]]:
        """Each kind of circuit, the rules' objections to it, and its columns."""
        rules = self.rules
        length = pairs.length
        # Impedances are in ohms at bus0, and a circuit between two levels needs a transformer too.
        is_mixed = self._needs_transformer(pairs)
        ohms = (
            length
            * np.where(is_mixed, self.voltage[pairs.first] / self.voltage[self._lower_ends(pairs)], 1) ** 2
        )
        bays = self._bay_cost[pairs.first] + self._bay_cost[pairs.second]
        route = self._priced_km(pairs, _ratio(rules.cable_cost_per_km, rules.ac_cost_per_km), pairs.cabled)
        for circuit, members in self._types:
            transformer = (
                is_mixed * rules.transformer_cost_per_mva * circuit["capacity"] / circuit["s_max_pu"]
            )
            columns = self._ac_columns(circuit, ohms, circuit["cost_per_km"] * route + transformer + bays)
            yield "ac", self._ac_objections(pairs, circuit, members), columns
        if self._is_ac_hub.any():
            yield self._hub_cables(pairs)
        at_ends = self._paid_with_a_line[pairs.first] + self._paid_with_a_line[pairs.second]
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

    def table(self, time_limit: float | None = None) -> pd.DataFrame:
        rules = self.rules
        count, chunks = self._pair_chunks(time_limit)
        transformers = self._transformers
        coast = Coast(self._shape, self.places, count)
        coastal = coast.near_sea(self.places, rules.coast_distance)
        names = ["length", "capacity", "x", "annual_cost", "r"]
        margins = [circuit["s_max_pu"] for circuit, _ in self._types]
        names += ["s_max_pu"] * any(
            m != 1 for m in [*margins, *(() if transformers is None else transformers.s_max_pu)]
        )
        names += ["efficiency"] * (rules.dc_loss_per_1000_km > 0 or rules.converter_efficiency < 1)
        names += ["phase_shift"] * bool(transformers is not None and transformers.phase_shift.any())
        rows = Rows(self.names, names + [_ROUTE] * (self._router is not None), count)
        texts = [pd.DataFrame({"crosses": [""], "route": [""]})]
        has_dc_lines = False
        for first, second in chunks:
            pairs = self._measure(first, second, coast, coastal)
            common = {"bus0": first, "bus1": second}
            if self._router is not None:  # no route is shorter than the straight line
                barred = (
                    np.any(list(own.values()), axis=0) for _, own, _ in self._circuit_kinds(pairs, coastal)
                )
                pairs = self._routed(pairs, ~np.all(list(barred), axis=0))
                common[_ROUTE] = sum(map(len, texts)) + np.arange(len(first))
                texts.append(pd.DataFrame({"crosses": pairs.routes.crosses, "route": pairs.routes.shape}))
            for kind, objections, columns in self._circuit_kinds(pairs, coastal):
                allowed = ~np.any(list(objections.values()), axis=0) & (self._is_placed or kind == "ac")
                rows.append(kind, allowed, {**common, "length": pairs.length, **columns})
                has_dc_lines |= kind != "ac" and allowed.any()
        sites = np.arange(len(self.names))
        converter = {
            "length": 0.0,
            "capacity": rules.converter_capacity,
            "efficiency": 1.0 if rules.dc_point_to_point else rules.converter_efficiency,
            "annual_cost": (self._converter_cost - self._paid_with_a_line) * rules.charge_rate,
            _ROUTE: 0,
        }
        has_dc = self.has_dc | np.isin(sites, np.divmod(self._existing_dc, len(sites)))
        rows.append("converter", has_dc & has_dc_lines, {"bus0": sites, "bus1": sites, **converter})
        if transformers is not None:
            ends = {end: self.names.get_indexer(transformers[end]) for end in ("bus0", "bus1")}
            rows.append(
                "transformer", np.ones(len(transformers), dtype=bool), {**transformers, **ends, _ROUTE: 0}
            )
        table = rows.frame()
        if self._router is None:
            return table
        own = pd.concat(texts).iloc[table.pop(_ROUTE).astype(int)]
        return table.assign(**{name: own[name].astype(str).to_numpy() for name in ROUTE_TEXTS})

    def usual_circuits(self, bus0: pd.Series, bus1: pd.Series, lengths: Array) -> dict[str, pd.DataFrame]:
        """The circuits, by kind, that the rules would put between these buses, wherever they are.

        A length may be NaN.
        """
        first, second = (self.names.get_indexer(end) for end in (bus0, bus1))
        coast = Coast(self._shape, self.places, 0)
        everywhere = np.ones(len(self.names), dtype=bool)
        pairs = self._measure(first, second, coast, everywhere, in_full=True)
        pairs = self._routed(pairs, np.isnan(lengths))
        pairs.length = np.where(np.isnan(lengths), pairs.length, lengths)
        route = {"length": pairs.length, "sea": pairs.sea, "sea_share": pairs.sea_share}
        route |= {"crosses": pairs.routes.crosses, "route": pairs.routes.shape}
        *ac, dc, submarine = (
            pd.DataFrame(route | own) for _, _, own in self._circuit_kinds(pairs, everywhere)
        )
        own_type = np.argmax([members[self._lower_ends(pairs)] for _, members in self._types], axis=0)
        own_type[self._is_ac_hub[first] | self._is_ac_hub[second]] = len(self._types)
        chosen = pd.concat([rows[own_type == number] for number, rows in enumerate(ac)]).sort_index()
        return {"ac": chosen, "dc": dc, "dc_submarine": submarine}

    def objections(self, bus0: str, bus1: str) -> dict[str, str]:
        """The first rule that excludes each kind of circuit between two buses; allowed kinds are left out."""
        ends = self.names.get_indexer([bus0, bus1])
        if ends.min() < 0:
            bus = (bus0, bus1)[ends.argmin()]
            rule = "voltages" if self.rules.buses is None else "buses or voltages"
            return dict.fromkeys(KINDS[:3], f"{rule}: {bus!r} is not among the AC buses that take part")
        coast = Coast(self._shape, self.places, 0)
        coastal = np.zeros(len(self.names), dtype=bool)
        coastal[ends] = coast.near_sea(self.places[ends], self.rules.coast_distance)
        if not self._is_placed:
            return dict.fromkeys(
                KINDS[:3], "the buses have no coordinates, so only today's lines are doubled"
            )
        pair = self._measure(ends.min(keepdims=True), ends.max(keepdims=True), coast, coastal, in_full=True)
        pair = self._routed(pair, np.ones(1, dtype=bool))
        route = f" (route: {pair.length[0]:.0f} km, {pair.sea[0]:.0f} km at sea)"
        reasons: dict[str, list[str]] = {}
        for kind, objections, _ in self._circuit_kinds(pair, coastal):
            reasons.setdefault(kind, []).append(
                next((rule + route for rule, hit in objections.items() if hit[0]), "")
            )
        # Of several circuit types, tell about one that is made for these buses' voltage.
        return {
            kind: min(found, key=lambda text: text.startswith(("voltages", "a hub")))
            for kind, found in reasons.items()
            if all(found)
        }


def common_columns(table: pd.DataFrame, rules: Rules) -> dict[str, object]:
    """What the rules say of all rows alike, where that is not what an empty cell means."""
    columns: dict[str, object] = {
        name: getattr(rules, name)
        for name in ("lifetime", "charge_rate")
        if getattr(rules, name) != OPTIONAL[name]
    }
    if rules.max_new_bays is not None:
        columns |= dict.fromkeys(("max_bays0", "max_bays1"), float(rules.max_new_bays))
    if rules.lead_times:
        columns["lead_time"] = table.kind.astype(str).map(rules.lead_times).fillna(0.0).astype(float)
    return columns


def derive_table(n: pypsa.Network, rules: Rules, time_limit: float | None = None) -> pd.DataFrame:
    """List all that the rules allow to be built, unless that would use up a search's `time_limit`."""
    if not isinstance(rules, Rules):
        raise InputError(f"rules must be a pypsa_tepreduce.Rules, not {type(rules).__name__}.")
    table = Sites(n, rules).table(time_limit)
    if rules.upgrades or rules.phase_shifters or rules.dynamic_ratings:
        table = pd.concat([table, measure_rows(n, rules)], ignore_index=True)
    if table.empty:
        raise InputError(
            "There are no candidates: no pair of buses meets the rules. "
            "Raise ac_max_length, check the coordinates x and y "
            "and voltages, or use Rules.clustered(n) for a clustered network."
        )
    return table.assign(**common_columns(table, rules))
