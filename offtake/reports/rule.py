"""The reference points and the control rule, in sentences and as a figure."""

import numpy as np

from offtake.advice.decision import AdviceResult, Rule
from offtake.advice.preferences import PREFERENCES
from offtake.common.arrays import significant
from offtake.common.words import exact, exact_percent, listed, rough_percent
from offtake.projections.controls import AMOUNTS
from offtake.projections.outcomes import years_of
from offtake.projections.policies import FixedRate, is_adopted
from offtake.reports import content, phrases, plan, units
from offtake.reports.content import Layer, Panel
from offtake.reports.summaries import interval
from offtake.reports.vocabulary import Vocabulary

_HIGH = f"the record's highest {PREFERENCES.sustained_years}-year mean"
_TARGETS = {
    "msy": "the level for the maximum sustained yield (MSY)",
    "high": f"{_HIGH}, as the level for the maximum sustained yield (MSY) lies above the record",
    "above_msy": f"{rough_percent(PREFERENCES.least_target)} of {_HIGH}",
    "share_of_high": f"{rough_percent(PREFERENCES.target_with_no_ceiling)} of {_HIGH}",
}
_BASES = {
    "msy": f"which is {exact(PREFERENCES.msy_share)} of that for MSY",
    "holding": "which is the most that holds numbers",
    "record": "which goes no further than the record",
}
_LIMIT, _NOW = "Lower limit", "This year"


def standing(found: AdviceResult, words: Vocabulary) -> str:
    """Today's numbers against both points, and when they should be back at the target."""
    points, decision = found.points, found.decision
    if found.in_its_own_units and decision and found.today is not None:
        return plan.standing(found, words)
    if not (points.has_target and decision and found.today is not None):
        return ""
    unit, subject = found.index_per_animal or 1, f"the index {words.index}".strip()
    now = interval(found.today * unit)
    text = f"In {decision.year} {subject} is estimated at {now}"
    if not found.index_per_animal:
        text = (
            f"In {decision.year or 'the first year'} there are {now} {words.counted}{words.moment}"
        )
    text += f", against a target of {units.level(found, points.target)}"
    text += f" and a lower limit of {units.level(found, points.limit)}."
    if found.monitoring and found.monitoring.lag > 1 and decision.year:
        counted = decision.year - 1 - found.monitoring.lag
        text += f" That is itself a forecast from {counted}, which only a new count can correct."
    if np.median(found.today) >= points.target:
        return text
    is_closed = decision.scenario == found.trials[0].policies[0]
    course = f"With {words.closed}" if is_closed else "Under the advice"
    course += ", in the worst future," * (len(phrases.required(found)) > 1)
    if year := decision.rebuilt_by:
        return f"{text} {course} there is an even chance of being back at the target by {year}."
    last = years_of(found.trials[0].outcomes)[1]
    return f"{text} {course} numbers are not expected back at the target by {last}."


def origins(found: AdviceResult) -> str:
    """Where each default point comes from."""
    points, clauses = found.points, []
    if points.has_default_target:
        clauses.append(f"target is {_TARGETS[points.target_is]}")
    if points.limit_is == "share_of_target":
        which = "it" if points.has_default_target else "the target, or of the default one if less"
        clauses.append(f"lower limit is {exact_percent(PREFERENCES.limit_share)} of {which}")
    if points.limit_is == "ordinary_low":
        share = exact_percent(PREFERENCES.dip_share)
        clauses.append(f"lower limit is {share} of the lowest dip that numbers have come back from")
    return f"The {', and the '.join(clauses)}." if clauses else ""


def pinning(advised: list[AdviceResult]) -> str:
    """The keys that would keep the default points where they are."""
    first, keys = advised[0], dict[str, float]()
    points = first.points
    if any(each.points.has_default_target for each in advised):
        keys["goal_abundance"] = points.target
    if any(each.points.limit_is != "given" for each in advised):
        keys["crash_abundance"] = points.limit
    keys = {key: level for key, level in keys.items() if key not in first.settings.unused}
    if not keys or points.limit_is == "today" or all(is_adopted(each.policy) for each in advised):
        return ""
    what = "them" if len(keys) > 1 else "it"
    if any(each.in_its_own_units for each in advised):
        level = f" = {significant(points.limit * points.per_animal, 3):.10g}" * (len(advised) == 1)
        pin = f"Once agreed, pin the lower limit with closed_below{level} in [management]."
        return pin * ("crash_abundance" in keys)
    if first.index_per_animal and first.surveys and "crash_abundance" in keys:
        level = f" = {significant(points.limit * first.index_per_animal, 3):.10g}"
        return (
            "Once agreed, pin the lower limit in [management], with measured_in = "
            f'"{next(iter(first.surveys))}" and closed_below{level * (len(advised) == 1)}.'
        )
    if first.index_per_animal:
        return (
            f"To pin {what}, {listed(keys)} take numbers of animals. An index leaves those unsure, "
            "so the risks would rise and the advice may fall."
        )
    if len(advised) > 1:
        return f"Once agreed, pin {what} with {listed(keys)}."
    if "goal_abundance" in keys:
        # These defaults go with a default target, so pinning it must state them.
        keys |= {
            f"max_{limit.metric}": limit.most
            for limit in first.limits
            if limit.metric in ("p_below_target", "p_decline") and not limit.part
        }
    written = listed(f"{key} = {value:.10g}" for key, value in keys.items())
    return f"Once agreed, pin {what} in [projection] with {written}."


