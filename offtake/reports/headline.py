"""The advice in sentences. A manager acts on the first, so all that qualifies it goes there."""

from collections.abc import Iterator, Sequence

from offtake.advice.decision import AdviceResult
from offtake.common.words import (
    capital,
    chance,
    exact,
    listed,
    number,
    region,
    regions,
    rough_percent,
    spans,
)
from offtake.projections.controls import Wording, control_in
from offtake.projections.outcomes import years_of
from offtake.projections.packages import PACKAGE
from offtake.projections.policies import is_plain
from offtake.projections.population import Role
from offtake.reports import grids, phrases, plan, rule, totals
from offtake.reports.summaries import interval
from offtake.reports.vocabulary import Vocabulary

_LONG_AGO, _PAST_YEARS, _COMING_YEARS, _FAST, _RISING = 3, 10, 5, 2, 1.1
_UNKNOWN = {
    "scale": "the size of the population",
    "growth": "how fast the population can grow",
    "ceiling": "how large the population can become",
    "prey": "the effect of prey",
    "hunting": "how many deaths are by hunting",
}


def sentences(advised: Sequence[AdviceResult], words: Vocabulary) -> list[str]:
    decided = [each for each in advised if each.decision]
    if len(advised) > 1:
        return list(_several(advised, words)) if decided else []
    if not decided:
        return []
    [found] = decided
    first = f"{_state(found)}{_decision(found, words)}{plan.verdict(found, words)}"
    first += _over_a_limit(found) + _if_recent(found, words)
    priors = _priors([found], words)
    first += f"{priors.replace('; but', '; and', 1) if '; but' in first else priors}."
    rest = [rule.standing(found, words), reason(found, words)]
    rest += [beside_the_table(found, words)] * grids.is_in_the_brief(found)
    rest += [risks(found, words), *_recent(found, words)]
    return [phrases.prefix(found) + capital(first), *filter(None, rest)]


def _below(found: AdviceResult) -> str:
    assert found.decision is not None
    if found.decision.flagged("under_limit"):
        return "estimated to be below its lower limit"
    if found.decision.flagged("over_goal"):
        return "probably above its target"
    return "probably below its target" if found.decision.flagged("under_goal") else ""


def _fallen(found: AdviceResult) -> str:
    fall = found.fall
    return f"by {interval(fall.lost, rough_percent)} since {fall.since}" if fall else ""


def _counted_fall(found: AdviceResult) -> str:
    if not (fall := found.counted_fall):
        return ""
    first, last = fall.years
    return f"'{fall.series}' fell by {rough_percent(fall.lost)} from {first} to {last}"


def _last_counted(found: AdviceResult) -> str:
    """Only where that is long ago."""
    if not (found.monitoring and found.decision and found.decision.year):
        return ""
    year = found.decision.year - len(found.regime.already_set) - 1 - found.monitoring.lag
    return f"in {year}" * (found.monitoring.lag >= _LONG_AGO)


def _grown(found: AdviceResult) -> str:
    """Only where it has been fast."""
    if found.history is None or found.decision is None or found.course:
        return ""
    past = found.history.sel(quantile=0.5).dropna("year")[-_PAST_YEARS - 1 :]
    own = phrases.required(found)[0].outcomes["abundance"].sel(policy=found.decision.scenario)
    coming = own.sel(quantile=0.5).values[: _COMING_YEARS + 1]
    if past[-1] < _FAST * past[0] or not past[0]:
        return ""
    times = number(float(past[-1] / past[0]), 2)
    goes_on = " and should go on growing under the advice" * bool(coming[-1] > _RISING * coming[0])
    return f"{times}-fold since {int(past['year'][0])}{goes_on}"


def _state(found: AdviceResult) -> str:
    clauses = {"was last counted": _last_counted(found), "has fallen": _fallen(found)}
    clauses |= {"is": _below(found), "has grown": "" if found.fall else _grown(found)}
    said = " and ".join(f"{verb} {rest}" for verb, rest in clauses.items() if rest)
    facts = [f"the population {said}" * bool(said), _counted_fall(found)]
    text = ", ".join(filter(None, facts))
    return f"{'the series ' * (not said)}{text}, and " if text else ""


