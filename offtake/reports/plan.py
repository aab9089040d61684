"""An agency's own plan in sentences: its target, its calendar and its agreed rule."""

from collections.abc import Iterator, Sequence

import numpy as np

from offtake.advice.decision import AdviceResult
from offtake.common.arrays import round_down, significant
from offtake.common.notes import Note, caution, routine
from offtake.common.words import chance, exact, exact_percent, listed, number
from offtake.projections.controls import AMOUNTS, Wording
from offtake.projections.outcomes import years_of
from offtake.projections.packages import Package, Packages
from offtake.projections.plan import ABUNDANCE
from offtake.reports import phrases, units
from offtake.reports.content import Grid
from offtake.reports.vocabulary import Vocabulary


def standing(found: AdviceResult, words: Vocabulary) -> str:
    """Today's numbers in the plan's units, against its levels."""
    points, decision, goal = found.points, found.decision, found.points.goal
    assert decision is not None and decision.year is not None
    name, year, now = found.regime.measure, decision.year - found.is_late, units.today(found)
    text = f"In {year} there are {now} {words.counted}{words.moment}"
    if name:
        text = f"For {year} the model puts '{name}' at {now}"
    if survey := found.surveys.get(name or ""):
        last = survey.published
        text += f" (the last published value is {_as_given(last.iloc[-1])}, for {last.index[-1]})"
    levels = [f"a lower limit of {units.limit(found)}"] * bool(points.limit)
    if points.has_target:
        target = units.band(goal.low, goal.high) if goal else units.level(found, points.target)
        levels.insert(0, f"a target of {target}")
    text += f", against {listed(levels)}." if levels else "."
    if goal and goal.low:
        text += f" The chance of being under the target is {chance(units.chance_under(found))}"
        if goal.is_a_band and found.today is not None:
            over = float(np.mean(found.today * points.per_animal > goal.high))
            text += f", and of being over it {chance(over)}"
        text += "."
    return text


def _as_given(value: float) -> str:
    return exact(significant(value, 7))


def verdict(found: AdviceResult, words: Vocabulary) -> str:
    """The end of the first sentence: whether the target will be met, or else when it could be."""
    goal, course = found.points.goal, found.course
    if not (goal and course):
        return ""
    likely = phrases.at_least(course.chance, goal.chance)
    if course.is_met:
        kept = "if the advice is followed each year, " * bool(found.chosen != _baseline(found))
        return f"; {kept}the chance of being {units.target(found)} in {goal.year} is {likely}"
    asked = f"the {exact_percent(goal.chance)} that the plan asks for"
    text = (
        f"; but the target of {units.band(goal.low, goal.high)}{units.suffix(found)} cannot be "
        f"reached by {goal.year}{obstacle(found)}: the chance is {likely}, against {asked}"
    )
    return f"{text}, and {when(found, words)}"


def obstacle(found: AdviceResult) -> str:
    assert found.decision is not None and found.course is not None
    if found.decision.flagged("adopted"):
        return " under this rule"
    if found.course.under == "closure":
        return ""
    if found.decision.flagged("at_max_harvest") and not found.binding:
        return f" with at most {exact(found.regime.max_harvest or 0)} taken a year"
    if found.course.under == "most":
        return " with the most that can be set"
    if found.only_own:
        return " with the policies listed"
    return (
        f" within the limit on {phrases.risk(found.binding.limit, found)}" if found.binding else ""
    )


def when(found: AdviceResult, words: Vocabulary) -> str:
    goal, course = found.points.goal, found.course
    assert goal is not None and course is not None
    how = {"closure": f"with {words.closed}", "most": "with that kept up"}
    under = how.get(course.under, "under this advice")
    if course.reached_by is None:
        last = years_of(found.trials[0].outcomes)[1] - found.is_late
        return f"{under} it is not reached by {last} either"
    if course.reached_by > goal.year:
        return f"{under} it could be reached by {course.reached_by}"
    if goal.is_a_band:
        return "numbers can be brought there in time, but are too uncertain for so narrow a band"
    return f"{under} it is within simulation error of that"


def _baseline(found: AdviceResult) -> str:
    return found.trials[0].policies[0]


def steering(found: AdviceResult, words: Vocabulary) -> str:
    """How the amount was found."""
    goal, rule, decision = found.points.goal, found.followed_rule, found.decision
    assert goal and rule and decision and found.course
    text = ""
    is_free = not (rule.is_lowered or decision.flagged("at_max_harvest"))
    if found.course.is_met and decision.amount and is_free:
        text = "This is the least that" if goal.is_from_above else "This is the most that"
        if goal.is_a_band and goal.low <= rule.today * found.points.per_animal <= goal.high:
            text = "This keeps numbers as near to today's as it can, and"
        text += f" gives a {exact_percent(goal.chance)} chance, "
        text += "if the same share is planned for each year until then. "
    text += (
        "Each later harvest is set from that year's numbers: more if they are above the planned "
        f"course, and less if below. After {goal.year} they are held near the target."
    )
    if found.points.limit:
        text += f" Nothing is taken below {units.limit(found)}."
    if (cap := found.regime.max_harvest) is not None:
        now = ", and this year takes all of that" * decision.flagged("at_max_harvest")
        text += f" No year takes more than {exact(cap)} {words.harvest_unit}{now}."
    if rule.is_lowered and (binding := rule.binding):
        text += (
            " The harvest is held back, since more would not keep the limit on "
            f"{phrases.risk(binding.limit, found)}{phrases.where(binding, found)}."
        )
    return text


