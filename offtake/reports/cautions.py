"""What a manager must read with the advice."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from offtake.advice.decision import AdviceResult
from offtake.common.notes import Note, caution, grave, routine
from offtake.common.words import exact_percent, listed, number, rough_percent, spans
from offtake.projections.population import Role
from offtake.reports import phrases
from offtake.reports.content import RISK_TERMS
from offtake.reports.summaries import interval
from offtake.reports.vocabulary import Vocabulary


def cautions(advised: Sequence[AdviceResult], words: Vocabulary) -> list[Note]:
    """Groups with the same caution share a line."""
    terms = [
        (each.group, [routine(RISK_TERMS, _limits(each, words, len(advised)))]) for each in advised
    ]
    flagged = [(each.group, list(_flagged(each, words))) for each in advised]
    return [*shared(flagged), *shared(terms)]


def shared(by_group: Sequence[tuple[str, list[Note]]]) -> list[Note]:
    """Each note once, after the groups that have it, unless all of several do."""
    groups: dict[Note, list[str]] = {}
    for group, notes in by_group:
        for note in notes:
            groups.setdefault(note, []).append(group)
    return [
        note if len(names) == len(by_group) else replace(note, text=f"{listed(names)}: {note.text}")
        for note, names in groups.items()
    ]


def _flagged(found: AdviceResult, words: Vocabulary) -> Iterator[Note]:
    decision = found.decision
    if decision is None:
        return
    yield from _recent(found)
    crashes_unhunted = found.chosen is None and decision.binding == "max_p_crash"
    is_healthy = found.goal is not None and found.p_under_goal < 0.5 and not found.fall
    if crashes_unhunted and is_healthy and found.settings.crash_abundance is None:
        yield grave(
            "crash_from_today",
            "A crash is measured from today's numbers. If they are unusually high, a return to "
            "the usual counts as one: set crash_abundance to the number that would matter.",
        )
    if decision.flagged("extrapolation"):
        yield caution("extrapolation", decision.sets.beyond_the_record)
    if decision.flagged("close_call"):
        yield routine(
            "close_call",
            "The choice is close: a policy lies within simulation error of a risk limit, so "
            "another run could fall on the other side of it. More trajectories would settle it.",
        )


def _recent(found: AdviceResult) -> Iterator[Note]:
    assert found.decision is not None
    recent = next((trial for trial in found.trials if trial.role is Role.RECENT), None)
    for shift in found.shifts:
        if not shift.worse:
            years = spans(range(shift.years[0], shift.years[1] + 1))
            yield caution(
                "recently_better",
                f"In {years}, {shift.subject} favoured the population more than chance explains.",
            )
    if recent is None or not found.decision.flagged("recent_change"):
        return
    if found.settings.future == "auto" and found.binding and found.binding.role is Role.RECENT:
        usual = next(trial for trial in found.trials if trial is not recent)
        policy = found.decision.scenario
        yield grave(
            "recently_worse",
            f"Numbers change by {phrases.change(recent, policy)} if the last "
            f"{found.settings.recent_years} years' conditions go on, and by "
            f"{phrases.change(usual, policy)} if they do not. If their cause is known to have "
            'ended, set future = "long_run" in [projection].',
        )


def _limits(found: AdviceResult, words: Vocabulary, groups: int) -> str:
    whole = [limit for limit in found.limits if not limit.part]
    each = listed(f"{exact_percent(limit.most)} on {phrases.risk(limit, found)}" for limit in whole)
    text = f"The risk limits are a management choice. Here they are {each or 'all switched off'}."
    on_all = {(limit.metric, limit.most) for limit in whole}
    parts = [limit for limit in found.limits if limit.part]
    own = [limit for limit in parts if (limit.metric, limit.most) not in on_all]
    if parts:
        text += f" They hold too for {listed(dict.fromkeys(limit.part for limit in parts))}"
        others = listed(
            f"{exact_percent(limit.most)} on {phrases.risk(limit, found)}" for limit in own
        )
        text += f", with {others}." if own else "."
    text += f" A crash is {phrases.crash(found, words)}."
    if groups == 1 and not words.timeless:
        text += f" Today there are {interval(found.trials[0].outcomes['start_abundance'][0])}."
    if found.goal is not None:
        text += f" The goal is {phrases.goal(found, words) if groups == 1 else 'in the table'}."
    return text


def shortfalls(found: AdviceResult) -> list[str]:
    """A note of the policies that asked for more than there was."""
    notes = []
    for trial in phrases.required(found)[:1]:
        values = trial.values()
        capped = listed(
            f"{rough_percent(row['p_shortfall'])} of years under '{policy}' "
            f"({number(row['mean_shortfall'], 2)} a year short)"
            for policy, row in values[values["p_shortfall"] >= 0.005].iterrows()
        )
        if capped:
            notes.append(
                f"{phrases.prefix(found)}The harvest was capped at what there was to take in "
                f"{capped}."
            )
    return notes