def _if_recent(found: AdviceResult, words: Vocabulary) -> str:
    """The model takes a counted fall for chance, and the manager may know better."""
    if not (wary := found.if_recent) or not found.decision or wary.amount >= found.decision.amount:
        return ""
    what = (wary.sets.brief(wary.amount) or f"'{wary.scenario}'") if wary.amount else words.closed
    what = f"'{wary.option}'" if wary.option else what
    return f"; but that takes the fall for chance: if it is a lasting change, the advice is {what}"


def _decision(found: AdviceResult, words: Vocabulary) -> str:
    decision = found.decision
    assert decision is not None
    when = "for the long run" if words.timeless or not decision.year else f"for {decision.year}"
    text = f"{when} {'the agreed rule gives' if decision.flagged('adopted') else 'the advice is'} "
    text += plan.package_set(found, words) if decision.option else phrases.action(found, words)
    if not decision.amount and not (decision.option or decision.flagged("adopted")):
        return ", because ".join(filter(None, [text, _why_closed(found, words)]))
    if decision.option:
        is_said = decision.control in ("quota", PACKAGE) or not decision.harvest
        expected = f", which should take about {phrases.expected_harvest(found)}"
        expected += f" {words.harvest_unit}"
        return f"{text}{expected * (not is_said)}{plan.reading(found, words)}"
    if found.followed_rule:
        text += " in a usual year, under the control rule" * words.timeless
    elif phrases.amount_set(found, words) and not is_plain(found.policy):
        text += f", under '{decision.scenario}'"
    if decision.control != "quota" and decision.harvest:
        each = " a year" if words.timeless else ""
        expected = f"{phrases.expected_harvest(found)} {words.harvest_unit}"
        text += f", which should take about {expected}{each}"
    if found.recent_harvest and decision.harvest:
        text += f", or {phrases.against_recent(found)}"
    if decision.flagged("at_max_harvest") and not found.course:
        text += ", which is the most that the plan allows"
    if decision.flagged("over_max_change"):
        text += "; this sets max_change aside, as nothing that keeps to it is within the limits"
    return text


def _over_a_limit(found: AdviceResult) -> str:
    """An adopted rule is applied all the same."""
    if not (found.decision and found.decision.flagged("adopted") and found.binding):
        return ""
    return f"; if the rule is kept to, {phrases.breach(found.binding, found)}"


def _why_closed(found: AdviceResult, words: Vocabulary) -> str:
    if found.chosen is None and found.binding:
        return f"even then {phrases.breach(found.binding, found)}"
    if found.decision and found.decision.flagged("under_limit"):
        return "the season closes below that limit"
    if (goal := found.points.goal) and found.course and not found.binding:
        if goal.is_from_above and found.course.is_met:
            return "none is needed"
        # Where the target is missed, the rest of the sentence says so.
        return "the target leaves no room for any" * found.course.is_met
    if found.course and found.binding and found.followed_rule:
        risk = f"{phrases.risk(found.binding.limit, found)}{phrases.where(found.binding, found)}"
        return f"the limit on {risk} leaves no room for any this year"
    if own := found.followed_rule:
        has_seasons = own.policy and own.policy.seasons
        least = "half of what the shortest season takes" if has_seasons else "one animal"
        return f"at today's numbers the control rule allows less than {least}"
    is_by_rule = not (found.only_own or found.follows_sdp)
    if is_by_rule and found.rule and not found.rule.policy and (binding := found.rule.binding):
        return (
            f"no harvest is light enough to hold numbers: with the least that was tried, "
            f"{phrases.risk(binding.limit, found)} is {chance(binding.value)}"
            f"{phrases.where(binding, found)}"
        )
    if not (binding := found.binding):
        return "nothing that was tried opens this year"
    least = "the least of the policies listed" if found.only_own else "the least that was tried"
    return f"with {least}, kept up each year, {phrases.breach(binding, found)}"


