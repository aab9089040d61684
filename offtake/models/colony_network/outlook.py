"""Risk to each colony under prey scenarios."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from offtake.errors import InputError
from offtake.fitting.saved import Fit
from offtake.models.base import Request
from offtake.models.colony_network.future import Network, indices
from offtake.models.colony_network.scenarios import PreyCut, PreySeries
from offtake.models.colony_network.settings import Projection, Settings
from offtake.projections.dynamics import trajectories
from offtake.projections.engine import project
from offtake.projections.metrics import by_policy
from offtake.projections.policies import NoHarvest, Policy, with_baseline
from offtake.reports import content
from offtake.reports.content import Findings, Grid
from offtake.reports.risk import CLOSE_CALL, Comparison, Vocabulary
from offtake.words import chance, listed, percent

WORDS = Vocabulary("adult females", "the adults")


def advise(settings: Settings, fit: Fit, request: Request[Projection]) -> Findings:
    data, options = fit.data, request.settings
    defaults: list[Policy] = [PreyCut(cut=cut) for cut in (0.1, 0.25, 0.5) if "prey" in data]
    policies = request.tried(defaults)
    series = [policy for policy in policies if isinstance(policy, PreySeries)]
    if sum(each.no_fishing for each in series) > 1:
        raise InputError("Two policies have no_fishing = true. Keep it on one.")
    hunted = any(p.control in ("rate", "quota") and not isinstance(p, NoHarvest) for p in policies)
    if not (hunted or any(isinstance(policy, NoHarvest) for policy in policies)):
        policies.append(NoHarvest(name="No fishing"))
    policies = with_baseline([p for p in policies if not getattr(p, "no_fishing", False)])
    network = Network(
        settings, options, data, trajectories(fit.draws, options.trajectories), series
    )
    comparison = Comparison(project(network, policies, options, request.seed), options, WORDS)
    past = content.draws_band(fit.draws["adult_females"].sum("colony"), "Estimated")

    if hunted:
        findings = comparison.findings(past)
    else:
        findings = comparison.evidence(past)
        findings.topics[0].charts.pop()
        findings.advice, findings.recommended[""] = _advice(comparison, policies)
        findings.decision = [_total(comparison)]
        findings.cautions.append(comparison.limits())
        findings.cautions += [CLOSE_CALL] * (comparison.allowed(-2) != comparison.allowed(2))
    findings.decision.append(_by_colony(comparison))
    findings.cautions += _cautions(settings, fit, options, series)
    return findings


def _advice(comparison: Comparison, policies: list[Policy]) -> tuple[list[str], str | None]:
    values, allowed = comparison.values, comparison.allowed()
    base = values.iloc[0]
    risks = (
        f"With no fishing, the chance that there are fewer adult females in {comparison.last_year} "
        f"than in {comparison.outcomes.first_year} is {chance(base['p_decline'])}, and the chance "
        f"of a crash ({comparison.crash()}) is {chance(base['p_crash'])}."
    )
    effects = [
        f"{name}: {abs(lost := row['abundance_lost']):.0%} {'more' if lost < 0 else 'fewer'} "
        f"by {comparison.last_year} than with no fishing, and a crash has a chance of "
        f"{chance(row['p_crash'])}."
        for name, row in values.iloc[1:].iterrows()
    ]
    if not allowed:
        return [
            "No scenario stays within the risk limits, not even no fishing.",
            risks,
            *effects,
        ], None
    fished = [name for name in allowed if name != policies[0].label] or allowed
    worst = str(values.loc[fished, "abundance_lost"].idxmax())
    headline = (
        f"For all colonies together, '{worst}' is the harshest tried that is within the limits."
    )
    if worst == policies[0].label:
        headline = "Of the scenarios tried, only no fishing stays within the risk limits."
    limits, each = comparison.settings, comparison.outcomes.parts
    own = {name: by_policy(comparison.scenarios, name).loc[worst] for name in each}
    if over := [
        n
        for n, r in own.items()
        if r["p_decline"] > limits.max_p_decline or r["p_crash"] > limits.max_p_crash
    ]:
        headline += f" Singly, these colonies are over them: {listed(over)}."
    return [*[headline] * (len(policies) > 1), risks, *effects], worst


def _total(comparison: Comparison) -> Grid:
    header = ["Scenario", "Mean growth (λ)", "Chance of decline", "Chance of a crash"]
    rows = [
        [
            str(name),
            f"{row['growth_rate']:.3f}",
            chance(row["p_decline"]),
            chance(row["p_crash"]),
            f"{0.0 - row['abundance_lost']:+.0%}",
        ]
        for name, row in comparison.values.iterrows()
    ]
    caption = f"All colonies together, to {comparison.last_year}. Scenarios share their luck."
    return Grid(caption, [*header, "Numbers against no fishing"], rows)


def _by_colony(comparison: Comparison) -> Grid:
    def cells(values: pd.DataFrame) -> list[str]:
        return [f"{chance(r['p_decline'])} / {chance(r['p_crash'])}" for _, r in values.iterrows()]

    parts = comparison.outcomes.parts
    rows = [[name, *cells(by_policy(comparison.scenarios, name))] for name in parts]
    header = ["Colony", *comparison.outcomes.policies]
    return Grid("The chance of decline / of a crash, in each colony.", header, rows)


def _cautions(
    settings: Settings, fit: Fit, options: Projection, series: list[PreySeries]
) -> Iterator[str]:
    if "prey" not in fit.data:
        yield "There are no prey data, so the future is taken to be like the average past."
    elif not any(each.no_fishing for each in series):
        past = fit.data["prey"].sel(prey_index=indices(fit.data)[0]).to_series()
        future = options.prey.describe(past)
        if options.prey.scenario == "ar":
            future = "varies as it did in the past"
        yield (
            f"With 'no fishing', prey {future}. If those years were fished, it means no further "
            "fishing, and a true closure would leave more."
        )
    for index in indices(fit.data):
        record = fit.data["prey"].sel(prey_index=index)
        given = {each.label: [*each.values[index].values()] for each in series}
        for name, values in (
            given | {"[projection] prey": [*options.prey.values.values()]}
        ).items():
            if values and not record.min() / 2 < np.median(np.hstack(values)) < 2 * record.max():
                yield f"{name}: '{index}' lies far outside its record. Check its unit."
    if "prey" in fit.data and settings.stage < 3:
        yield (
            "Prey acts here only on breeding. If it also affects adult survival, fishing costs "
            "more than is shown: fit stage 3 to see."
        )
    if settings.stage == 1:
        yield "Survival is constant in stage 1, so the range of outcomes is too narrow."
    else:
        recent = fit.draws["mortality_anomaly"].isel(year=slice(-6, -1)).mean(("colony", "year"))
        if (worse := float(np.mean(recent > 0))) > 0.975 or worse < 0.025:
            yield (
                f"Mortality has lately been {'above' if worse > 0.5 else 'below'} its long-run "
                "level, to which the projection returns at once. If that goes on, the outlook is "
                f"{'worse' if worse > 0.5 else 'better'} than shown."
            )
    if options.spill_chance:
        yield f"Each colony's chance of a spill is {percent(options.spill_chance)} a year."
