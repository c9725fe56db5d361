"""Transmission expansion planning for PyPSA.

Importing this package gives every `pypsa.Network` the methods `tep_reduce`, `tep_plan` and
`tep_evaluate` and the accessor `tep`, and makes `optimize()` exact on reduced networks. Other networks
solve as before.
"""

from importlib.metadata import version as _version

import pypsa as _pypsa

from ._calls.assessment import assess
from ._calls.examples import example, example_study
from ._calls.network import paper_lp, tep_evaluate, tep_plan, tep_reduce
from ._calls.official_lists import read_projects
from ._calls.saved import read_plan
from ._calls.study import Study
from ._calls.tables import generate_candidates, read_candidates
from ._candidates.matpower import read_matpower
from ._candidates.rules import Rules
from ._common.messages import InputError, SolveError
from ._network.reduced import wrapping as _wrapping
from ._network.reduced.model import extra_functionality
from ._results import accessor as _accessor
from ._results.ac.check import AcCheck
from ._results.comparison import Comparison, compare
from ._results.plan import Plan

__version__ = _version("pypsa-tepreduce")
StudyPlan = Plan

__all__ = [
    "AcCheck",
    "Comparison",
    "InputError",
    "Plan",
    "Rules",
    "SolveError",
    "Study",
    "StudyPlan",
    "assess",
    "compare",
    "example",
    "example_study",
    "extra_functionality",
    "generate_candidates",
    "paper_lp",
    "read_candidates",
    "read_matpower",
    "read_plan",
    "read_projects",
    "tep_evaluate",
    "tep_plan",
    "tep_reduce",
]

_pypsa.Network.tep_reduce = tep_reduce
_pypsa.Network.tep_plan = tep_plan
_pypsa.Network.tep_evaluate = tep_evaluate
_pypsa.Network.tep = property(_accessor.Reduction, doc="What a reduced network knows about its reduction.")
_wrapping.wrap_pypsa()
