"""The tables that a decision is read from."""

from collections.abc import Sequence

import numpy as np

from offtake.advice.decision import AdviceResult, Trial
from offtake.common.words import chance, exact_percent, listed, number
from offtake.projections.outcomes import years_of
from offtake.projections.packages import Packages
from offtake.projections.policies import is_adopted
from offtake.projections.population import Role
from offtake.reports import phrases, totals, units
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


def is_in_the_brief(found: AdviceResult) -> bool:
    """The options stand in the place of the policies, unless the user has some to choose among."""
    return not found.options or not all(map(is_adopted, found.own))


def _target_cells(found: AdviceResult, policy: str) -> list[str]:
    if not (goal := found.points.goal):
        return []
    missed = max(trial.values().loc[policy, "p_miss_target"] for trial in phrases.required(found))
    return [phrases.at_least(1 - missed, goal.chance)]


def _years_closed(found: AdviceResult, policy: str) -> str:
    """A package that is closed in name may still take some, so packages have their own table."""
    if isinstance(found.tried.get(policy), Packages):
        return "–"
    return f"{phrases.required(found)[0].values().loc[policy, 'p_closure']:.0%}"


def policies_grid(found: AdviceResult, words: Vocabulary) -> Grid:
    trials, policies = phrases.required(found), phrases.shared_policies(found)
    values, columns = trials[0].values(), _risk_columns([found])
    first, last = years_of(trials[0].outcomes)
    recent = [trial for trial in trials[1:] if trial.role is Role.RECENT]
    rows = [
        [
            policy,
            number(values.loc[policy, "mean_harvest"]),
            *_target_cells(found, policy),
            *(phrases.worst_chance(found, policy, metric) for metric in columns),
            *(phrases.change(trial, policy) for trial in (trials[0], *recent)),
            _years_closed(found, policy),
            verdict(found, policy),
        ]
        for policy in policies
    ]
    header = ["Policy", "Mean yearly harvest"]
    if goal := found.points.goal:
        header.append(f"Chance of meeting the target in {goal.year}")
    header += [*columns.values(), f"Change by {last}"]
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
    return Grid(caption, header, rows, _highlight(found, policies), in_brief=is_in_the_brief(found))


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
    """A row for each region's decision, and one for their total."""
    columns, has_plan = _risk_columns(advised), any(each.points.goal for each in advised)
    columns = {m: name for m, name in columns.items() if m != "p_decline" or len(columns) < 3}
    header = ["Region", units.axis(advised[0], words).partition(" (")[0], "Target / lower limit"]
    header += ["Chance of being under the target"] * has_plan
    header += ["Advice", "Expected harvest", *columns.values()]
    header += [
        "Chance of meeting the target" if has_plan else "Back at the target",
        "Risk that binds",
    ]
    rows = [_group_row(found, words, list(columns), has_plan) for found in advised]
    if total := totals.total_of(advised):
        now = "–" if total.today is None else interval(total.today)
        cells = ["All" if total.is_whole else "These", now, total.target_text]
        if has_plan and total.today is not None and total.target:
            cells.append(chance(np.mean(total.today < total.target[0])))
        rows.append([*cells, *["–"] * (4 + has_plan - len(cells)), total.harvest])
    caption = (
        "Brackets hold 95% intervals. The risks are for keeping to the policy for "
        f"{advised[0].settings.years} years, in the worst future that it must pass."
    )
    rows = [[*row, *["–"] * (len(header) - len(row))] for row in rows]
    if total and total.is_a_quota and not any(e.decision and e.decision.option for e in advised):
        # A quota is its own expected harvest.
        at = header.index("Advice")
        header[at + 1] = "Quota"
        header, *rows = ([*row[:at], *row[at + 1 :]] for row in (header, *rows))
    return Grid(caption, header, rows, is_advice=True)


def _group_row(
    found: AdviceResult, words: Vocabulary, risks: Sequence[str], has_plan: bool
) -> list[str]:
    points, decision, goal = found.points, found.decision, found.points.goal
    now = interval(found.trials[0].outcomes["start_abundance"][0])
    target = number(points.target * points.per_animal) if points.has_target else "–"
    target = units.band(goal.low, goal.high) if goal else target
    levels = f"{target} / {number(points.limit * points.per_animal)}"
    if decision is None:
        return [found.group, now, levels, *["–"] * has_plan, "not advised"]
    is_low = points.has_target and found.today is not None and units.chance_under(found) > 0.5
    back = str(decision.rebuilt_by or f"after {years_of(found.trials[0].outcomes)[1]}")
    back = back if is_low and not has_plan else "–"
    if goal and found.course:
        back = f"{phrases.at_least(found.course.chance, goal.chance)} in {goal.year}"
    return [
        found.group,
        units.today(found) if found.in_its_own_units else now,
        levels,
        *[chance(units.chance_under(found)) if points.target else "–"] * has_plan,
        phrases.action(found, words, in_a_list=True),
        phrases.expected_harvest(found),
        *(phrases.worst_chance(found, decision.scenario, metric) for metric in risks),
        back,
        phrases.short(found.binding, found) if found.binding else "–",
    ]
