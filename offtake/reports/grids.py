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


def _risk_columns(advised: Sequence[AdviceResult]) -> dict[str, str]:
    return {metric: f"Chance of {name}" for metric, name in phrases.events(advised).items()}


def _highlight(found: AdviceResult, policies: Sequence[str]) -> int | None:
    return policies.index(found.chosen) if found.chosen in policies else None


def verdict(found: AdviceResult, policy: str) -> str:
    broken = found.breaches.get(policy)
    return f"No: {phrases.short(broken, found)}" if broken else "Yes"


def policies_grid(found: AdviceResult, words: Vocabulary) -> Grid:
    trials, policies = phrases.required(found), phrases.shared_policies(found)
    values, columns = trials[0].values(), _risk_columns([found])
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
    elif found.monitoring and settings.observation_cv is None:
        flaws.append("an error in each estimate as large as today's")
    lag = found.monitoring.lag if found.monitoring else 0
    if lag := lag if settings.observation_lag is None else settings.observation_lag:
        flaws.append(f"a wait of {lag} {'year' if lag == 1 else 'years'} for new counts")
    if settings.implementation_cv:
        flaws.append(f"harvests off target by a CV of {exact_percent(settings.implementation_cv)}")
    if flaws:
        return f"The risks allow for {listed(flaws)}."
    return "Management is assumed to count without error and to be obeyed."


def _pair(found: AdviceResult, trial: Trial, policy: str, part: str = "") -> str:
    row = trial.values(part).loc[policy]
    return " / ".join(
        chance(row[m], phrases.limit_on(m, found, part)) for m in ("p_decline", "p_crash")
    )


def worlds_grid(found: AdviceResult) -> Grid:
    trials = phrases.required(found)
    policies = list(dict.fromkeys(policy for trial in trials for policy in trial.policies))
    rows = [
        [policy, *(_pair(found, t, policy) if policy in t.policies else "–" for t in trials)]
        for policy in policies
    ]
    names = {
        Role.LONG_RUN: "As in the whole record",
        Role.RECENT: f"As in the last {found.settings.recent_years} years",
    }
    header = ["Policy", *(names.get(trial.role, trial.world) for trial in trials)]
    caption = f"{phrases.prefix(found)}The chance of decline / of a crash, in each future."
    return Grid(caption, header, rows, _highlight(found, policies))


def parts_grid(found: AdviceResult, parts: Sequence[str], name: str = "Part") -> Grid:
    policies = phrases.shared_policies(found)
    names = phrases.events([found], of_parts=True)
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
    columns, rows = _risk_columns(advised), []
    columns = {m: name for m, name in columns.items() if m != "p_decline" or len(columns) < 3}
    for found in advised:
        points, now = found.points, interval(found.trials[0].outcomes["start_abundance"][0])
        levels = f"{number(points.target) if points.has_target else '–'} / {number(points.limit)}"
        cells = ["not advised", *["–"] * (len(columns) + 3)]
        if decision := found.decision:
            is_low = found.today is not None and np.median(found.today) < points.target
            back = str(decision.rebuilt_by or f"after {years_of(found.trials[0].outcomes)[1]}")
            cells = [
                phrases.action(found, words, in_a_list=True),
                phrases.expected_harvest(found),
                *(phrases.worst_chance(found, decision.scenario, metric) for metric in columns),
                back if is_low and points.has_target else "–",
                phrases.short(found.binding, found) if found.binding else "–",
            ]
        rows.append([found.group, now, levels, *cells])
    header = ["Region", capital(words.abundance), "Target / lower limit", "Advice"]
    header += ["Expected harvest", *columns.values(), "Back at the target", "Risk that binds"]
    caption = (
        "Brackets hold 95% intervals. The chances are for keeping to the policy for "
        f"{advised[0].settings.years} years, in the worst future that it must pass."
    )
    return Grid(caption, header, rows, is_advice=True)
