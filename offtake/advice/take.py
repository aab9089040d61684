"""The largest quota that a take limit allows, where there is no projection."""

import numpy as np

from offtake.advice.decision import AdviceResult, Decision, Trial
from offtake.common.arrays import ratio, round_down
from offtake.common.words import exact
from offtake.projections.metrics import Row, mean_and_error, quantile_and_error, quantile_rows
from offtake.projections.outcomes import labelled
from offtake.projections.population import Role, TakeCase


def advise_on_take(case: TakeCase) -> AdviceResult:
    harvest, limit = case.harvest, case.limit
    # The harvest is set against the limit itself, as a negative limit would flip a ratio's sign.
    over, error = mean_and_error(harvest > limit)
    safe, safe_error = quantile_and_error(np.maximum(limit, 0), case.risk)
    quota = round_down(safe)
    found = [
        ("p_unsustainable", float(over), float(error)),
        *quantile_rows("sustainability_index", ratio(harvest, limit, np.inf)),
        ("harvest_at_risk_limit", safe, safe_error),
    ]
    metrics: list[Row] = [(case.method, "", *each) for each in found]
    draws = {"mean_harvest": harvest[None], "take_limit": limit[None]}
    outcomes = labelled(draws, case.name, Role.LONG_RUN.value, [case.method])
    binding, flags = "max_p_unsustainable", "" if quota else "over_limit"
    decision = Decision(
        case.name, None, case.method, "quota", quota, quota, np.nan, np.nan, binding, flags
    )
    return AdviceResult(
        case.name,
        case.settings,
        [Trial(outcomes, metrics)],
        decision,
        {case.name: f"Quota of {exact(quota)}" if quota else None},
        [(case.method, case.name, *each) for each in found],
    )