def _priors(advised: Sequence[AdviceResult], words: Vocabulary) -> str:
    """The end of the first sentence, where the priors give the answer."""
    clauses = []
    for subject, unknown in _UNKNOWN.items():
        if groups := [each.group for each in advised if subject in each.prior_driven]:
            place = f" in {regions(groups)}" if len(advised) > 1 else ""
            datum = (
                f", which {words.settles[subject]} would settle" if subject in words.settles else ""
            )
            clauses.append(f"{unknown}{place}{datum}")
    if not clauses:
        return ""
    # An agreed rule that reads no estimate gives the same whatever the priors.
    is_set = all(each.decision and each.decision.flagged("adopted") for each in advised) and all(
        getattr(each.policy, "on", None) in each.surveys or getattr(each.policy, "is_fixed", False)
        for each in advised
    )
    what = "its risks rest" if is_set else "this rests"
    return f"; but {what} on the priors, as the data do not show {', nor '.join(clauses)}"


def reason(found: AdviceResult, words: Vocabulary) -> str:
    """How the advice was chosen."""
    decision, binding = found.decision, found.binding
    assert decision is not None
    if own := found.followed_rule:
        return plan.steering(found, words) if found.course else rule.described(found, own, words)
    if decision.flagged("adopted"):
        return _against_the_rule(found, words)
    texts = [_harvest_adds(found, words)]
    if not decision.amount and found.chosen not in (None, found.trials[0].policies[0]):
        texts.append(f"The policy '{found.chosen}' opens again in a later year.")
    if found.only_own:
        texts.append(_against_the_rule(found, words))
    elif decision.amount:
        held = ", and is within the limits."
        if binding:
            risk = f"{phrases.risk(binding.limit, found)}{phrases.where(binding, found)}"
            held = f" that the limit on {risk} allows."
        texts.append(
            f"It is chosen anew each year, for the best balance of harvest and numbers{held}"
        )
    return " ".join(filter(None, texts))


def _harvest_adds(found: AdviceResult, words: Vocabulary) -> str:
    """Where closure breaks a limit too: under the policy that is most like the recent harvest."""
    if found.chosen is not None or found.binding is None:
        return ""
    now = {p: n for p, n in _this_year(found).items() if n > 0}
    if not now:
        return ""
    usual = found.recent_harvest.mean if found.recent_harvest else 0.0
    policy, limit = min(now, key=lambda p: abs(now[p] - usual)), found.binding.limit
    trial = next(t for t in phrases.required(found) if t.world == found.binding.world)
    risk = chance(trial.values(limit.part).loc[policy, limit.metric], limit.most)
    return (
        f"What a harvest adds: under '{policy}', {phrases.risk(limit, found)} would be {risk}"
        f"{phrases.where(trial, found)}, and numbers would change by "
        f"{phrases.change(trial, policy)}, against {phrases.change(trial, trial.policies[0])} with "
        f"{words.closed}."
    )


def _this_year(found: AdviceResult) -> dict[str, float]:
    """The harvest of each policy in the table."""
    harvests = phrases.required(found)[0].outcomes["first_harvest"]
    return {p: float(harvests.sel(policy=p).mean()) for p in phrases.shared_policies(found)}


def beside_the_table(found: AdviceResult, words: Vocabulary) -> str:
    """The rows that would seem to gainsay the advice."""
    decision = found.decision
    assert decision is not None
    if found.score == "abundance_lost" or found.chosen is None or found.course:
        return ""
    if decision.flagged("adopted"):
        return ""
    now, harvests = _this_year(found), phrases.required(found)[0].values()["mean_harvest"]
    own, texts = harvests[decision.scenario], []
    lighter = [p for p in now if p in found.breaches and 0 < now[p] <= now[decision.scenario]]
    if lighter and not words.timeless:
        policy = min(lighter, key=now.__getitem__)
        texts.append(
            f"'{policy}' takes no more this year, but if it is kept up whatever the numbers do, it "
            f"breaks the limit on {phrases.risk(found.breaches[policy].limit, found)}."
        )
    rivals = found.listed if found.only_own else now
    better = [p for p in rivals if p not in found.breaches and number(harvests[p]) != number(own)]
    if better := [p for p in better if harvests[p] > own]:
        policy = max(better, key=harvests.__getitem__)
        texts.append(
            f"'{policy}' is within the limits too, and gives {number(harvests[policy])} a year "
            f"against {number(own)}. {_why_not(found, now[policy])}"
        )
    return " ".join(texts)


