"""The report of a declared life cycle: its matrix, and its advice."""

import xarray as xr

from offtake.advice.decision import Appraisal
from offtake.models.matrix.settings import Settings
from offtake.reports.content import Findings, Grid, Topic
from offtake.reports.outlook import outlook
from offtake.reports.summaries import interval
from offtake.reports.vocabulary import Vocabulary
from offtake.storage.fit import Fit

WORDS = Vocabulary("animals", "the animals vulnerable to harvest")


def topics(fit: Fit, settings: Settings) -> list[Topic]:
    draws = fit.draws

    def cell(values: xr.DataArray, places: int = 3) -> str:
        if values.isnull().any():
            return "–"
        return interval(values, f"{{:.{places}f}}".format)

    rates = [str(name) for name in draws["rate"].values if name != "harvest"]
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


def findings(fit: Fit, settings: Settings, appraisals: list[Appraisal]) -> Findings:
    [appraisal] = appraisals
    found = outlook(appraisals, WORDS)
    if settings.scenario:
        found.decision.append(found.topics[0].grids.pop(0))
        found.advice.append(f"Taken singly, of the policies tried: {_singly(appraisal)}.")
    found.cautions.append(
        "The rates do not respond to numbers, so the population never makes up for a harvest, "
        "and nothing limits its growth."
    )
    return found


def _singly(appraisal: Appraisal) -> str:
    best = {trial.world: appraisal.recommended[trial.world] for trial in appraisal.trials}
    return "; ".join(
        f"with {name}, " + (f"'{policy}' is the best" if policy else "not even closure passes")
        for name, policy in best.items()
    )
