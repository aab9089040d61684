"""The advice in sentences. A manager acts on the first, so all that qualifies it goes there."""

from collections.abc import Iterator, Sequence

from offtake.advice.decision import AdviceResult
from offtake.common.words import capital, chance, listed, number, rough_percent, spans
from offtake.projections.controls import Wording, control_in
from offtake.projections.outcomes import years_of
from offtake.projections.policies import is_plain
from offtake.projections.population import Role
from offtake.reports import phrases, rule
from offtake.reports.summaries import interval
from offtake.reports.vocabulary import Vocabulary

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
        return list(_several(decided, words)) if decided else []
    if not decided:
        return []
    [found] = decided
    first = f"{_state(found)}{_decision(found, words)}{_priors([found], words)}."
    rest = [rule.standing(found, words), reason(found, words), beside_the_table(found, words)]
    rest += [risks(found, words), *_recent(found, words)]
    return [phrases.prefix(found) + capital(first), *filter(None, rest)]


def _below(found: AdviceResult) -> str:
    assert found.decision is not None
    if found.decision.flagged("under_limit"):
        return "estimated to be below its lower limit"
    return "probably below its target" if found.decision.flagged("under_goal") else ""


def _fallen(found: AdviceResult) -> str:
    fall = found.fall
    return f"by {interval(fall.lost, rough_percent)} since {fall.since}" if fall else ""


def _state(found: AdviceResult) -> str:
    clauses = {"has fallen": _fallen(found), "is": _below(found)}
    said = " and ".join(f"{verb} {rest}" for verb, rest in clauses.items() if rest)
    return f"the population {said}, and " if said else ""


def _decision(found: AdviceResult, words: Vocabulary) -> str:
    decision = found.decision
    assert decision is not None
    when = "for the long run" if words.timeless or not decision.year else f"for {decision.year}"
    text = f"{when} the advice is {phrases.action(found, words)}"
    if not decision.amount:
        return f"{text}, because {_why_closed(found, words)}"
    if found.followed_rule:
        text += " in a usual year, under the control rule" * words.timeless
    elif phrases.amount_set(found, words) and not is_plain(found.policy):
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
    if found.decision and found.decision.flagged("under_limit"):
        return "the season closes below that limit"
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
            place = f" in {listed(groups)}" if len(advised) > 1 else ""
            datum = (
                f", which {words.settles[subject]} would settle" if subject in words.settles else ""
            )
            clauses.append(f"{unknown}{place}{datum}")
    if not clauses:
        return ""
    return f"; but this rests on the priors, as the data do not show {', nor '.join(clauses)}"


def reason(found: AdviceResult, words: Vocabulary) -> str:
    """How the advice was chosen."""
    decision, binding = found.decision, found.binding
    assert decision is not None
    if own := found.followed_rule:
        return rule.described(found, own, words)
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
    if found.score == "abundance_lost" or found.chosen is None:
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
    if own is None:
        return text
    instead = words.closed
    if own.passes and own.amount:
        wording = Wording(words.harvest_unit, words.rate)
        instead = control_in(own.column).action(own.amount, wording) or instead
        if own.column != "quota" and own.harvest:
            instead += f", or about {number(own.harvest)} {words.harvest_unit}"
    when = "in a usual year" if words.timeless else "this year"
    return f"{text} With no list, the control rule would set {instead} {when}."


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
    fallen = [f"{each.group} {_fallen(each)}" for each in decided if each.fall]
    state = f"; numbers have fallen in {listed(fallen)}" if fallen else ""
    for where in dict.fromkeys(filter(None, map(_below, decided))):
        low = [each.group for each in decided if _below(each) == where]
        state += f"; the population is {where} in {listed(low)}"
    yield f"For {latest} the advice is: {listed(items)}{state}{_priors(decided, words)}."
    if any(each.only_own for each in decided):
        yield from (phrases.prefix(each) + _against_the_rule(each, words) for each in decided)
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
        if each.decision and not each.decision.amount:
            yield f"{each.group} is closed because {_why_closed(each, words)}."
        yield from (phrases.prefix(each) + text for text in _recent(each, words))