def _why_not(found: AdviceResult, this_year: float) -> str:
    """Why a policy that passes, and gives more, is not advised."""
    assert found.decision is not None
    if this_year and found.decision.flagged("under_limit"):
        return "But it would open a season below the lower limit."
    if not found.only_own:
        return "Advice is not the most that the limits allow: to choose among policies, list them."
    if not this_year:
        return "It closes this season, and a policy that opens now is preferred, so weigh that."
    if found.score == "first_harvest":
        return "With no ceiling on numbers, the choice is by this year's harvest."
    return "Of policies that give nearly the same, the nearest to last year's is kept."


def _against_the_rule(found: AdviceResult, words: Vocabulary) -> str:
    text, own = "The choice was among the policies listed.", found.rule
    without, other = (
        "With no list",
        "steering to the target" if found.course else "the control rule",
    )
    if found.decision and found.decision.flagged("adopted"):
        text, without = "The rule is adopted, and so is applied as it stands", "Without it"
        is_ours = found.points.has_default_target
        text += "; that target is the model's own, and only measures its risks." if is_ours else "."
    if own is None:
        return text
    instead = words.closed
    if own.passes and own.amount:
        wording = Wording(words.harvest_unit, words.rate)
        instead = control_in(own.column).action(own.amount, wording) or instead
        if own.column != "quota" and own.harvest:
            instead += f", or about {number(own.harvest)} {words.harvest_unit}"
    when = "in a usual year" if words.timeless else "this year"
    return f"{text} {without}, {other} would set {instead} {when}."


def risks(found: AdviceResult, words: Vocabulary) -> str:
    assert found.decision is not None
    trials, policy = phrases.required(found), found.decision.scenario
    baseline, last = trials[0].policies[0], years_of(trials[0].outcomes)[1]
    names = {metric: f"of {name}" for metric, name in phrases.events([found]).items()}

    def chances(label: str, named: bool) -> str:
        each = {name: phrases.worst_chance(found, label, metric) for metric, name in names.items()}
        return listed(f"{name} {value}" if named else value for name, value in each.items())

    worst = ""
    if len(trials) > 1:
        has_recent = any(trial.role is Role.RECENT for trial in trials)
        kinds = "futures" if has_recent and len(trials) == 2 else words.worlds
        worst = f", in the worst of {len(trials)} {kinds},"
    span = f"over {found.settings.years} years" if words.timeless else f"to {last}"
    start = f"With {words.closed}" if policy == baseline else "If the advice is kept"
    text = f"{start} {span}{worst or ','} the chances are: {chances(policy, True)}."
    if len(names) == 1:
        [name] = names.values()
        text = f"{start} {span}{worst or ','} the chance {name} is {chances(policy, False)}."
    if policy != baseline:
        text += (
            f" With {words.closed} {'they are' if len(names) > 1 else 'it is'} "
            f"{chances(baseline, False)}."
        )
    if len(trials) == 1 and not words.timeless:
        whose = "Numbers" if policy == baseline else "Under the advice numbers"
        text += f" {whose} change by {phrases.change(trials[0], policy)}."
    return text


def _recent(found: AdviceResult, words: Vocabulary) -> Iterator[str]:
    """Conditions that are lately worse. Better ones are only a caution."""
    if worse := [shift for shift in found.shifts if shift.worse]:
        what = listed(
            f"{shift.subject} in {spans(range(shift.years[0], shift.years[1] + 1))}"
            for shift in worse
        )
        both = len(phrases.required(found)) == len(found.trials)
        then = "so the advice must hold if that goes on, and also if it does not"
        if not both:
            then = f'but the advice is for future = "{found.settings.future}" alone, as was asked'
        yield f"Recent years were worse than chance explains ({what}), {then}."


