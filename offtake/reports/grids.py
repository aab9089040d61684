"""The tables that a decision is read from."""

from collections.abc import Sequence

import numpy as np

from offtake.advice.decision import AdviceResult, Trial
from offtake.common.words import capital, chance, exact_percent, listed, number
from offtake.projections.outcomes import years_of
from offtake.projections.population import Role
from offtake.reports import phrases
from offtake.reports.content import Grid
from offtake.reports.summaries import bracketed, interval
from offtake.reports.vocabulary import Vocabulary

_COMING_YEARS = 5


def _risk_columns(found: AdviceResult, words: Vocabulary) -> dict[str, str]:
    columns = {} if words.timeless else {"p_decline": "Chance of decline"}
    if found.goal is not None:
        columns["p_below_goal"] = "Chance of decline to below the goal"
    return columns | {"p_crash": "Chance of a crash"}


def _highlight(found: AdviceResult, policies: Sequence[str]) -> int | None:
    return policies.index(found.chosen) if found.chosen in policies else None


def verdict(found: AdviceResult, policy: str) -> str:
    broken = found.breaches.get(policy)
    return f"No: {phrases.short(broken, found)}" if broken else "Yes"


def shared_policies(found: AdviceResult) -> list[str]:
    trials = phrases.required(found)
    return [p for p in trials[0].policies if all(p in trial.policies for trial in trials)]


def policies_grid(found: AdviceResult, words: Vocabulary) -> Grid:
    trials, policies = phrases.required(found), shared_policies(found)
    values, columns = trials[0].values(), _risk_columns(found, words)
    first, last = years_of(trials[0].outcomes)
    recent = [trial for trial in trials[1:] if trial.role is Role.RECENT]
    rows = [
        [
            policy,
            number(values.loc[policy, "mean_harvest"]),
            *(phrases.worst_chance(found, policy, metric) for metric in columns),
            *(phrases.change(trial, policy) for trial in (trials[0], *recent)),
            f"{values.loc[policy, 'p_closure']:.0%}",
            verdict(found, policy),
        ]
        for policy in policies
    ]
    header = ["Policy", "Mean yearly harvest", *columns.values(), f"Change by {last}"]
    header += ["Change if recent conditions go on"] * len(recent)
    header += ["Years closed", "Within the limits?"]
    caption = f"{phrases.prefix(found)}Outcomes for {words.abundance}, {first}–{last}."
    if len(trials) > 1:
        caption += (
            f" Chances are the worst of {len(trials)} futures, and the other figures are those"
            f"{phrases.where(trials[0], found)}."
        )
    if any(policy in found.breaches for policy in policies):
        caption += " A 'No' names only the limit that is broken furthest."
    error = max(np.max(trial.errors()[list(columns)]) for trial in trials)
    caption += (
        f" Brackets hold 95% intervals. A rate is a share of {words.rate}. Simulation error in the "
        f"chances is at most {100 * max(error, 0.001):.1f} points (one standard error). "
        f"{_management(found)}"
    )
    return Grid(caption, header, rows, _highlight(found, policies))


def _management(found: AdviceResult) -> str:
    settings, flaws = found.settings, []
    if settings.observation_cv:
        flaws.append(f"counts with a CV of {exact_percent(settings.observation_cv)}")
    if settings.observation_lag:
        flaws.append(f"counts {settings.observation_lag} years old")
    if settings.implementation_cv:
        flaws.append(f"harvests off target by a CV of {exact_percent(settings.implementation_cv)}")
    if flaws:
        return f"Management has {listed(flaws)}."
    return "Management is assumed to count without error and to be obeyed."


def _pair(found: AdviceResult, trial: Trial, policy: str, part: str = "") -> str:
    row = trial.values(part).loc[policy]
    return " / ".join(
        chance(row[m], phrases.limit_on(m, found, part)) for m in ("p_decline", "p_crash")
    )


