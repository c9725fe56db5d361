"""Every strategy by name, for the fixture `force`."""

from dataclasses import replace

from pypsa_tepreduce._strategy import Bound, Costing, Relaxing, Search, Strategy

_WHOLE = Strategy(
    costing=Costing.SIMPLEX,
    reason="a test says so",
    search=Search.WHOLE_LPS,
    bounds=(Bound.FIRST_LP, Bound.MILP),
    lp_seconds=0.1,
)
_STAGED = replace(_WHOLE, costing=Costing.STAGED, relaxing=Relaxing.STAGED, dive_steps=10)
_SAMPLED = replace(
    _WHOLE,
    costing=Costing.PTDF,
    lp_seconds=0,
    search=Search.SAMPLED_HOURS,
    relaxing=Relaxing.SUBGRADIENT,
    bounds=(Bound.LAGRANGIAN, Bound.CUT_SETS),
    dive_steps=8,
    patience=0.05,
)
_SCHEDULED = replace(_SAMPLED, costing=Costing.SCHEDULED, search=Search.PRICED_STORAGE, lp_seconds=0.1)

FOR_COUPLED_HOURS = {
    "simplex": _WHOLE,
    "all at once": replace(_WHOLE, relaxing=Relaxing.ALL_AT_ONCE),
    "interior": replace(_WHOLE, relaxing=Relaxing.STAGED, dive_steps=10),
    "branching": replace(_WHOLE, bounds=(Bound.FIRST_LP, Bound.BRANCH_AND_PRICE), patience=0),
    "search alone": replace(_WHOLE, bounds=(Bound.FIRST_LP, Bound.CUT_SETS), patience=0.1),
    "stages": _STAGED,
    "coarse stages": replace(
        _STAGED, search=Search.SAMPLED_DAYS, bounds=(Bound.FIRST_LP,), coarseness=5, dive_steps=3
    ),
    "schedule": _SCHEDULED,
    "coarse schedule": replace(_SCHEDULED, coarseness=5),
}
STRATEGIES = FOR_COUPLED_HOURS | {
    "ptdf": replace(_WHOLE, costing=Costing.PTDF),
    "samples": _SAMPLED,
    "samples and LPs": replace(_SAMPLED, bounds=(Bound.FIRST_LP, Bound.CUT_SETS), bounding=Relaxing.STAGED),
}
