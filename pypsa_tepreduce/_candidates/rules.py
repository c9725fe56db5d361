"""The rules and costs from which candidates are derived."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pypsa

from .._common.files import PathLike
from .._common.messages import InputError, log
from .._common.options import refuse_unknown, require_flag, require_number
from .clustered import STANDARD_RATING, calibrate, sign_of_clustering
from .costs import CostTable
from .own_costs import own_costs
from .sheets import naming_file
from .table import KINDS

PAPER_VOLTAGES = (380.0, 400.0)
_TYPE_KEYS = ("v_nom", "capacity", "cost_per_km", "reactance_per_km")
_OPTIONAL_TYPE_KEYS = ("resistance_per_km", "max_length", "s_max_pu")
_POSITIVE = ("ac_capacity", "dc_capacity", "submarine_capacity", "converter_capacity", "ac_reactance_per_km")
# technology-data for 2030, after the Danish Energy Agency (2025), is per MW of the thermal rating.
_AC_LINE_PER_MW_KM = 750.0
_AC_CABLE_PER_MW_KM = 4510.0
_BAYS: dict[float, float] = {20: 0.1e6, 110: 1e6, 220: 2.2e6, 380: 4e6, 500: 5.3e6}
_PAPER = {
    "voltages": PAPER_VOLTAGES,
    "ac_cost_per_km": 1.21e6,
    "dc_cost_per_km": 0.44e6,
    "submarine_cost_per_km": 1.36e6,
    "converter_cost": 75.75e6,
    "cable_cost_per_km": None,
    "bay_costs": None,
    "detour_factor": 1.0,
    "dc_loss_per_1000_km": 0.0,
    "converter_efficiency": 1.0,
    "dc_cable_cost_per_km": None,
    "ac_platform_cost_per_mw": None,
    "dc_platform_cost_per_mw": None,
}
_NEP = {
    "dc_cable_cost_per_km": 3.5e6,
    "dc_breaker_cost": 30e6,
    "detour_factor": 1.0,
    "ac_cost_per_km": 4.5e6 / 2,  # the source prices routes of two circuits
    "cable_cost_per_km": 16e6 / 2,
    "dc_cost_per_km": 3.5e6,
    "submarine_cost_per_km": 3.5e6,
    "converter_cost": 300e6,
    "transformer_cost_per_mva": 8.5e6 / 600,
    "bay_costs": {220: 2.5e6, 380: 4e6},
    "max_new_bays": 4,
    "cost_basis": "Germany's grid development plan NEP 2037/2045 (2023), and assumed bays",
}
_SHARES = ("ac_s_max_pu", "converter_efficiency", "min_sea_share")


@dataclass(frozen=True, kw_only=True)
class Rules:
    """Which corridors may be built, and at what cost. The defaults have the paper's limits and today's costs.

    Lengths are in km and capacities in usable MW. Costs are overnight costs of one circuit.

    Parameters
    ----------
    ac_max_length : float, default 200
        New AC corridors are shorter.
    ac_cost_per_km, ac_capacity : float, default 1.275e6 and 1020
        Of an AC circuit at 380 or 400 kV.
    ac_reactance_per_km, ac_resistance_per_km : float, default 0.246 and 0.03
        In ohms. They are those of PyPSA's 380 kV four-bundle type, as the paper gives none.
    ac_s_max_pu : float, default 1
        The margin that `ac_capacity` already includes. The default circuit takes one that all lines share.
    circuit_types : list of dict, optional
        Further AC types, each with `v_nom`, `capacity`, `cost_per_km` and `reactance_per_km`, and
        optionally `resistance_per_km`, `max_length` and `s_max_pu`.
    ac_only : bool, default False
        No DC lines or converters.
    dc_min_length, dc_max_length : float, default 200 and unlimited
        The minimum holds for routes over land.
    dc_cost_per_km, dc_capacity : float, default 0.6e6 and 1000
        Of a DC line over land.
    dc_loss_per_1000_km : float, default 0.023
        As a share of the flow.
    dc_point_to_point : bool, default False
        Each DC line has its own two converters, whose cost and losses are in its row.
    dc_breaker_cost : float, default 0
        What a meshed DC grid pays for each end of a line beyond its converters.
    submarine_cost_per_km, submarine_capacity : float, default 3.22e6 and 1000
        Of a DC cable at sea.
    converter_cost, converter_capacity, converter_efficiency : float, default 320e6, 1000 and 0.99
        Of one converter. A DC line needs one at each end.
    transformer_cost_per_mva : float, default 13330
        Of its nominal rating.
    transformer_unit_mva : float, default 600
        The rating of a new transformer, where the network's own is larger and so stands for several.
    bay_costs : dict or None
        The cost of a switchgear bay by kV, by default 4e6 at 380 kV. The nearest level counts. An AC
        circuit or a transformer needs a bay at each end, and a converter needs one.
    max_new_bays : int, optional
        The most bays that a plan may add at any one bus.
    cable_cost_per_km : float or None, default 7.667e6
        Of an underground AC circuit at 380 or 400 kV. With it, a corridor whose lines are all `underground`
        is reinforced by cable.
    dc_cable_cost_per_km : float or None, default 4.07e6
        Of a DC line, where an area forces it underground.
    ac_platform_cost_per_mw, dc_platform_cost_per_mw : float or None, default 850e3 and 430e3
        Of a platform at a hub, which is a bus at sea. The second comes on top of the converter. With None,
        such a bus is like any other for that kind.
    offshore_ac_max_length : float, default 100
        AC cables from a hub are shorter.
    avoid : geopandas object, shapely geometry or path, optional
        Areas that no route may cross, unless they have a `cost_factor` or a true `cable`.
    land_cover : path, optional
        A raster of cost factors, or of the classes in `land_cover_factors`.
    land_cover_factors : dict, optional
        By class: a cost factor, `math.inf` to forbid it, or "cable".
    charge_rate : float, default 0.0739
        The share of the overnight cost that is paid each year.
    lifetime : float, default 40
        Years in service, with investment periods.
    detour_factor, min_length : float, default 1.25 and 1
        A route is the geodesic times the factor, and at least the minimum.
    voltages : list of float, optional
        If named, only these levels take part, with the `ac_` circuit and no transformers.
    buses : list of str, optional
        If named, only these take part.
    neighbours : bool, default False
        Allow AC of any length between neighbours in the Delaunay triangulation.
    land : shapely geometry, geopandas object or path, optional
        In place of the built-in coastline. Without a CRS it is in the network's, and rows of type
        `offshore` are ignored, so `n.shapes` will do.
    max_sea_crossing : float, default 10
        A route over land has at most this many km at sea.
    coast_distance, min_sea_share : float, default 20 and 0.8
        A submarine route has both ends this near the sea, and this share at sea.
    mixed_routes : bool, default False
        Allow any DC route, priced by its share under water.
    upgrades : bool, default False
        Offer to restring each existing line that is not `underground`.
    upgrade_share, upgrade_cost_per_km : float, default 0.5 and 0.2e6
        The share of its usable rating that a line gains, and the cost for each of its circuits. Below
        300 kV, it is three quarters of that.
    upgrade_bay_share : float, default 0.25
        The share of a new bay's cost that each end of a restrung circuit pays.
    dynamic_ratings : bool, default False
        Offer a dynamic rating, and no other upgrade, on each line in `n.lines_t["dynamic_gain"]`.
        New circuits beside such a line follow its series.
    dynamic_rating_cost_per_km : float, default 10e3
        Of its sensors.
    phase_shifters : bool, default False
        Offer a phase shifter in each existing line.
    phase_shifter_max_angle, phase_shifter_cost_per_mva : float, default 10 and 13330
        Its range in degrees, and its cost for the line's nominal rating.
    lead_times : dict, optional
        In a study: the years from the decision to service, by kind, such as `{"ac": 8, "upgrade": 3}`.
    cost_basis : str, optional
        Where the costs are from, for the report.

    Examples
    --------
    >>> import pypsa_tepreduce as tep
    >>> tep.Rules(ac_max_length=250, detour_factor=1.2).ac_capacity
    1020.0
    """

    ac_max_length: float = 200.0
    ac_cost_per_km: float = _AC_LINE_PER_MW_KM * STANDARD_RATING
    ac_capacity: float = 1020.0
    ac_reactance_per_km: float = 0.246
    ac_resistance_per_km: float = 0.03
    ac_s_max_pu: float = 1.0
    circuit_types: Sequence[Mapping[str, float]] = ()

    ac_only: bool = False
    dc_min_length: float = 200.0
    dc_max_length: float = math.inf
    dc_cost_per_km: float = 0.6e6
    dc_capacity: float = 1000.0
    dc_loss_per_1000_km: float = 0.023
    dc_point_to_point: bool = False
    dc_breaker_cost: float = 0.0
    submarine_cost_per_km: float = 3.22e6
    submarine_capacity: float = 1000.0
    converter_cost: float = 320e6
    converter_capacity: float = 1000.0
    converter_efficiency: float = 0.99
    transformer_cost_per_mva: float = 13_330.0
    transformer_unit_mva: float = 600.0
    bay_costs: Mapping[float, float] | None = dataclasses.field(default_factory=_BAYS.copy, hash=False)
    max_new_bays: int | None = None
    cable_cost_per_km: float | None = _AC_CABLE_PER_MW_KM * STANDARD_RATING

    dc_cable_cost_per_km: float | None = 4.07e6
    ac_platform_cost_per_mw: float | None = 850e3
    dc_platform_cost_per_mw: float | None = 430e3
    offshore_ac_max_length: float = 100.0

    avoid: Any = dataclasses.field(default=None, compare=False)
    land_cover: Any = None
    land_cover_factors: Mapping[int, float | str] | None = dataclasses.field(default=None, hash=False)

    charge_rate: float = 0.0739
    lifetime: float = 40.0
    detour_factor: float = 1.25
    min_length: float = 1.0

    voltages: Sequence[float] | None = None
    buses: Sequence[str] | None = None
    neighbours: bool = False

    land: Any = None
    max_sea_crossing: float = 10.0
    coast_distance: float = 20.0
    min_sea_share: float = 0.8
    mixed_routes: bool = False

    upgrades: bool = False
    upgrade_share: float = 0.5
    upgrade_cost_per_km: float = 0.2e6
    upgrade_bay_share: float = 0.25
    dynamic_ratings: bool = False
    dynamic_rating_cost_per_km: float = 10e3
    phase_shifters: bool = False
    phase_shifter_max_angle: float = 10.0
    phase_shifter_cost_per_mva: float = 13_330.0

    lead_times: Mapping[str, float] | None = dataclasses.field(default=None, hash=False)
    cost_basis: str = ""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            name = field.name
            value = getattr(self, field.name)
            if field.type == "bool":
                require_flag(f"Rules.{name}", value)
            elif field.type == "str" and not isinstance(value, str):
                raise InputError(f"Rules.{name} must be text, not {value!r}.")
            elif field.type == "float":
                positive = name in (
                    *_POSITIVE,
                    *_SHARES,
                    "min_length",
                    "lifetime",
                    "transformer_unit_mva",
                    "upgrade_share",
                    "phase_shifter_max_angle",
                )
                require_number(f"Rules.{name}", value, float(name == "detour_factor"), strictly=positive)
                if name in _SHARES and value > 1:
                    raise InputError(f"Rules.{name} is a share and cannot exceed 1, but is {value!r}.")
        for name in ("voltages", "buses", "circuit_types"):
            value = getattr(self, name)
            if value is None and name != "circuit_types":
                continue
            if isinstance(value, str | Mapping) or not hasattr(value, "__iter__"):
                raise InputError(f"Rules.{name} must be a list, not {value!r}.")
            object.__setattr__(self, name, tuple(map(str, value) if name == "buses" else value))
        if not isinstance(self.lead_times, Mapping | None):
            raise InputError(f"Rules.lead_times must map kinds to years, not {self.lead_times!r}.")
        for kind, years in (self.lead_times or {}).items():
            refuse_unknown([kind], KINDS, "kind in Rules.lead_times")
            require_number(f"The lead time of {kind}", years)
        self._check_equipment()
        self._check_land_cover()
        for voltage in self.voltages or ():
            require_number("Each of Rules.voltages", voltage, strictly=True)
        for circuit in self.circuit_types:
            if not isinstance(circuit, Mapping):
                raise InputError(
                    f"Each of Rules.circuit_types must be a mapping with {', '.join(_TYPE_KEYS)}."
                )
            refuse_unknown(circuit, _TYPE_KEYS + _OPTIONAL_TYPE_KEYS, "key in Rules.circuit_types")
            for key in dict.fromkeys([*_TYPE_KEYS, *circuit]):
                require_number(f"{key} in Rules.circuit_types", circuit.get(key))

    def _check_equipment(self) -> None:
        if self.max_new_bays is not None:
            require_number("Rules.max_new_bays", self.max_new_bays, whole=True)
        for field in dataclasses.fields(self):
            if field.type == "float | None" and getattr(self, field.name) is not None:
                require_number(f"Rules.{field.name}", getattr(self, field.name))
        if self.dc_breaker_cost >= self.converter_cost > 0:
            raise InputError("Rules.dc_breaker_cost must be below converter_cost. Lower it, or pass 0.")
        if not isinstance(self.bay_costs, Mapping | None):
            raise InputError(f"Rules.bay_costs must map kV to a cost, not {self.bay_costs!r}.")
        costs = {}
        for voltage, cost in (self.bay_costs or {}).items():
            with contextlib.suppress(ValueError, TypeError):  # JSON has only text for keys
                voltage = float(voltage)
            require_number("Each voltage in Rules.bay_costs", voltage, strictly=True)
            require_number(f"The cost of a bay at {voltage:g} kV", cost)
            costs[voltage] = cost
        object.__setattr__(self, "bay_costs", costs or None)

    def _check_land_cover(self) -> None:
        if self.land_cover_factors is None:
            return
        if self.land_cover is None or not isinstance(self.land_cover_factors, Mapping):
            raise InputError("Rules.land_cover_factors must map the classes of a land_cover to factors.")
        for own, factor in self.land_cover_factors.items():
            require_number("Each class in Rules.land_cover_factors", int(own) if str(own).isdigit() else own)
            if factor != "cable":
                require_number(f"The factor of the land cover {own}, unless it is 'cable',", factor, 1)
        object.__setattr__(
            self, "land_cover_factors", {int(k): v for k, v in self.land_cover_factors.items()}
        )

    @classmethod
    def nep(cls, **overrides: Any) -> Rules:
        """Whole costs in euros, after Germany's grid development plan (NEP): with bays, units and cables.

        The manual's page on candidates gives the source of each figure.

        Parameters
        ----------
        **overrides
            Other values for any field.

        Returns
        -------
        Rules
            For `rules=`.

        Examples
        --------
        >>> import pypsa_tepreduce as tep
        >>> tep.Rules.nep(max_new_bays=2).cable_cost_per_km
        8000000.0
        """
        return rules_from(_NEP | overrides)

    @classmethod
    def paper(cls, **overrides: Any) -> Rules:
        """Exactly the paper's Table I: its costs, one circuit type at 380 and 400 kV, and no transformers.

        Parameters
        ----------
        **overrides
            Other values for any field.

        Returns
        -------
        Rules
            For `rules=`.

        Examples
        --------
        >>> import pypsa_tepreduce as tep
        >>> tep.Rules.paper(ac_only=True).voltages
        (380.0, 400.0)
        """
        return rules_from(_PAPER | overrides)

    @classmethod
    def clustered(cls, network: pypsa.Network, **overrides: Any) -> Rules:
        """Rules for a clustered network such as PyPSA-Eur's, with its own line type, margin and costs.

        Parameters
        ----------
        network : pypsa.Network
            From which they are read.
        **overrides
            Other values for any field.

        Returns
        -------
        Rules
            For `rules=`.

        Examples
        --------
        >>> import pypsa_tepreduce as tep
        >>> tep.Rules.clustered(tep.example("north-sea-congested")[0]).neighbours
        True
        """
        # The middle of a region may lie at sea.
        grid = calibrate(network) | dict.fromkeys(("ac_platform_cost_per_mw", "dc_platform_cost_per_mw"))
        rules = _at_own_costs(network, grid | overrides)
        # A line between regions stands for many, and the network's cost per km is all that it pays.
        has_own_costs = rules.cost_basis != overrides.get("cost_basis", "")
        return rules_from(vars(rules) | ({"bay_costs": None} if has_own_costs else {}) | overrides)

    @classmethod
    def from_costs(
        cls,
        path: PathLike,
        *,
        underground: bool = False,
        discount_rate: float | None = None,
        base: Rules | None = None,
        **overrides: Any,
    ) -> Rules:
        """Rules with the costs of AC lines, DC lines and converters that PyPSA-Eur's `costs.csv` has.

        Each annual cost is the investment times its own annuity and fixed costs. `charge_rate` and `lifetime`
        become those of AC lines, and the other overnight costs are scaled to match.

        Parameters
        ----------
        path : path
            In the format of technology-data, or as PyPSA-Eur has processed it.
        underground : bool, default False
            Price DC over land as 'HVDC underground', and not as 'HVDC overhead'.
        discount_rate : float, optional
            By default the file's, or else PyPSA-Eur's 0.07.
        base : Rules, optional
            All that is not a cost, such as from `Rules.clustered(n)`.
        **overrides
            Other values for any field.

        Returns
        -------
        Rules
            For `rules=`.

        Examples
        --------
        >>> import pypsa_tepreduce as tep
        >>> rules = tep.Rules.from_costs("costs_2030.csv", underground=True)  # doctest: +SKIP
        """
        require_flag("underground", underground)
        require_number("discount_rate", discount_rate or 0)
        if (discount_rate or 0) >= 1:
            raise InputError(f"discount_rate is a share, such as 0.07, and cannot be {discount_rate!r}.")
        rules = rules_from(vars(base or cls()) | overrides)
        over_land = "HVDC underground" if underground else "HVDC overhead"
        megawatts = {
            "ac_cost_per_km": ("HVAC overhead", thermal_rating(rules)),
            "dc_cost_per_km": (over_land, rules.dc_capacity),
            "submarine_cost_per_km": ("HVDC submarine", rules.submarine_capacity),
            "converter_cost": ("HVDC inverter pair", rules.converter_capacity / 2),
        }
        with naming_file(path):
            costs = CostTable(path, discount_rate)
            rate = costs.charge_rate("HVAC overhead")
            found = {
                name: costs.annual_cost(technology, name.endswith("km")) * size / rate
                for name, (technology, size) in megawatts.items()
            }
            interest = costs.discount_rate("HVAC overhead")
            basis = f"{Path(path).name}, with {over_land} and a discount rate of {100 * interest:.3g}%"
            found |= {"charge_rate": rate, "lifetime": costs.lifetime("HVAC overhead")}
        return rules_from(vars(rules) | found | {"cost_basis": basis} | overrides)


def rules_from(values: Mapping[str, Any]) -> Rules:
    refuse_unknown(values, [field.name for field in dataclasses.fields(Rules)], "rule")
    return Rules(**values)


def has_standard_circuit(rules: Rules) -> bool:
    return rules.ac_capacity == Rules.ac_capacity and rules.ac_s_max_pu == Rules.ac_s_max_pu


def thermal_rating(rules: Rules) -> float:
    """The MVA of an AC circuit, to which costs per MW refer."""
    return STANDARD_RATING if has_standard_circuit(rules) else rules.ac_capacity / rules.ac_s_max_pu


def _at_own_costs(n: pypsa.Network, fields: Mapping[str, Any]) -> Rules:
    """The network's prices replace the default costs, but none among these `fields`."""
    rules = rules_from(fields)
    defaults = {name: value for name, value in vars(Rules()).items() if "cost" in name}
    rating = None if has_standard_circuit(rules) else thermal_rating(rules)
    costs = own_costs(n, rules_from(vars(rules) | defaults), rating)
    if costs and any(name in defaults and fields[name] is not None for name in fields):
        costs["cost_basis"] += ", but for those of your rules"
    return rules_from({**costs, **fields})


