"""Every strategy by name, for the fixture `force`."""

from dataclasses import replace

from pypsa_tepreduce._strategy import Bound, Costing, Picture, Relaxing, Strategy

_WHOLE = Strategy(
    costing=Costing.SIMPLEX,
    reason="a test says so",
    picture=Picture.WHOLE,
    bounds=(Bound.FIRST_LP, Bound.MILP),
    lp_seconds=0.1,
)
_STAGED = replace(
    _WHOLE, costing=Costing.STAGED, picture=Picture.PRICED_HOURS, relaxing=Relaxing.STAGED, perturbations=1
)
_SAMPLED = replace(
    _WHOLE,
    costing=Costing.PTDF,
    lp_seconds=0,
    picture=Picture.SAMPLED_HOURS,
    relaxing=Relaxing.SUBGRADIENT,
    bounds=(Bound.LAGRANGIAN, Bound.CUT_SETS),
    dive_steps=4,
    perturbations=2,
)
_SCHEDULED = replace(_SAMPLED, costing=Costing.SCHEDULED, picture=Picture.PRICED_HOURS, lp_seconds=0.1)

FOR_COUPLED_HOURS = {
    "simplex": _WHOLE,
    "all at once": replace(_WHOLE, relaxing=Relaxing.ALL_AT_ONCE),
    "interior": replace(_WHOLE, relaxing=Relaxing.STAGED),
    "branching": replace(_WHOLE, bounds=(Bound.FIRST_LP, Bound.BRANCH_AND_PRICE), perturbations=0),
    "search alone": replace(_WHOLE, bounds=(Bound.FIRST_LP, Bound.CUT_SETS), perturbations=3),
    "stages": _STAGED,
    "slow stages": replace(_STAGED, bounds=(Bound.FIRST_LP,), lp_seconds=100, costing_gap=1e-5),
    "schedule": _SCHEDULED,
    "whole grid": replace(_SCHEDULED, holds_whole_grid=True),
}
STRATEGIES = FOR_COUPLED_HOURS | {
    "ptdf": replace(_WHOLE, costing=Costing.PTDF, picture=Picture.SAMPLED_HOURS),
    "samples": _SAMPLED,
    "priced caps": replace(_SCHEDULED, prices_caps=True),
    "samples and LPs": replace(_SAMPLED, bounds=(Bound.FIRST_LP, Bound.CUT_SETS), bounding=Relaxing.STAGED),
}