def described(found: AdviceResult, rule: Rule, words: Vocabulary) -> str:
    policy = rule.policy
    assert policy is not None
    on = "an index of " * bool(found.index_per_animal and not found.in_its_own_units)
    top, binding = units.level(found, policy.levels_off_at), rule.binding
    text = f"The control rule takes nothing below {on}{units.level(found, policy.limit)}"
    text += f"{units.suffix(found)}, and "
    text += f"reaches its full rate at {top}" if policy.step == 1 else f"levels off at {top}"
    if rule.is_lowered and binding:
        text += (
            f": any steeper would not keep the limit on {phrases.risk(binding.limit, found)}"
            f"{phrases.where(binding, found)}"
        )
    text += f". The full rate is {_full_rate(rule, words)}, {_BASES[rule.basis]}"
    if binding and not rule.is_lowered:
        part = binding.limit.part
        text += f"{f' of {part}' * bool(part)}{phrases.where(binding, found)}"
    if policy.step < 1:
        why = "it goes beyond the rates that the population has borne only by steps"
        why = "the rate may not rise while numbers fall" if rule.is_falling else why
        text += f". The rule stops at {rough_percent(policy.step)} of that, as {why}"
    is_capped = bool(found.decision and found.decision.flagged("at_max_harvest"))
    when, plain = "A usual year" if words.timeless else "This year", float(policy.share(rule.today))
    if rule.amount and policy.max_change and not np.isclose(rule.share, plain, rtol=0.03):
        text += (
            f". Numbers alone would give {rough_percent(plain)} of the full rate this year, but "
            f"max_change keeps the harvest within {exact_percent(policy.max_change)} of the last"
        )
    elif rule.amount and not (rule.is_stepped or is_capped) and round(rule.share, 2) < 1:
        text += f". {when} gets {rough_percent(rule.share)} of the full rate"
    if is_capped:
        text += f". The plan's max_harvest holds it to {exact(found.regime.max_harvest or 0)}"
    return f"{text}."


def _full_rate(rule: Rule, words: Vocabulary) -> str:
    assert rule.policy is not None
    full = rule.policy.full
    if isinstance(full, FixedRate):
        return f"{exact_percent(full.rate)} of {words.rate}"
    if full.is_one_amount and (brief := AMOUNTS[full.control].brief(rule.full_amount)):
        return brief
    return str(full.label[0].lower() + full.label[1:]).removeprefix("rates of ")


def levels(found: AdviceResult) -> list[Layer]:
    """Both points, across a figure of numbers in the plan's units."""
    points, layers, unit = found.points, units.goal_layers(found), found.points.per_animal
    if points.has_target and not layers:
        layers.append(content.level(points.target * unit, units.TARGET))
    layers.append(content.level(points.limit * unit, _LIMIT, 4))
    if found.today is not None and found.decision and found.decision.year:
        year = found.decision.year - found.is_late
        layers.append(content.marked(year, float(np.median(found.today)) * unit, _NOW))
    return layers


def panel(found: AdviceResult, words: Vocabulary, is_small: bool = False) -> Panel | None:
    """The rule that the advice follows or, where that is closure, would follow."""
    rule, decision = found.rule, found.decision
    if not (rule and rule.policy and decision) or found.only_own or found.follows_sdp:
        return None
    if not found.followed_rule and rule.amount:
        # It would take something, and is not advised.
        return None
    policy, unit = rule.policy, units.per_animal(found)
    if found.course and (found.regime.max_harvest or not isinstance(policy.full, FixedRate)):
        # Steering has no full rate to be a share of, and a cap would hide its rate.
        return None
    label, table, now = "Share of the full rate", rule.table / rule.full_amount, rule.share
    if policy.seasons:
        label, table, now = "Days" if is_small else "Season (days)", rule.table, rule.amount
    elif isinstance(policy.full, FixedRate):
        label, table, now = "Harvest rate", rule.table, rule.share * rule.full_amount
    layers = [
        content.line(rule.grid * unit, table, colour=6, step=bool(policy.seasons)),
        content.moment(found.points.limit * unit, _LIMIT, 4),
    ]
    if found.points.has_target:
        layers.append(content.moment(found.points.target * unit, units.TARGET))
    if found.today is not None:
        layers.append(content.marked(rule.today * unit, now, _NOW))
    is_an_index = found.index_per_animal and not found.in_its_own_units
    across = "The index" if is_an_index else units.axis(found, words)
    title = "Its rule" if is_small else "This year's rule" if found.course else "The control rule"
    scale: content.Scale = "from_zero" if policy.seasons else "percent"
    return Panel(label, layers, "Numbers" if is_small else across, title, scale)