def fitting_rules(n: pypsa.Network, **overrides: Any) -> Rules:
    """The rules for a user who has named none."""
    if not (sign := sign_of_clustering(n, Rules.ac_max_length)):
        return _at_own_costs(n, overrides)
    log.warning(
        "This network looks clustered, as %s, so its candidates come from Rules.clustered. "
        "Pass rules=Rules() for those of substations.",
        sign,
    )
    return Rules.clustered(n, **overrides)


def cost_source(rules: Rules) -> str:
    def costs_of(own: Rules) -> list[object]:
        return [value for name, value in vars(own).items() if "cost" in name or name == "charge_rate"]

    sources = {
        "the defaults, from the Danish Energy Agency (2025), with bays": Rules(),
        "Ploussard, Olmos and Ramos (2020)": Rules.paper(),
    }
    known = (source for source, own in sources.items() if costs_of(own) == costs_of(rules))
    return rules.cost_basis or next(known, "your rules")


def describe_costs(rules: Rules) -> str:
    """The rules' costs per MW and year, so that a reader can compare them with their own."""
    lines = {
        "AC": rules.ac_cost_per_km / thermal_rating(rules),
        "DC": rules.dc_cost_per_km / rules.dc_capacity,
        "submarine DC": rules.submarine_cost_per_km / rules.submarine_capacity,
    }
    per_km = ", ".join(f"{name} {cost * rules.charge_rate:,.0f}" for name, cost in lines.items())
    pair = 2 * rules.converter_cost / rules.converter_capacity * rules.charge_rate
    return f"{cost_source(rules)}. Per MW and year: {per_km} per km, and {pair:,.0f} for a pair of converters"
