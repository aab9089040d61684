"""What the seasonal model's report says of the future, region by region."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from offtake.advice.decision import AdviceResult
from offtake.common.arrays import LOWER, UPPER
from offtake.common.notes import Note, caution, grave
from offtake.common.words import number, rough_percent
from offtake.draws.fit import Fit
from offtake.models.seasonal_ipm.estimates import has_scale, open_seasons, regions
from offtake.models.seasonal_ipm.settings import Settings
from offtake.reports import content
from offtake.reports.cautions import shared
from offtake.reports.content import Findings, Layer
from offtake.reports.models.seasonal_ipm import season
from offtake.reports.summaries import interval

_WEAK = 0.1


def findings(fit: Fit, settings: Settings, advised: list[AdviceResult]) -> Findings:
    own = {name: (draws, data) for name, draws, data in regions(fit)}
    seen = {each.group: _past_seasons(*own[each.group]) for each in advised if each.solved}
    found = season.seasons(advised, {name: draws for name, (draws, _) in own.items()}, seen)
    texts = [(each.group, list(_cautions(each, *own[each.group]))) for each in advised]
    found.cautions += shared(texts)
    unscaled = [each.group for each in advised if not has_scale(settings, own[each.group][1])]
    found.cautions[:0] = shared(
        [
            (e.group, [_unknown_scale(own[e.group][0])] if e.group in unscaled else [])
            for e in advised
        ]
    )
    return found


def _past_seasons(draws: xr.Dataset, data: xr.Dataset) -> Layer:
    used = open_seasons(data)
    rates = np.quantile(draws["harvest_rate"][..., used], [0.5, LOWER, UPPER], axis=(0, 1))
    return content.points(data["season_days"][used], *rates, label="Past seasons")


def _season_cautions(draws: xr.Dataset, data: xr.Dataset) -> Iterator[Note]:
    seen = data["season_days"][open_seasons(data)].values
    if not np.ptp(seen):
        yield grave(
            "one_season_length",
            f"Every open season lasted {seen[0]:g} days, so the data cannot show how the harvest "
            "rate goes with the season's length. The curves are assumptions.",
        )
    elif draws["season_slope"].median() < 0:
        yield grave(
            "seasons_against_hypotheses",
            "Harvest rates were lower in longer seasons, against both hypotheses. Something other "
            "than the season's length drives them, so a shorter season may not lower the harvest.",
        )


def _cautions(found: AdviceResult, draws: xr.Dataset, data: xr.Dataset) -> Iterator[Note]:
    if found.solved:
        yield from _season_cautions(draws, data)
    else:
        yield caution(
            "few_season_lengths",
            "Season lengths are known for fewer than three open seasons, so harvest rates are "
            "compared in place of seasons.",
        )
    if (draws["density_dependence"] < _WEAK).mean() > LOWER:
        yield caution(
            "weak_density_dependence",
            "Density dependence may be weak or absent, so the population may not make up for "
            "harvest as the model allows it to.",
        )
    if data["effort"].isnull()[data["harvest_estimate"] > 0].all():
        yield caution(
            "no_effort",
            "There is no record of effort, so nothing tells a poor year for hunters from a year "
            "with few of them.",
        )
    if data["spring_estimate"][-1].isnull() and data["spring_estimate"].count():
        yield caution(
            "predicted_spring",
            f"There is no spring estimate for {int(data['year'][-1])}, so it is predicted.",
        )


def _unknown_scale(draws: xr.Dataset) -> Note:
    low, high = np.quantile(draws["reference_abundance"], [LOWER, UPPER])
    rate = interval(draws["harvest_rate"].mean("year"), rough_percent)
    return grave(
        "unknown_scale",
        "These data cannot identify absolute abundance or the harvest rate. The spring series is "
        "an index, so a large population lightly hunted fits much as a small one heavily hunted. "
        f"The typical spring population may lie from {number(low, 2)} to {number(high, 2)}, "
        f"and the mean harvest rate is {rate}; both rest largely on the priors. Nor can they part "
        "adult from juvenile survival without spring age samples. Trends and reproduction are "
        "estimated. So the advice follows the index, and stays near the rates on record.",
    )
