"""What the seasonal model's report says of the future, region by region."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from offtake.advice.decision import Appraisal
from offtake.common.arrays import LOWER, UPPER
from offtake.common.words import number, rough_percent
from offtake.models.seasonal_ipm.estimates import open_seasons, regions
from offtake.models.seasonal_ipm.report import season
from offtake.models.seasonal_ipm.settings import Settings
from offtake.reports import content
from offtake.reports.content import Findings, Layer
from offtake.reports.risk import Comparison
from offtake.reports.summaries import interval
from offtake.storage.fit import Fit

_WEAK = 0.1


def findings(fit: Fit, settings: Settings, appraisals: list[Appraisal]) -> Findings:
    own = {name: (draws, data) for name, draws, data in regions(fit)}
    verdicts, others = [], Findings()
    for appraisal in appraisals:
        name, (draws, data) = appraisal.group, own[appraisal.group]
        cautions = [_unknown_scale(draws)] if settings.spring_index else []
        if appraisal.solved:
            verdicts.append(season.verdict_of(appraisal, draws, [_past_seasons(draws, data)]))
            cautions += _season_cautions(draws, data, verdicts[-1].days)
        else:
            others.extend(Comparison(appraisal, season.WORDS).findings())
            cautions.append(
                "Season lengths are known for fewer than three open seasons, so harvest rates are "
                "compared in place of seasons."
            )
        cautions += _cautions(draws, data)
        others.cautions += [f"{name}: {caution}" if name else caution for caution in cautions]
    found = season.gather(verdicts, appraisals[0].settings)
    found.extend(others)
    return found


def _past_seasons(draws: xr.Dataset, data: xr.Dataset) -> Layer:
    used = open_seasons(data)
    rates = np.quantile(draws["harvest_rate"][..., used], [0.5, LOWER, UPPER], axis=(0, 1))
    return content.points(data["season_days"][used], *rates, label="Past seasons")


def _season_cautions(draws: xr.Dataset, data: xr.Dataset, days: float | None) -> Iterator[str]:
    seen = data["season_days"][open_seasons(data)].values
    if not np.ptp(seen):
        yield (
            f"Every open season lasted {seen[0]:g} days, so the data cannot show how the harvest "
            "rate goes with the season's length. The curves are assumptions."
        )
    elif draws["season_slope"].median() < 0:
        yield (
            "Harvest rates were lower in longer seasons, against both hypotheses. Something other "
            "than the season's length drives them, so a shorter season may not lower the harvest."
        )
    if days and not seen.min() <= days <= seen.max():
        yield (
            f"The advised {days:g} days lie beyond the seasons on record ({seen.min():g}–"
            f"{seen.max():g} days), so the harvest rate is an extrapolation."
        )


def _cautions(draws: xr.Dataset, data: xr.Dataset) -> Iterator[str]:
    if (draws["density_dependence"] < _WEAK).mean() > LOWER:
        yield (
            "Density dependence may be weak or absent, so the population may not make up for "
            "harvest as the model allows it to."
        )
    if data["spring_estimate"][-1].isnull():
        yield f"There is no spring estimate for {int(data['year'][-1])}, so it is predicted."


def _unknown_scale(draws: xr.Dataset) -> str:
    low, high = np.quantile(draws["reference_abundance"], [LOWER, UPPER])
    rate = interval(draws["harvest_rate"].mean("year"), rough_percent)
    return (
        "These data cannot identify absolute abundance or the harvest rate. The spring series is "
        "an index, so a large population lightly hunted fits much as a small one heavily hunted. "
        f"The typical spring population may lie from {number(low, 2)} to {number(high, 2)}, "
        f"and the mean harvest rate is {rate}; both rest largely on the priors. Nor can they part "
        "adult from juvenile survival without spring age samples. Trends and reproduction are "
        "estimated. Do not set a quota from these numbers."
    )
