"""Seeded studies with plants and timed rows, and their optimum from a textbook LP for every timed plan."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
from grids import random_grid
from reference import VALUE_OF_LOST_LOAD, _Sheet

import pypsa_tepreduce as tep

RATE = 0.05
SHARES = {"calm": 0.6, "windy": 0.4}


@dataclass
class Setting:
    """Arrays are by study year, scenario and snapshot. The scenarios are weather, or futures."""

    grid: pypsa.Network
    table: pd.DataFrame
    years: tuple
    last_year: int
    loads: np.ndarray
    wind: np.ndarray
    wind_prices: tuple | None  # by study year
    wind_lifetime: float
    budget: object = None
    adapt_from: int | None = None

    def weight(self, first, end):
        return sum((1 + RATE) ** (self.years[0] - year) for year in range(first, end))

    def case(self, step, scenario, hours=8760.0):
        n = self.grid.copy()
        n.snapshot_weightings.loc[:, :] = hours / len(n.snapshots)
        n.loads_t["p_set"] = pd.DataFrame(self.loads[step, scenario], n.snapshots, n.loads.index)
        if self.wind_prices:
            sizing = {"p_nom_extendable": True, "capital_cost": self.wind_prices[step] * hours / 8760}
            n.add(
                "Generator",
                "wind",
                bus="b1",
                p_max_pu=self.wind[step, scenario],
                lifetime=self.wind_lifetime,
                **sizing,
            )
        return n

    def study(self):
        """One scenario has a day's hours, and still stands for its years."""
        label = "weather" if self.adapt_from is None else "future"
        cases = [
            {
                "network": self.case(step, place, (8760.0, 24.0)[place]),
                "year": year,
                label: name,
                "probability": share,
            }
            for step, year in enumerate(self.years)
            for place, (name, share) in enumerate(SHARES.items())
        ]
        return tep.Study(pd.DataFrame(cases), discount_rate=RATE, last_year=self.last_year)

    def network(self):
        """The same problem with investment periods and scenarios."""
        n = self.grid.copy()
        n.loads_t["p_set"] = n.loads_t.p_set.iloc[:, :0]
        n.investment_periods = list(self.years)
        n.snapshot_weightings.loc[:, :] = 8760 / len(self.grid.snapshots)
        ends = [*self.years[1:], self.last_year + 1]
        n.investment_period_weightings["objective"] = list(map(self.weight, self.years, ends))
        names = [f"wind {year}" for year in self.years] if self.wind_prices else []
        for name, year, price in zip(names, self.years, self.wind_prices or (), strict=False):
            timing = {"build_year": year, "lifetime": self.wind_lifetime}
            n.add("Generator", name, bus="b1", p_nom_extendable=True, capital_cost=price, **timing)
        loads = n.loads.index
        n.set_scenarios(SHARES)

        def by_scenario(values, columns):
            frames = [pd.DataFrame(np.vstack(values[:, place]), n.snapshots, columns) for place in range(2)]
            return pd.concat(frames, axis=1, keys=SHARES, names=["scenario", "name"])

        n.loads_t["p_set"] = by_scenario(self.loads, loads)
        if names:
            n.generators_t["p_max_pu"] = by_scenario(np.repeat(self.wind[..., None], len(names), -1), names)
        return n

    def price(self, row, year):
        later = [name for name in row.index if name.startswith("annual_cost_") and int(name[-4:]) <= year]
        return row[later[-1]] if later else row.annual_cost

    def is_allowed(self, timing):
        rows = [row for _, row in self.table.iterrows()]
        built = [(row, year) for row, year in zip(rows, timing, strict=True) if year]
        for row, year in zip(rows, timing, strict=True):
            if row.get("min_circuits", 0) > 0:
                if year != row.build_year:
                    return False
            elif year and year < max(row.get("earliest_year", 0), self.years[0] + row.get("lead_time", 0)):
                return False
        first, second = timing[:2]
        if "needs" in self.table and second and not (first and first <= second):
            return False
        if "choose_one" in self.table and first and second:
            return False
        if "build_together" in self.table and "needs" not in self.table and first != second:
            return False
        caps = self.budget if isinstance(self.budget, dict) else {None: self.budget or np.inf}
        return all(
            sum(self.price(row, year) for row, year in built if when in (None, year)) <= cap
            for when, cap in caps.items()
        )

    def _add_dispatch(self, sheet, rows, step, scenario, weight, wind):
        n = self.grid
        lines = [*zip(n.lines.bus0, n.lines.bus1, n.lines.x, n.lines.s_nom, strict=True)]
        lines += [(row.bus0, row.bus1, row.x, row.capacity) for row in rows]
        hours = weight * 8760 / len(n.snapshots)
        for snapshot, loads in enumerate(self.loads[step, scenario]):
            angle = {bus: sheet.variable() for bus in n.buses.index}
            fed = {bus: [] for bus in n.buses.index}
            for unit in n.generators.itertuples():
                fed[unit.bus].append((sheet.variable(0, unit.p_nom, unit.marginal_cost * hours), 1))
            blown = sheet.variable(0)
            fed["b1"].append((blown, 1))
            sheet.between(
                -np.inf, [(blown, 1), *((size, -self.wind[step, scenario, snapshot]) for size in wind)], 0
            )
            for start, end, x, capacity in lines:
                flow = sheet.variable(-capacity, capacity)
                sheet.between(0, [(flow, x), (angle[start], -1), (angle[end], 1)], 0)
                fed[start].append((flow, -1))
                fed[end].append((flow, 1))
            for bus, load in zip(n.loads.bus, loads, strict=True):
                sheet.between(
                    load, [*fed[bus], (sheet.variable(0, load, VALUE_OF_LOST_LOAD * hours), 1)], load
                )

    def cost(self, timings, years):
        """Of a timing for each scenario. Nothing changes between these `years`."""
        sheet, investment, sizes = _Sheet(), 0.0, {}
        for (year, end), (scenario, share) in itertools.product(
            itertools.pairwise([*years, self.last_year + 1]), enumerate(SHARES.values())
        ):
            weight = share * self.weight(year, end)
            wind = []
            for built, price in zip(self.years, self.wind_prices or (), strict=False):
                if built <= year < built + self.wind_lifetime:
                    key = built, scenario * (built >= (self.adapt_from or np.inf))
                    wind.append(sizes[key] if key in sizes else sizes.setdefault(key, sheet.variable(0)))
                    sheet.between(0, [(wind[-1], 1), (sheet.variable(cost=weight * price), -1)], 0)
            rows = [
                (row, own) for (_, row), own in zip(self.table.iterrows(), timings[scenario], strict=True)
            ]
            rows = [(row, own) for row, own in rows if own and own <= year < own + row.get("lifetime", 40)]
            investment += weight * sum(self.price(row, own) for row, own in rows)
            step = np.searchsorted(self.years, year, side="right") - 1
            self._add_dispatch(sheet, [row for row, _ in rows], step, scenario, weight, wind)
        return investment + sheet.minimum()

    def optimum(self, years):
        """Over all plans that build in these years."""
        timings = list(filter(self.is_allowed, itertools.product((None, *years), repeat=len(self.table))))
        leads = self.table.get("lead_time", [0] * len(self.table))

        def common(timing):
            known = self.adapt_from or np.inf
            return [
                year if year and year - lead < known else None
                for year, lead in zip(timing, leads, strict=True)
            ]

        pairs = (pair for pair in itertools.product(timings, repeat=2) if common(pair[0]) == common(pair[1]))
        return min(self.cost(pair, years) for pair in pairs)