def _several(advised: Sequence[AdviceResult], words: Vocabulary) -> Iterator[str]:
    decided, total = [each for each in advised if each.decision], totals.total_of(advised)
    yield f"{_amounts(decided, total, words)}{_states(decided)}{_priors(decided, words)}."
    if total and (text := totals.sentence(total, decided[0])):
        yield text
    if any(each.only_own for each in decided):
        yield from (phrases.prefix(each) + _against_the_rule(each, words) for each in decided)
    elif any(each.course for each in decided):
        yield (
            "Each steers its region to its target: it is the most that gets there in time from "
            "below, and the least from above, unless a risk limit holds it back."
        ) + " A region with no target follows its control rule." * (
            not all(each.course for each in decided)
        )
    elif any(each.follows_sdp for each in decided):
        yield (
            "Each season is chosen anew every year, for the best balance of harvest and numbers "
            "that the risk limits allow."
        )
    else:
        yield (
            "Each is this year's value of the region's control rule, which takes less as numbers "
            "fall, and nothing below the lower limit."
        )
    for each in decided:
        assert each.decision is not None
        said = []
        if each.decision.option:
            said.append(f"it gets {plan.package_set(each, words)}{plan.reading(each, words)}")
        elif not (each.decision.amount or each.decision.flagged("adopted")):
            said.append(" because ".join(filter(None, ["it is closed", _why_closed(each, words)])))
        if each.course and not each.course.is_met:
            said.append(plan.verdict(each, words).removeprefix("; but "))
        said.append(_over_a_limit(each).removeprefix("; "))
        said.append(_if_recent(each, words).replace("; but that", "the model"))
        if text := "; ".join(filter(None, said)):
            yield f"{phrases.prefix(each)}{capital(text)}."
        yield from (phrases.prefix(each) + text for text in _recent(each, words))


def _amounts(decided: Sequence[AdviceResult], total: totals.Total | None, words: Vocabulary) -> str:
    decisions = [each.decision for each in decided if each.decision]
    latest = max(each.year or 0 for each in decisions)
    are_quotas = not any(each.option for each in decisions) and all(
        each.control == "quota" or not each.amount for each in decisions
    )
    is_open = any(each.amount for each in decisions)
    are_quotas, items = are_quotas and is_open, []
    for at, (found, decision) in enumerate(zip(decided, decisions, strict=True)):
        year = f" (for {decision.year})" if decision.year != latest else ""
        what = phrases.action(found, words, in_a_list=True)
        if are_quotas and decision.amount:
            parts = words.quota_parts.get(found.group)
            what = f"{exact(decision.amount)}{f' ({parts})' if parts else ''}"
        items.append(f"{region(found.group, is_first=not at)}{year}: {what}")
    if total and is_open:
        about, unit = "about " * (not total.is_a_quota), f" {words.harvest_unit}" * (not are_quotas)
        items.append(f"{about}{total.harvest}{unit} in {'all' if total.is_whole else 'these'}")
    kind = f", as quotas of {words.harvest_unit}" * are_quotas
    return f"For {latest} the advice is{kind} – {'; '.join(items)}"


def _states(decided: Sequence[AdviceResult]) -> str:
    fallen = [f"{region(each.group)} {_fallen(each)}" for each in decided if each.fall]
    text = f"; numbers have fallen in {listed(fallen)}" if fallen else ""
    for each in decided:
        text += f"; in {region(each.group)} {_counted_fall(each)}" * bool(each.counted_fall)
        text += f"; {region(each.group)} was last counted {_last_counted(each)}" * bool(
            _last_counted(each)
        )
    for where in dict.fromkeys(filter(None, map(_below, decided))):
        own = regions(each.group for each in decided if _below(each) == where)
        text += f"; the population is {where} in {own}"
    if missed := [each.group for each in decided if each.course and not each.course.is_met]:
        text += f"; the target cannot be reached in time in {regions(missed)}"
    if over := [each.group for each in decided if _over_a_limit(each)]:
        text += f"; the agreed rule breaks a risk limit in {regions(over)}"
    return text
