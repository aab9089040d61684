"""Why a run of the sampler went badly, where its draws show it."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import stats

from offtake.common.arrays import Array
from offtake.draws.acceptance import MAX_DIVERGENT_SHARE, MAX_RHAT, MIN_ESS
from offtake.draws.convergence import rhat_and_ess
from offtake.spec.distributions import Distribution, Prior

_TAIL, _FAR_TAIL, _MOST_NAMED = 0.005, 0.0001, 3
_MAKES_UP = " So large an sd often makes up for a wrong prior on the rate itself."
_APART, _TIED = 1.1, 0.8
"""An R-hat at which chains plainly differ, and a correlation at which two are hardly told apart."""
_ONE_SIDED, _FEWEST_DIVERGED = 0.25, 5
"""Divergences point to a parameter if their mean quantile in it is this far from a half."""


@dataclass(frozen=True)
class _Parameter:
    name: str
    prior: Distribution | None
    draws: Array
    diverged: Array

    @property
    def with_prior(self) -> str:
        return f"{self.name}, whose prior is {self.prior}" if self.prior else self.name


def _parameters(
    draws: xr.Dataset, diverged: xr.Dataset, priors: Mapping[str, Prior], free: Collection[str]
) -> Iterator[_Parameter]:
    """The values that have a prior of the assessment's, or else all that the sampler moved."""
    names = [name for name, prior in priors.items() if prior.is_estimated and name in draws]
    for name in names or [name for name in free if name in draws]:
        own, others = draws[name], diverged[name].values
        for at in np.ndindex(own.shape[2:]):
            labels = [str(own[dim].values[i]) for dim, i in zip(own.dims[2:], at, strict=True)]
            shown = [each for each, size in zip(labels, own.shape[2:], strict=True) if size > 1]
            given = priors[name].of(labels[0] if labels else "").value if name in priors else None
            if np.ptp(values := own.values[..., *at]) > 0:
                yield _Parameter(
                    f"'{name}'" + (f" ({', '.join(shown)})" if shown else ""),
                    given if isinstance(given, Distribution) else None,
                    values,
                    np.asarray(others[0])[..., *at],
                )


def _against_their_priors(parameters: list[_Parameter], tail: float) -> Iterator[str]:
    for each in parameters:
        if each.prior:
            low, high = each.prior.quantile(np.array([tail, 1 - tail]))
            if not low <= (middle := np.median(each.draws)) <= high:
                yield (
                    f"The data push {each.with_prior}, to about {middle:.3g}, which that prior "
                    "makes very unlikely. Check the prior, and look for a slip in the tables."
                    + (_MAKES_UP if "_sd'" in each.name and middle > high else "")
                )


def _divergences(parameters: list[_Parameter]) -> Iterator[str]:
    places = [
        float(np.mean(stats.percentileofscore(each.draws.ravel(), each.diverged))) / 100 - 0.5
        for each in parameters
    ]
    place, worst = max(zip(places, parameters, strict=True), key=lambda pair: abs(pair[0]))
    if abs(place) > _ONE_SIDED:
        yield (
            f"The draws diverge at {'high' if place > 0 else 'low'} values of {worst.with_prior}: "
            f"about {np.median(worst.diverged):.3g}, where its median is "
            f"{np.median(worst.draws):.3g}. If such values are not believable, say so in its prior."
        )


def _slowest(parameters: list[_Parameter], draws: Array, rhat: Array, ess: Array) -> Iterator[str]:
    at = int(rhat.argmax() if rhat.max() > _APART else ess.argmin())
    if rhat[at] <= MAX_RHAT and ess[at] >= MIN_ESS:
        return
    worst, middles = parameters[at], np.median(draws[at], axis=1)
    text = f"The chains move most slowly in {worst.with_prior}."
    if rhat[at] > _APART:
        text = (
            f"The chains disagree most on {worst.with_prior}: their medians run from "
            f"{middles.min():.3g} to {middles.max():.3g}."
        )
    ranks = stats.zscore(stats.rankdata(draws.reshape(len(draws), -1), axis=1), axis=1)
    ties = ranks @ ranks[at] / ranks.shape[1] * (np.arange(len(draws)) != at)
    if abs(ties[other := int(np.abs(ties).argmax())]) > _TIED:
        yield (
            f"{text} It moves with {parameters[other].name} (correlation {ties[other]:.2f}), so "
            "the data may not tell them apart. Fix one, or narrow its prior, if you have grounds."
        )
    else:
        yield f"{text} Narrow that prior if you have grounds, or ask for more draws."


def contradicted_priors(draws: xr.Dataset, priors: Mapping[str, Prior]) -> list[str]:
    """Those so far out that even an accepted fit, or a short one, must say so."""
    parameters = list(_parameters(draws, draws, priors, ()))
    return list(_against_their_priors(parameters, _FAR_TAIL))[:_MOST_NAMED]


def likely_causes(
    draws: xr.Dataset,
    diverged: xr.Dataset,
    statistics: xr.Dataset,
    priors: Mapping[str, Prior],
    free: Collection[str],
) -> list[str]:
    """`diverged` has the same variables as `draws`, at some of the draws that diverged."""
    if not (parameters := list(_parameters(draws, diverged, priors, free))):
        return []
    found = list(_against_their_priors(parameters, _TAIL))[:_MOST_NAMED]
    is_rough = statistics["diverging"].mean() > MAX_DIVERGENT_SHARE
    series = np.array([each.draws for each in parameters])
    with np.errstate(all="ignore"):
        rhat, bulk, tail = rhat_and_ess(series)
    # Among chains that are apart, divergences only show which chain had them.
    if is_rough and rhat.max() < _APART and diverged.sizes["draw"] >= _FEWEST_DIVERGED:
        found += _divergences(parameters)
    rhat, ess = np.nan_to_num(rhat), np.nan_to_num([bulk, tail]).min(axis=0)
    return [*found, *_slowest(parameters, series, rhat, ess)]
