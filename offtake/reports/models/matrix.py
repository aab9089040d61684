"""The report of a declared life cycle: its matrix, and its advice."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from offtake.advice.decision import AdviceResult
from offtake.common.notes import caution
from offtake.common.words import capital, chance, exact, number
from offtake.draws.fit import Fit
from offtake.models.matrix.quotas import policy as policy_of
from offtake.models.matrix.settings import QuotaRule, Settings
from offtake.projections.population import Role
from offtake.reports import phrases
from offtake.reports.content import Findings, Grid, Topic
from offtake.reports.outlook import outlook
from offtake.reports.summaries import bracketed, interval
from offtake.reports.vocabulary import Vocabulary

WORDS = Vocabulary("animals", "the animals vulnerable to harvest")
_NEAR = 0.95
_QUOTA_COLUMNS = ["scenario", "covariate", "value", "pairs", "growth_rate", "bag_value", "quota"]
_QUOTA_COLUMNS += ["pairs_left", "solved_quota"]


def topics(fit: Fit, settings: Settings) -> list[Topic]:
    draws = fit.draws

    def cell(values: xr.DataArray, places: int = 3) -> str:
        if values.isnull().any():
            return "–"
        return interval(values, f"{{:.{places}f}}".format)

    rates = [
        str(name) for name in draws["rate"].values if name not in ("harvest", *settings.covariates)
    ]
    further = [name for name in ("net_reproductive_rate", "damping_ratio") if name in draws]
    overall, grids = [], list[Grid]()
    columns = ["stable_structure", "reproductive_value", "vulnerability"]
    for name in map(str, draws["scenario"].values):
        own = draws.sel(scenario=name)
        overall.append(
            [
                name or "All",
                cell(own["unharvested_growth_rate"], 4),
                cell(own["generation_time"], 1),
                *(cell(own[name], 2) for name in further),
            ]
            + [cell(own["elasticity"].sel(rate=rate)) for rate in rates]
        )
        rows = [
            [str(stage), *(cell(own[column].sel(stage=stage)) for column in columns)]
            for stage in own["stage"].values
        ]
        header = ["Stage", *(draws[column].attrs["long_name"] for column in columns)]
        grids.append(Grid(f"{name or 'The matrix'}, by stage", header, rows, folded=bool(grids)))
    header = ["Scenario", "λ", "Generation time (years)"]
    header += [draws[name].attrs["long_name"] for name in further]
    header += [f"Elasticity: {rate}" for rate in rates]
    caption = (
        "Long-run growth (λ) at the usual rates, with no harvest. An elasticity is the percentage "
        "change in λ for a 1% change in a rate."
    )
    return [Topic("The life cycle", grids=[Grid(caption, header, overall), *grids])]


def findings(fit: Fit, settings: Settings, advised: list[AdviceResult]) -> Findings:
    [advice_result] = advised
    found = outlook(advised, WORDS)
    if settings.scenario:
        found.decision.append(found.topics[0].grids.pop(0))
        found.advice.append(f"Taken singly, of the policies tried: {_singly(advice_result)}.")
    found.topics[0].grids.append(_growth(advice_result))
    if rule := advice_result.settings.quota:
        _add_quotas(found, advice_result, rule)
    found.cautions.append(
        caution(
            "no_density_dependence",
            "The rates do not respond to numbers, so the population never makes up for a harvest, "
            "and nothing limits its growth.",
        )
    )
    return found


def _singly(advice_result: AdviceResult) -> str:
    best = {trial.world: advice_result.recommended[trial.world] for trial in advice_result.trials}
    return "; ".join(
        f"with {name}, " + (f"'{policy}' is the best" if policy else "not even closure passes")
        for name, policy in best.items()
    )


def _growth(advice_result: AdviceResult) -> Grid:
    def cell(row: pd.Series, name: str, written: Callable[[float], str]) -> str:
        return bracketed(row[name], row[f"{name}_lower"], row[f"{name}_upper"], written)

    rows = [
        [
            policy if trial.role is Role.LONG_RUN else f"{trial.world}: {policy}",
            cell(row, "growth_rate", "{:.3f}".format),
            chance(row["p_decline"]),
        ]
        for trial in advice_result.trials
        for policy, row in trial.values().iterrows()
    ]
    caption = "Yearly growth over the projection: means with 95% intervals"
    return Grid(caption, ["Policy", "λ", "Chance that λ < 1"], rows, folded=len(rows) > 12)


def _add_quotas(found: Findings, advice_result: AdviceResult, rule: QuotaRule) -> None:
    cells, label = advice_result.background, policy_of(rule).label
    frame = cells.to_dataframe(["scenario", "value", "pairs"]).reset_index()
    found.quotas = frame.assign(covariate=rule.covariate or "")[_QUOTA_COLUMNS].to_dict("records")
    captions = {
        "quota": "the yearly quota by the rule",
        "solved_quota": "the yearly quota that would end at the goal exactly",
    }
    grids = [
        Grid(
            capital(f"{f'{name}: ' if name else ''}{caption}, by breeding pairs"),
            [rule.covariate or "", *map(exact, cells["pairs"].values)],
            [
                [exact(value) if rule.covariate else "Quota", *map(number, row)]
                for value, row in zip(
                    cells["value"].values, cells[column].sel(scenario=name).values, strict=True
                )
            ],
            is_advice=True,
        )
        for name in cells["scenario"].values
        for column, caption in captions.items()
    ]
    text = (
        f"Each quota is meant to leave {exact(rule.goal_pairs)} pairs after {rule.years} years, if "
        "the rates hold and the ages start stable. The rule shares out the expected surplus, at "
        "the stages' reproductive value, weighted by vulnerability. Neither table allows for "
        "chance or for the risk limits."
    )
    found.topics.insert(0, Topic("Quotas for a goal", [text], grids, is_advice=True))
    first = advice_result.trials[0].outcomes["first_amount"].sel(policy=label)
    broken = advice_result.breaches.get(label)
    verdict = (
        f"with it {phrases.breach(broken, advice_result)}" if broken else "it is within the limits"
    )
    varying = f", depending on {rule.covariate}," if rule.covariate and np.ptp(first.values) else ""
    found.advice.append(f"'{label}' sets {interval(first)}{varying} this year, and {verdict}.")
    if (
        least := float(cells["pairs_left"].where(cells["quota"] > 0).min())
    ) < _NEAR * rule.goal_pairs:
        found.cautions.append(
            caution(
                "approximate_rule",
                f"The rule is an approximation. Kept up for {rule.years} years, some quotas of its "
                f"table would leave as few as {number(least)} pairs, against a goal of "
                f"{exact(rule.goal_pairs)}.",
            )
        )
