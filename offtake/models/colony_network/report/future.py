"""Risk to each colony under prey scenarios."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from offtake.advice.decision import Appraisal
from offtake.common.words import chance, listed, percent
from offtake.models.colony_network.dynamics import indices
from offtake.models.colony_network.policies import PreySeries
from offtake.models.colony_network.settings import Projection, Settings
from offtake.projections.outcomes import parts_of
from offtake.reports.content import Findings, Grid
from offtake.reports.risk import CLOSE_CALL, Comparison
from offtake.reports.vocabulary import Vocabulary
from offtake.storage.fit import Fit

WORDS = Vocabulary("adult females", "the adults")


def findings(fit: Fit, settings: Settings, appraisals: list[Appraisal]) -> Findings:
    [appraisal] = appraisals
    comparison = Comparison(appraisal, WORDS)
    if appraisal.score == "mean_harvest":
        found = comparison.findings()
    else:
        found = comparison.evidence()
        found.topics[0].charts.pop()
        found.advice = _advice(comparison)
        found.decision = [_total(comparison)]
        found.cautions.append(comparison.limits())
        if appraisal.close_call:
            found.cautions.append(CLOSE_CALL)
    found.decision.append(_by_colony(comparison))
    series = [policy for policy in appraisal.own if isinstance(policy, PreySeries)]
    found.cautions += _cautions(settings, fit, appraisal.settings, series)
    return found


def _advice(comparison: Comparison) -> list[str]:
    values, worst = comparison.values, comparison.appraisal.chosen
    base = values.iloc[0]
    risks = (
        f"With no fishing, the chance that there are fewer adult females in {comparison.last_year} "
        f"than in {comparison.first_year} is {chance(base['p_decline'])}, and the chance "
        f"of a crash ({comparison.crash()}) is {chance(base['p_crash'])}."
    )
    effects = [
        f"{name}: {abs(lost := row['abundance_lost']):.0%} {'more' if lost < 0 else 'fewer'} "
        f"by {comparison.last_year} than with no fishing, and a crash has a chance of "
        f"{chance(row['p_crash'])}."
        for name, row in values.iloc[1:].iterrows()
    ]
    if worst is None:
        return ["No scenario stays within the risk limits, not even no fishing.", risks, *effects]
    headline = (
        f"For all colonies together, '{worst}' is the harshest tried that is within the limits."
    )
    if worst == comparison.policies[0]:
        headline = "Of the scenarios tried, only no fishing stays within the risk limits."
    limits, each = comparison.settings, parts_of(comparison.outcomes)
    own = {name: comparison.trial.values(name).loc[worst] for name in each}
    if over := [
        n
        for n, r in own.items()
        if r["p_decline"] > limits.max_p_decline or r["p_crash"] > limits.max_p_crash
    ]:
        headline += f" Singly, these colonies are over them: {listed(over)}."
    return [headline, risks, *effects] if effects else [risks]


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

    parts = parts_of(comparison.outcomes)
    rows = [[name, *cells(comparison.trial.values(name))] for name in parts]
    header = ["Colony", *comparison.policies]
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
