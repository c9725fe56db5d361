"""The one result of planning and of costing, for a network and for a study."""

from __future__ import annotations

from .costs import PlanCosts
from .files import PlanFiles
from .operation import PlanOperation


class Plan(PlanCosts, PlanOperation, PlanFiles):
    """Whole circuits to build, their cost under exact DC power flow, and a proven bound.

    `tep_plan` and `tep_evaluate` return it, with costs over the modelled hours. So do `Study.plan` and
    `Study.evaluate`, with expected present values.

    Attributes
    ----------
    circuits : pandas.DataFrame
        The table's built rows, plus `circuits`, the voltage `v_nom`, the `overnight_cost` of each circuit
        and, with periods or in a study, `build_year`. With `adapt_from` also `future`, which is empty for
        what all futures build.
    total_cost : float
        `investment` + `operating_cost`.
    investment : float
        The cost of the built circuits.
    operating_cost : float
        All the rest: dispatch, lost load, and what other extendable assets add.
    dispatch_gap : float
        The most by which the best dispatch of these circuits could cost less. It is next to 0, unless time
        or memory did not hold the LP of coupled hours.
    lower_bound : float or None
        No plan within `bound_scope` costs less. It, its scope and the gap are None from `tep_evaluate`.
    bound_scope : str or None
        "table" for all candidates, or "reduced" for those of a reduced network.
    gap : float or None
        1 - lower_bound / total_cost.
    regret_bound : float or None
        With `criterion="regret"`: no plan has a worst regret below it.
    status : str
        "optimal", "time_limit", "stalled", "interrupted", "representative", "alternative", "evaluated",
        "kept", "standard_missed", or "beaten" once there is a `cheaper_plan`. "optimal" is within `mip_gap`.
    meets_standard : bool or None
        Whether it keeps to `max_unserved`, and None without that. If not, it is the closest plan found.
    history : pandas.DataFrame
        The best cost and bound over time. With `criterion="regret"`, those of the worst regret.
    splitting_outages : list of (str, str)
        Outages that are not secured: they split the grid whatever is built, or with "meshed", today's.
    estimate : dict or None
        After planning on representative periods, the figures on those alone.

    Examples
    --------
    The examples of its methods use these plans.

    >>> import pypsa_tepreduce as tep
    >>> n, table = tep.example("north-sea-congested")
    >>> plan = n.tep_plan(table, saving_gap=0.2)
    >>> plan.lower_bound <= plan.total_cost
    True
    >>> timed = tep.example_study().plan(saving_gap=0.3)
    """
