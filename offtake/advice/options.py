"""The table of options: each amount this year, and the advised rule after it."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
import xarray as xr

from offtake.advice.decision import AdviceResult, Option
from offtake.advice.performance import PerformanceTable
from offtake.common.arrays import significant
from offtake.common.errors import refuse
from offtake.common.words import capital
from offtake.projections.controls import AMOUNTS, QUOTA, SEASON, Control, control_in
from offtake.projections.dynamics import last_season_days
from offtake.projections.packages import PACKAGE, Packages
from offtake.projections.policies import Fixed, Policy

_STEPS, _FORECAST_YEARS = 6, 10
_AS_SET = 0.01
"""A mean harvest this near to its quota differs only by simulation error."""
_IF_NOTHING_ELSE = 0.1
"""The share of the highest rate that the table reaches, with no advice or record to go by."""


def options_of(found: AdviceResult, table: PerformanceTable, menu: Policy) -> Iterator[Option]:
    """From the least harvest up. `menu` is the advised policy as the user gave it."""
    decision, policy = found.decision, found.policy
    assert decision is not None and policy is not None
    control = _control(found, table)
    last = _last(found, table, control)
    ladder = table.population.control
    if control is QUOTA and ladder and ladder.is_whole:
        refuse(
            f"The option {amount:g} is under one animal. Give it as a quota, as the advice is."
            for amount in found.settings.plan.options
            if 0 < amount < 1
        )
    amounts = {0.0, *found.settings.plan.options, *filter(np.isfinite, [last])}
    openers: list[Policy] = []
    if isinstance(menu, Packages):
        openers = [menu.only(each) for each in menu.packages if each.name != decision.option]
        amounts -= {p.amount for p in menu.packages if p.control == control.name or not p.amount}
    else:
        amounts |= set(_spanning(found, table, control, last))
    if decision.control == control.column or not decision.amount:
        amounts.discard(decision.amount)
    openers += [Fixed(control.name, amount) for amount in sorted(amounts)]

    own = [trial.outcomes.sel(policy=decision.scenario) for trial in table.required]
    rows = [(decision.option, decision.control, decision.amount, decision.harvest, own)]
    for _, alike in groupby(openers, lambda each: each.control):
        rows += _tried(table, policy, list(alike))
    options = [
        _option(found, *row, is_advised=not at, last=(control.column, last))
        for at, row in enumerate(rows)
    ]
    are_alike = len({each.control for each in options}) == 1
    yield from sorted(options, key=lambda each: each.amount if are_alike else each.harvest)


def _control(found: AdviceResult, table: PerformanceTable) -> Control:
    """The advice's own where that is a number, and else the model's usual one."""
    assert found.decision is not None
    ladder, sets = table.population.control, found.decision.sets
    if not found.decision.option and sets in AMOUNTS.values():
        return sets
    if ladder and ladder.seasons:
        return SEASON
    return control_in(found.rule.column) if found.rule and table.population.takes_prey else QUOTA


def _last(found: AdviceResult, table: PerformanceTable, control: Control) -> float:
    """Last year's regulation, or NaN if it is not known."""
    dynamics, bags = table.evaluator.engine().dynamics, table.population.evidence.harvests
    if control is SEASON:
        return last_season_days(dynamics)
    last = float(np.median(dynamics.last_season.get(control.name, np.nan)))
    if control is QUOTA and bags is not None and bags.notna().any():
        is_set = any(each.control == QUOTA.name for each in found.regime.already_set)
        last = last if is_set else float(bags.dropna().iloc[-1])
    return last if last.is_integer() or np.isnan(last) else significant(last, 3)


def _spanning(
    found: AdviceResult, table: PerformanceTable, control: Control, last: float
) -> Sequence[float]:
    """Round amounts, from closure to twice the advice, and past last year's."""
    ladder, decision = table.population.control, found.decision
    assert ladder is not None and decision is not None
    if control is SEASON and ladder.seasons:
        return list(ladder.seasons.rates)
    highest, advised = ladder.amounts[-1], decision.amount
    if control is QUOTA:
        heaviest = table.evaluator.engine().first_season(ladder.policy(highest), is_capped=False)[1]
        highest, advised = float(np.median(heaviest)), decision.harvest
    usual = found.recent_harvest.mean if found.recent_harvest and control is QUOTA else 0.0
    top = max(2 * advised, 1.25 * np.nan_to_num(last), usual) or _IF_NOTHING_ELSE * highest
    top = min(top, max(highest, advised)) or 1.0
    power = 10 ** np.floor(np.log10(top / _STEPS))
    step = next(power * digit for digit in (1, 2, 2.5, 5, 10) if power * digit * _STEPS >= top)
    if control is QUOTA and ladder.is_whole:
        step, highest = np.ceil(step), max(highest, 2)
        top = max(top, 2)
    amounts = (significant(step * at, 6) for at in range(int(np.ceil(top / step - 1e-9)) + 1))
    return [amount for amount in amounts if amount <= highest]


type _Row = tuple[str, str, float, float, list[xr.Dataset]]
"""A package's name, the control, its amount, its harvest, and the outcomes in each future."""


def _tried(table: PerformanceTable, policy: Policy, openers: list[Policy]) -> Iterator[_Row]:
    engines = [table.evaluator.engine(future) for future in table.evaluator.terms.required]
    outcomes = [
        engine.project([policy] * len(openers), paths=not at, opening=openers)
        for at, engine in enumerate(engines)
    ]
    guide = table.evaluator.engine(table.guide).begun([policy] * len(openers), openers)
    harvests = guide.season().harvest.mean(axis=-1)
    for row, opener in enumerate(openers):
        own = [each.isel(policy=row) for each in outcomes]
        if isinstance(opener, Packages):
            package = opener.packages[0]
            yield package.name, *package.setting, float(harvests[row]), own
        else:
            assert isinstance(opener, Fixed)
            yield "", AMOUNTS[opener.control].column, opener.amount, float(harvests[row]), own


def _option(
    found: AdviceResult,
    name: str,
    column: str,
    amount: float,
    harvest: float,
    outcomes: list[xr.Dataset],
    is_advised: bool,
    last: tuple[str, float],
) -> Option:
    decision, points, first = found.decision, found.points, outcomes[0]
    assert decision is not None
    following, path = first["next_measure"].values, first["measure"].values[: _FORECAST_YEARS + 1]
    if column in (QUOTA.column, PACKAGE) and abs(harvest - amount) <= _AS_SET * amount:
        harvest = amount
    low, _, middle, _, high = path[1].tolist()
    words = control_in(column).brief(amount) if amount else "no harvest"
    missed = [float(each["p_miss_target"].mean()) for each in outcomes if points.goal]
    return Option(
        found.group,
        decision.year,
        name or capital((words or decision.scenario).removeprefix("a ")),
        column,
        amount,
        decision.harvest if is_advised else harvest,
        low,
        middle,
        high,
        float(np.mean(following < points.target * points.per_animal)),
        max(float(each["crashed"].mean()) for each in outcomes),
        is_advised,
        1 - max(missed, default=np.nan),
        is_last=(column, amount) == last or amount == last[1] == 0,
        is_asked=not name and amount in found.settings.plan.options,
        forecast=path.T.tolist(),
    )