def worlds_grid(found: AdviceResult) -> Grid:
    policies = list(dict.fromkeys(policy for trial in found.trials for policy in trial.policies))
    rows = [
        [policy, *(_pair(found, t, policy) if policy in t.policies else "–" for t in found.trials)]
        for policy in policies
    ]
    names = {
        Role.LONG_RUN: "As in the whole record",
        Role.RECENT: f"As in the last {found.settings.recent_years} years",
    }
    header = ["Policy", *(names.get(trial.role, trial.world) for trial in found.trials)]
    caption = f"{phrases.prefix(found)}The chance of decline / of a crash, in each future."
    if len(phrases.required(found)) < len(found.trials):
        spared = listed(
            f"'{h}'" for h, t in zip(header[1:], found.trials, strict=True) if not t.required
        )
        why = (
            "the recent years differ by no more than chance"
            if found.settings.future == "auto"
            else "was asked"
        )
        caption += f" The advice need not pass {spared}, as {why}."
    return Grid(caption, header, rows, _highlight(found, policies))


def parts_grid(found: AdviceResult, parts: Sequence[str], name: str = "Part") -> Grid:
    policies = shared_policies(found)
    names = {"p_decline": "decline", "p_below_goal": "decline to below the goal"}
    names = (names if found.goal is not None else {"p_decline": "decline"}) | {"p_crash": "a crash"}
    rows = [
        [part]
        + [
            " / ".join(phrases.worst_chance(found, policy, m, part) for m in names)
            for policy in policies
        ]
        for part in parts
    ]
    worst = ", in its worst future" if len(phrases.required(found)) > 1 else ""
    caption = (
        f"{phrases.prefix(found)}The chance of {' / of '.join(names.values())}, for each "
        f"{name.lower()}{worst}."
    )
    return Grid(caption, [name, *policies], rows)


def coming_years(found: AdviceResult, words: Vocabulary) -> Grid:
    assert found.decision is not None
    own = phrases.required(found)[0].outcomes.sel(policy=found.decision.scenario)
    own = own.isel(year=slice(min(_COMING_YEARS, found.settings.years)))
    rows = [
        [str(year), *(bracketed(q[2], q[0], q[-1]) for q in (numbers, harvest))]
        for year, numbers, harvest in zip(
            own["year"].values, own["abundance"].values, own["harvest"].values, strict=True
        )
    ]
    caption = (
        f"{phrases.prefix(found)}The coming years under '{found.decision.scenario}'"
        f"{phrases.where(phrases.required(found)[0], found)}: medians and 95% intervals. A "
        "later year's harvest is a forecast, to be set again from that year's data."
    )
    return Grid(
        caption, ["Year", words.axis, f"Harvest ({words.harvest_unit})"], rows, is_advice=True
    )


def groups_grid(advised: Sequence[AdviceResult], words: Vocabulary) -> Grid:
    """A row for each group's decision."""
    columns, rows = _risk_columns(advised[0], words), []
    for found in advised:
        now = interval(found.trials[0].outcomes["start_abundance"][0])
        goal = "–" if found.goal is None else number(float(np.median(found.goal)))
        cells = ["not advised", *["–"] * (len(columns) + 2)]
        if decision := found.decision:
            cells = [
                phrases.action(found, words, in_a_list=True),
                phrases.expected_harvest(found),
                *(phrases.worst_chance(found, decision.scenario, metric) for metric in columns),
                phrases.short(found.binding, found) if found.binding else "–",
            ]
        rows.append([found.group, now, goal, *cells])
    header = ["Region", capital(words.abundance), "Goal", "Advice", "Expected harvest"]
    caption = (
        f"Brackets hold 95% intervals. The goal is {words.goal}, unless one was set. The chances "
        f"are for keeping to the policy for {advised[0].settings.years} years, in the worst "
        "future that it must pass."
    )
    return Grid(caption, [*header, *columns.values(), "Limit that binds"], rows, is_advice=True)