def random_setting(seed, step=10, unit=10, may_have_plants=True):
    """Two study years `step` apart. Lead times and the like are in multiples of `unit`."""
    rng = np.random.default_rng(seed)
    n, table = random_grid(seed, buses=4, ac_rows=2, most=1)
    years = 2030, 2030 + step

    def span():
        return unit * int(rng.integers(1, step // unit + 1))

    tie = rng.choice(["", "needs", "choose_one", "build_together"])
    timing = {
        "earliest_year": [2030 + span(), 2030],
        "lead_time": [0, span()],
        "lifetime": [span(), 40],
        f"annual_cost_{2030 + span()}": table.annual_cost * rng.choice([0.3, 2.0]),
    }
    table = table.assign(**{name: own for name, own in timing.items() if rng.random() < 0.4})
    if tie == "needs":
        table = table.assign(build_together=["first", "second"], needs=["", "first"])
    elif tie:
        table[tie] = "both"
    is_committed = rng.random() < 0.25
    if is_committed:
        table = table.assign(min_circuits=[0, 1], build_year=[np.nan, years[1]])
    budgets = [None, None] + [1.01 * table.annual_cost.max(), {2030: table.annual_cost.min() * 1.01}] * (
        unit == step
    )
    has_plants = may_have_plants and rng.random() < 0.6
    return Setting(
        grid=n,
        table=table,
        years=years,
        last_year=years[1] + step - 1,
        loads=rng.uniform(0, 1, (2, 2, 2, 4)) * np.array([100, 200])[:, None, None, None],
        wind=rng.uniform(0, 1, (2, 2, 2)),
        wind_prices=tuple(rng.uniform(5e4, 3e5, 2)) if has_plants else None,
        wind_lifetime=rng.choice([step, np.inf]),
        budget=None if is_committed else budgets[rng.integers(len(budgets))],
    )
