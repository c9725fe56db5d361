"""The buses that get derived candidates, and the pairs of them with their routes."""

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
from .routes import Router, Routes
from .rules import PAPER_VOLTAGES, Rules, has_standard_circuit, thermal_rating

MOST_PAIRS = 60_000_000  # 10,000 buses have 50 million
_PAIRS_PER_SECOND = 100_000  # of a time limit, so that deriving leaves most of it to the search
_FEW_PAIRS = 3_000_000  # these are derived under any limit
_MOST_ROUTED_PAIRS = 2_000_000
_CHUNK = 200_000


@dataclass
class Pairs:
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
    """The buses that take part."""

    def __init__(self, n: pypsa.Network, rules: Rules, has_places: bool = True) -> None:
        """Without coordinates, or if `has_places` is false, only today's corridors get candidates."""
        self.rules = rules
        self._n = n
        buses = ac_buses(n)
        self.is_placed = has_places and bool(buses[["x", "y"]].astype(float).ne(0).any(axis=None))
        if rules.buses is not None:
            unknown = pd.Index(rules.buses).difference(buses.index)
            if len(unknown):
                raise InputError(
                    f"Rules.buses: {listing(unknown)} is not an AC bus of the network. "
                    "Use names from n.buses."
                )
            buses = buses[buses.index.isin(rules.buses)]
        if self.is_placed and len(forgotten := buses.index.intersection(unplaced(n))):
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
        self.shape = land_shape(rules.land, n.crs)
        hubs = hubs_among(n, buses, rules, self.shape) if self.is_placed else buses.index[:0]
        if rules.voltages is not None:
            levels = [*self.voltages, *(kind["v_nom"] for kind in rules.circuit_types)]
            buses = buses[buses.v_nom.isin(levels) | buses.index.isin(hubs)]
        self.is_ac_hub = buses.index.isin(hubs) & (rules.ac_platform_cost_per_mw is not None)
        self.is_dc_hub = buses.index.isin(hubs) & (rules.dc_platform_cost_per_mw is not None)
        self.names = buses.index
        self.voltage = buses.v_nom.to_numpy()
        self.main = np.isin(self.voltage, self.voltages)
        self.has_dc = self.main | ((self.voltage > max(self.voltages)) & (rules.voltages is None))
        self.has_dc |= self.is_dc_hub
        places = locate(n, self.names) if self.is_placed else pd.DataFrame(0.0, self.names, ["x", "y"])
        self.places = places.to_numpy()
        self.types = self._circuit_types(n, places)
        self.transformers = None
        if rules.voltages is None:
            capacity = {
                level: circuit["capacity"] for circuit, at in self.types[::-1] for level in self.voltage[at]
            }
            self.transformers = transformer_rows(n, rules, places, pd.Series(capacity))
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
        self.bay_cost = bay_cost(rules, self.voltage)
        linked = np.array(dc_corridors(n) if rules.voltages is None else [], dtype=object).reshape(-1, 2)
        self.existing_dc = self._codes(*(self.names.get_indexer(end) for end in linked.T))
        self._neighbours = (
            self._find_neighbours() if rules.neighbours and self.is_placed else np.zeros(0, dtype=int)
        )
        self.router = None
        if rules.avoid is not None or rules.land_cover is not None:
            places = locate(n, self.names)  # without coordinates, it says what is missing
            self.router = Router(read_areas(rules.avoid, n.crs), rules, places.to_numpy(), self.shape)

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

    def pair_chunks(self, time_limit: float | None) -> tuple[int, Iterator[tuple[Array, Array]]]:
        rules = self.rules
        count = len(self.names)
        if not self.is_placed:
            log.warning("The buses have no coordinates, so only today's corridors get candidates.")
            return len(self._existing), iter([np.divmod(self._existing, count)])
        ac_reach = np.max([circuit["max_length"] * members for circuit, members in self.types], axis=0)
        ac_reach = np.maximum(ac_reach, rules.offshore_ac_max_length * self.is_ac_hub.any())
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
        if self.router is not None and pairs > _MOST_ROUTED_PAIRS:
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
            always = np.unique(np.concatenate([self._existing, self.existing_dc, self._neighbours]))
            step = max(_CHUNK // int(near.max()), 1)
            for start in range(0, count, step):
                rows = np.arange(start, min(start + step, count))
                found = tree.query_ball_point(self.vectors.T[rows], chord[rows], return_sorted=True)
                first = np.repeat(rows, [len(part) for part in found])
                second = np.concatenate(found).astype(int)
                is_of_use = (self.voltage[first] == self.voltage[second]) | (
                    self.has_dc[first] & self.has_dc[second]
                )
                is_of_use |= self.is_ac_hub[first] | self.is_ac_hub[second]
                own = always[
                    np.searchsorted(always, start * count) : np.searchsorted(always, (start + step) * count)
                ]
                yield np.divmod(
                    np.union1d((first * count + second)[(first < second) & is_of_use], own), count
                )

        return pairs, chunks()

    def measure(
        self, first: Array, second: Array, coast: Coast, coastal: Array, in_full: bool = False
    ) -> Pairs:
        rules = self.rules
        direct = distance(self.places[first], self.places[second])
        in_full = in_full or rules.mixed_routes
        code = np.minimum(first, second) * len(self.names) + np.maximum(first, second)
        known = [
            np.isin(code, codes)
            for codes in (self._existing, self.existing_dc, self._neighbours, self._cabled)
        ]
        known[-1] |= ~known[0] & self._is_among_cables[first] & self._is_among_cables[second]
        enough = np.where(
            (coastal[first] & coastal[second]) | known[1] | in_full, np.inf, rules.max_sea_crossing
        )
        sea = coast.km_at_sea(self.vectors[:, first], self.vectors[:, second], direct, enough)
        length = np.maximum(direct * rules.detour_factor, rules.min_length)
        if not self.is_placed:
            length = self._corridor_lengths.reindex(code).to_numpy()
        share = np.minimum(sea / np.maximum(direct, 1e-9), 1)
        return Pairs(first, second, length, sea, share, Routes.straight(len(first)), *known)

    def routed(self, pairs: Pairs, is_wanted: Array) -> Pairs:
        if self.router is None or not is_wanted.any():
            return pairs
        found = self.router.routes(pairs.first[is_wanted], pairs.second[is_wanted])
        for own, values in zip(pairs.routes, found, strict=True):
            own[is_wanted] = values
        return replace(pairs, length=pairs.length * pairs.routes.length)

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

    def lower_ends(self, pairs: Pairs) -> Array:
        """A line between two levels is reinforced like the lower one's."""
        return np.where(self.voltage[pairs.first] < self.voltage[pairs.second], pairs.first, pairs.second)
