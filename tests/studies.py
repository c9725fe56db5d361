"""Seeded small studies, and their optima by trying every timed plan on a textbook model."""

import itertools

import numpy as np
import pandas as pd
from grids import measured_grid, random_grid, series
from reference import angle_model_cost

import pypsa_tepreduce as tep

YEARS = (2030, 2040)
FUTURES = {"low": 0.7, "high": 0.3}
RATE = 0.05
LAST_YEAR = 2044


def cases_of(n, seed):
    """They differ in loads, plants, snapshots and the order of buses. One line retires, and one opens."""
    rng = np.random.default_rng(seed)
    cases = []
    for (step, year), (future, probability) in itertools.product(enumerate(YEARS), FUTURES.items()):
        case = n.copy()
        if future == "high":
            case.set_snapshots(range(3))
            case.snapshot_weightings.loc[:, :] = 8760 / 3
            case.add("Generator", "new plant", bus="b2", p_nom=70.0, marginal_cost=1.0)
            case.components["Bus"].static = case.buses[::-1]
        case.loads_t["p_set"] = series(rng, case, case.loads.index, 0, 90 + 70 * step)
        if step:
            case.remove("Line", "l0")
            case.add("Line", "opens", bus0="b1", bus1="b3", x=20.0, s_nom=40.0, carrier="AC")
        cases.append({"network": case, "year": year, "future": future, "probability": probability})
    return pd.DataFrame(cases)


def random_study(seed, with_measures=False):
    n, table = measured_grid(seed) if with_measures else random_grid(seed, ac_rows=3, most=1)
    if with_measures:
        table = table[table.line != "l0"].iloc[:4].reset_index(drop=True)
    return cases_of(n, seed), table


def study_of(cases, **options):
    return tep.Study(cases, discount_rate=RATE, last_year=LAST_YEAR, **options)


def discounted(first, last):
    return sum((1 + RATE) ** (YEARS[0] - year) for year in range(first, last + 1))


WEIGHTS = {2030: discounted(2030, 2039), 2040: discounted(2040, LAST_YEAR)}


def costs_by_timing(cases, table, outages=False):
    """For each choice of a year or None for every row: its present cost in each future."""
    counts = list(itertools.product((0, 1), repeat=len(table)))
    yearly = {
        (case.year, case.future, built): angle_model_cost(case.network, table, built, outages=outages)
        for case in cases.itertuples()
        for built in counts
    }

    def present_cost(timing, future):
        built = {year: tuple(int(own is not None and own <= year) for own in timing) for year in YEARS}
        return sum(WEIGHTS[year] * yearly[year, future, built[year]] for year in YEARS)

    timings = list(itertools.product((None, *YEARS), repeat=len(table)))
    costs = {future: [present_cost(timing, future) for timing in timings] for future in FUTURES}
    return pd.DataFrame(costs | {"timing": timings})


def expected(costs):
    return costs[list(FUTURES)] @ pd.Series(FUTURES)


def adaptive_optimum(costs):
    """What is built in 2030 is common, and each future chooses the rest."""
    common = costs.timing.map(lambda timing: tuple(year == YEARS[0] for year in timing))
    return expected(costs.groupby(common)[list(FUTURES)].min()).min()
