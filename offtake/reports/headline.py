"""The advice in sentences. A manager acts on the first, so all that qualifies it goes there."""

from collections.abc import Iterator, Sequence

from offtake.advice.decision import AdviceResult
from offtake.common.words import capital, chance, listed, number, rough_percent, spans
from offtake.projections.outcomes import years_of
from offtake.projections.policies import is_plain
from offtake.projections.population import Role
from offtake.reports import phrases
from offtake.reports.summaries import interval
from offtake.reports.vocabulary import Vocabulary

_UNKNOWN = {
    "scale": "the size of the population",
    "growth": "how fast the population can grow",
    "prey": "the effect of prey",
    "hunting": "how many deaths are by hunting",
}


def sentences(advised: Sequence[AdviceResult], words: Vocabulary) -> list[str]:
    decided = [each for each in advised if each.decision]
    if len(advised) > 1:
        return list(_several(decided, words)) if decided else []
    if not decided:
        return []
    [found] = decided
    first = f"{_fall(found)}{_decision(found, words)}{_priors([found], words)}."
    rest = [_reason(found), _as_good(found), _waiting(found), risks(found, words)]
    rest += [_recovery(found, words), *_recent(found, words)]
    return [phrases.prefix(found) + capital(first), *filter(None, rest)]


def _fall(found: AdviceResult) -> str:
    if found.fall is None:
        is_low = found.decision and found.decision.flagged("under_goal")
        return "the population is probably below its goal, and " if is_low else ""
    lost = interval(found.fall.lost, rough_percent)
    return f"the population has fallen by {lost} since {found.fall.since}, and "


def _decision(found: AdviceResult, words: Vocabulary) -> str:
    decision = found.decision
    assert decision is not None
    when = "for the long run" if words.timeless or not decision.year else f"for {decision.year}"
    text = f"{when} the advice is {phrases.action(found, words)}"
    if not decision.amount:
        return f"{text}, because {_why_closed(found, words)}"
    if phrases.amount_set(found, words) and not is_plain(found.policy):
        text += f", under '{decision.scenario}'"
    if decision.control != "quota" and decision.harvest:
        each = " a year" if words.timeless else ""
        expected = f"{phrases.expected_harvest(found)} {words.harvest_unit}"
        text += f", which should take about {expected}{each}"
    if found.recent_harvest:
        text += f", or {phrases.against_recent(found)}"
    if decision.flagged("over_max_change"):
        text += "; this sets max_change aside, as nothing that keeps to it is within the limits"
    return text


def _why_closed(found: AdviceResult, words: Vocabulary) -> str:
    if found.chosen is None and found.binding:
        return f"even then {phrases.breach(found.binding, found)}"
    if not found.binding:
        return "nothing that was tried opens this year"
    least = "the least of the policies listed" if found.only_own else "the least that was tried"
    return f"with {least}, kept up each year, {phrases.breach(found.binding, found)}"


def _priors(advised: Sequence[AdviceResult], words: Vocabulary) -> str:
    """The end of the first sentence, where the priors give the answer."""
    clauses = []
    for subject, unknown in _UNKNOWN.items():
        if groups := [each.group for each in advised if subject in each.prior_driven]:
            place = f" in {listed(groups)}" if len(advised) > 1 else ""
            datum = (
                f", which {words.settles[subject]} would settle" if subject in words.settles else ""
            )
            clauses.append(f"{unknown}{place}{datum}")
    if not clauses:
        return ""
    return f"; but this rests on the priors, as the data do not show {', nor '.join(clauses)}"


def _reason(found: AdviceResult) -> str:
    decision, binding = found.decision, found.binding
    assert decision is not None
    held = f"{phrases.risk(binding.limit, found)}{phrases.where(binding, found)}" if binding else ""
    if binding and binding.limit.part:
        limit = binding.limit
        held += f" (now {phrases.worst_chance(found, decision.scenario, limit.metric, limit.part)})"
    text = ""
    if not decision.amount and found.chosen not in (None, found.trials[0].policies[0]):
        text = f"The policy '{found.chosen}' opens again in a later year. "
    if found.only_own:
        text += _against_a_search(found)
    elif not decision.amount:
        text = text.strip()
    elif found.follows_sdp and found.score == "objective":
        text = "The season is chosen anew each year, for the best balance of harvest and numbers"
        text += f" that the limit on {held} allows." if binding else ", and is within the limits."
    elif binding and not found.by_search:
        text = f"It is the best that the limits allow: one that gives more breaks that on {held}."
    elif binding:
        text = f"That is the most that the limits allow: more would break the one on {held}."
    elif decision.flagged("edge_of_search"):
        text = "That is the most that was tried, and it is within the limits."
    elif not found.by_search:
        text = "It gives the most of the policies that are within the limits."
    elif found.score == "mean_harvest":
        years = found.settings.years
        text = f"It is within the limits, and taking more now would give less over {years} years."
    return text


def _as_good(found: AdviceResult) -> str:
    """Policies that lost only because the usual kind is favoured."""
    if found.score != "mean_harvest" or found.only_own or not found.by_search or not found.chosen:
        return ""
    harvests = phrases.required(found)[0].values()["mean_harvest"]
    others = [
        f"'{policy}'"
        for policy, harvest in harvests.items()
        if harvest > harvests[found.chosen] > 0 and policy not in found.breaches
    ]
    if not others:
        return ""
    return f"Also within the limits, and with about as much harvest: {listed(others)}."


