"""The target and the limit, from the model and the whole record."""

from itertools import groupby

import numpy as np
import pandas as pd

from offtake.advice.plan import Standing
from offtake.advice.preferences import PREFERENCES
from offtake.advice.recent import by_year
from offtake.common.arrays import Array, ratio, significant
from offtake.projections.population import Msy, Population
from offtake.projections.reference_points import Goal, LimitIs, ReferencePoints, TargetIs


def record_of(population: Population) -> pd.Series | None:
    """The median numbers by year. None if there are too few years to show what is usual."""
    history = population.evidence.history
    if history is None:
        return None
    medians = pd.Series(np.median(by_year(history), axis=1), history["year"].values)
    return medians if medians.count() > PREFERENCES.borne_years else None


def reference_points(
    population: Population,
    record: pd.Series | None,
    msy: Msy | None,
    now: Standing,
    goal: Goal | None,
) -> ReferencePoints:
    settings, parts = population.settings, population.evidence.parts
    plan, today = settings.plan, now.today
    # The last year is left out, so that this year's estimate cannot move its own yardstick.
    past = None if record is None else record.to_numpy()[:-1]
    usual, target_is = _target(past, msy, today)
    target = usual = significant(usual, 3) if target_is != "today" else usual
    if isinstance(settings.goal_abundance, float | int):
        target, target_is = settings.goal_abundance, "given"
    if plan.band:
        target, target_is = plan.band[0] / now.per_animal, "given"

    fraction, given = settings.crash_fraction, settings.crash_abundance
    closes = isinstance(plan.closed_below, float)
    if isinstance(plan.closed_below, float):
        given = plan.closed_below / now.per_animal
    limit_is: LimitIs
    part_targets, part_limits = {}, {}
    if past is None and goal and not fraction:
        # Half of today's numbers may be just where the plan is going.
        limit = PREFERENCES.limit_share * min(target, today)
        limit, limit_is = significant(limit, 3), "share_of_target"
    elif past is None:
        fraction = fraction or settings.usual_crash_fraction
        limit, limit_is = fraction * today, "today"
    else:
        limit, limit_is = _limit(past, usual, target)
        if population.control and population.control.is_whole:
            limit = float(np.ceil(limit))
        for part, numbers in parts.items():
            share = float(np.nanmean(ratio(numbers[:-1], past, np.nan)))
            part_targets[part] = share * target
            if not fraction:
                own = _limit(numbers[:-1], share * usual, share * target)[0]
                part_limits[part] = own if given is None else share * given
    if given is not None:
        limit, limit_is = given, "given"
    for each in settings.limit:
        if each.part and each.crash_abundance and each.group in (None, population.name):
            part_limits[each.part] = each.crash_abundance
    levels = target, target_is, limit, limit_is, fraction, part_targets, part_limits
    is_measured = now.regime.measure is not None
    measured = is_measured and bool(plan.band), is_measured and closes
    return ReferencePoints(*levels, goal, now.per_animal, measured)


def _target(past: Array | None, msy: Msy | None, today: float) -> tuple[float, TargetIs]:
    if past is None:
        return (msy.level, "msy") if msy else (today, "today")
    known = pd.Series(past).dropna()
    high = float(known.rolling(min(PREFERENCES.sustained_years, len(known))).mean().max())
    if msy is None:
        return PREFERENCES.target_with_no_ceiling * high, "share_of_high"
    if msy.level < PREFERENCES.least_target * high:
        return PREFERENCES.least_target * high, "above_msy"
    # A level that the record has never come near rests on the priors.
    return (msy.level, "msy") if msy.level <= high else (high, "high")


def _limit(past: Array, usual: float, target: float) -> tuple[float, LimitIs]:
    """`usual` is the default target. A higher one of the user's does not make more a crash."""
    spells = [list(years) for _, years in groupby(past[np.isfinite(past)], lambda n: n < usual)]
    dips = [min(s) for s in spells[1:-1] if s[0] < usual and len(s) <= PREFERENCES.dip_years]
    limit = PREFERENCES.limit_share * min(usual, target)
    if (low := PREFERENCES.dip_share * min(dips, default=np.inf)) < limit:
        return significant(low, 3), "ordinary_low"
    return significant(limit, 3), "share_of_target"