def package_set(found: AdviceResult, words: Vocabulary) -> str:
    """What this year's package comes to: "'liberal', a quota of 1,500 individuals"."""
    package, decision = _package(found), found.decision
    assert decision is not None
    if package.is_uncertain:
        taken = f"{phrases.expected_harvest(found)} {words.harvest_unit}"
        return f"'{package.name}', under which about {taken} are expected to be taken"
    return f"'{package.name}' ({_contents(package, words)})"


def _package(found: AdviceResult) -> Package:
    assert isinstance(found.policy, Packages) and found.decision is not None
    return next(each for each in found.policy.packages if each.name == found.decision.option)


def _contents(package: Package, words: Vocabulary) -> str:
    if package.is_uncertain:
        return f"about {number(package.amount)} {words.harvest_unit} taken"
    said = AMOUNTS[package.control].action(package.amount, Wording(words.harvest_unit, words.rate))
    return said if said and package.amount else words.closed


def reading(found: AdviceResult, words: Vocabulary) -> str:
    """Why it is this package: ", as 'index' was 1,821 in 2024, which is under 2,300"."""
    policy = found.policy
    if not isinstance(policy, Packages) or len(policy.packages) == 1:
        return ""
    if survey := found.surveys.get(policy.on or ABUNDANCE):
        seen = f"'{policy.on}' was {_as_given(survey.published.iloc[-1])}"
        seen += f" in {survey.published.index[-1]}"
    else:
        seen = f"the estimate is {exact(round_down(found.estimate, 4))} {words.counted}"
    return f", as {seen}, which is {_ranges(policy)[_package(found).name]}"


def _ranges(policy: Packages) -> dict[str, str]:
    ranges, low = {}, None
    for package in policy.packages:
        ends = [f"at least {exact(low)}"] if low else []
        ends += [f"under {exact(package.below)}"] if package.below else []
        ranges[package.name], low = " and ".join(ends) or "any value", package.below
    return ranges


def packages_grid(found: AdviceResult, words: Vocabulary) -> Grid | None:
    """The rule, with the chance of each package in the coming years."""
    policy, chances = found.policy, found.packages
    if not isinstance(policy, Packages) or chances is None:
        return None
    ranges, later = _ranges(policy), chances.index[1:]
    rows = [
        [each.name, ranges[each.name], _contents(each, words)]
        + [chance(chances.loc[year, each.name]) for year in later]
        for each in policy.packages
    ]
    on = "the estimate" if policy.on in (None, ABUNDANCE) else f"'{policy.on}'"
    was_a_menu = policy not in found.own and any(
        isinstance(own, Packages) and own.label == policy.label and not own.packages[0].below
        for own in found.own
    )
    caption = (
        f"{phrases.prefix(found)}The rule, and the chance of each package in the coming years"
        f"{phrases.where(phrases.required(found)[0], found)}."
    )
    if was_a_menu:
        caption += (
            " The thresholds were found by the search, and a package that it never allows is left "
            "out. Write them as below = ... to keep them."
        )
    header = ["Package", f"When {on} is", "It sets", *map(str, later)]
    now = list(ranges).index(_package(found).name)
    return Grid(caption, header, rows, now, is_advice=True)


def for_each_region(advised: Sequence[AdviceResult]) -> Iterator[Note]:
    """One number for several regions may have been meant as their total."""
    plans = [each.settings.plan for each in advised]
    for key in ("target", "closed_below", "max_harvest") if len(plans) > 1 else ():
        if len(given := {getattr(plan, key) for plan in plans}) == 1 and given != {None}:
            yield caution(
                "for_each_region",
                f"The plan's {key} holds for each region by itself, and not for their total.",
            )


def cautions(found: AdviceResult, words: Vocabulary) -> Iterator[Note]:
    plan, goal = found.settings.plan, found.points.goal
    for season in found.regime.already_set:
        amount = AMOUNTS[season.control].brief(season.amount) or exact(season.amount)
        if season.control == "quota":
            size = exact(season.amount) if season.is_given else number(season.amount)
            amount = f"a harvest of {size} {words.harvest_unit}"
        if season.is_given:
            yield routine("already_set", f"The season of {season.year} is taken as set: {amount}.")
        else:
            yield caution(
                "already_set",
                f"The season of {season.year} is assumed to be like the last on record: {amount}. "
                f"If it was set otherwise, give already_set = {{ {season.year} = ... }} in "
                "[management].",
            )
    if goal and plan.by != goal.year:
        why = f"The plan's year, {plan.by}, leaves no season to set" if plan.by else ""
        yield caution(
            "moving_year",
            f"{why or 'The plan gives its target no year'}, so {goal.year} is taken. That would "
            f"move on with each refit, and the target with it: to keep it, write by = {goal.year}.",
        )
    if goal and goal.high and not (goal.is_a_band or plan.approach) and goal.chance != 0.5:
        side = "above" if goal.is_from_above else "below"
        yield routine(
            "approach",
            f"Numbers were last clearly {side} the target, so the plan's chance is that of getting "
            f'there from {side}. To keep it so, write approach = "from_{side}".',
        )
    survey = found.surveys.get(found.regime.measure or "")
    if survey and plan.closed_below and found.decision and not found.decision.option:
        is_under = survey.published.iloc[-1] < plan.closed_below
        if is_under != found.decision.flagged("under_limit"):
            yield caution(
                "published_or_estimated",
                f"The last published value is {'under' if is_under else 'not under'} closed_below, "
                f"but the model's estimate is{' not' * bool(is_under)}. The advice goes by the "
                "estimate. For a rule on the published value, use packages.",
            )