def _waiting(found: AdviceResult) -> str:
    """Policies that would give more, and lost only because they open later."""
    if found.score != "mean_harvest" or not (found.decision and found.decision.amount):
        return ""
    trial = phrases.required(found)[0]
    harvests, first = trial.values()["mean_harvest"], trial.outcomes["first_amount"]
    others = [
        f"'{policy}' ({number(harvests[policy])} a year)"
        for policy in found.eligible
        if policy not in found.breaches and harvests[policy] > harvests[found.decision.scenario]
        if not first.sel(policy=policy).median()
    ]
    if not others:
        return ""
    return (
        f"Closing this season would give more over the years, under {listed(others)}. A policy "
        "that opens now is preferred, so weigh that."
    )


def _against_a_search(found: AdviceResult) -> str:
    assert found.decision is not None
    text = "The choice was among the policies listed."
    if found.searched is None:
        return f"{text} A search finds no other harvest within the limits."
    if found.score == "abundance_lost":
        return f"{text} A search would allow '{found.searched.label}'."
    own = phrases.required(found)[0].values().loc[found.decision.scenario, "mean_harvest"]
    if found.searched.mean_harvest <= own:
        return f"{text} A search would have gained nothing."
    return (
        f"{text} A search would have gained harvest: '{found.searched.label}' is within the limits "
        f"too, and gives {number(found.searched.mean_harvest)} a year against {number(own)}."
    )


def risks(found: AdviceResult, words: Vocabulary) -> str:
    assert found.decision is not None
    trials, policy = phrases.required(found), found.decision.scenario
    baseline, last = trials[0].policies[0], years_of(trials[0].outcomes)[1]
    names = {"p_decline": "of decline"} if not words.timeless else {}
    if found.goal is not None:
        names["p_below_goal"] = "of ending below both today's numbers and the goal"
    names["p_crash"] = "of a crash"

    def chances(label: str, named: bool) -> str:
        each = {name: phrases.worst_chance(found, label, metric) for metric, name in names.items()}
        return listed(f"{name} {value}" if named else value for name, value in each.items())

    worst = ""
    if len(trials) > 1:
        has_recent = any(trial.role is Role.RECENT for trial in trials)
        kinds = "futures" if has_recent and len(trials) == 2 else words.worlds
        worst = f", in the worst of {len(trials)} {kinds},"
    span = f"over {found.settings.years} years" if words.timeless else f"to {last}"
    start = f"With {words.closed}" if policy == baseline else "If that policy is kept"
    plural = "chances are" if len(names) > 1 else "chance is"
    text = f"{start} {span}{worst or ','} the {plural}: {chances(policy, True)}."
    if policy != baseline:
        text += (
            f" With {words.closed} {'they are' if len(names) > 1 else 'it is'} "
            f"{chances(baseline, False)}."
        )
    if len(trials) == 1 and not words.timeless:
        text += f" Numbers change by {phrases.change(trials[0], policy)}."
    return text


def _recovery(found: AdviceResult, words: Vocabulary) -> str:
    if found.goal is None or found.p_under_goal <= 0.5:
        return ""
    text = (
        f"The goal is {phrases.goal(found, words)}. The chance of being below it is "
        f"{chance(found.p_under_goal)} now, and {chance(found.p_ends_under_goal)} in "
        f"{years_of(found.trials[0].outcomes)[1]}."
    )
    if found.p_ends_under_goal > 0.5 and found.decision and found.decision.amount:
        text += " The limits guard against a further fall, and do not require a recovery."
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


def _several(decided: Sequence[AdviceResult], words: Vocabulary) -> Iterator[str]:
    latest = max(each.decision.year or 0 for each in decided if each.decision)
    items = []
    for each in decided:
        assert each.decision is not None
        year = f" (for {each.decision.year})" if each.decision.year != latest else ""
        what = phrases.action(each, words, in_a_list=True)
        items.append(f"{each.group}{year} {what}")
    fallen = [
        f"{each.group} by {rough_percent(each.fall.median)} since {each.fall.since}"
        for each in decided
        if each.fall
    ]
    fall = f"; numbers have fallen in {listed(fallen)}" if fallen else ""
    low = [
        e.group for e in decided if e.decision and e.decision.flagged("under_goal") and not e.fall
    ]
    fall += f"; numbers are probably below the goal in {listed(low)}" if low else ""
    yield f"For {latest} the advice is: {listed(items)}{fall}{_priors(decided, words)}."
    if any(each.only_own for each in decided):
        yield from (phrases.prefix(each) + _against_a_search(each) for each in decided)
    elif any(each.follows_sdp for each in decided):
        yield (
            "Each season is chosen anew every year, for the best balance of harvest and numbers "
            "that the risk limits allow."
        )
    for each in decided:
        if each.decision and not each.decision.amount:
            yield f"{each.group} is closed because {_why_closed(each, words)}."
        yield from (phrases.prefix(each) + text for text in _recent(each, words))
