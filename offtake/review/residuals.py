"""Checks of each data stream against what the fitted model predicts for it."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy import special, stats

from offtake.common.arrays import Array
from offtake.draws.fit import Fit, group_of
from offtake.draws.series import replicated, yearly_series
from offtake.reports.content import Check, Verdict

_FEWEST_SIGNS = 8


def verdict(chance: float) -> Verdict:
    """Strict, since a checklist holds dozens of tests."""
    return "fail" if chance < 0.002 else "warn" if chance < 0.02 else "pass"


def predictive_checks(fit: Fit, group: str) -> Iterator[Check]:
    parts = group_of(fit, group)
    for name, stream in replicated(parts).items():
        if name in parts.get("discrepancy", ()):
            observed, again = parts["discrepancy"][name].transpose("data", ...).values
        elif stream.count():
            seen = stream.notnull().values
            replicates = (
                parts["posterior_predictive"][name].values[..., seen].reshape(-1, seen.sum())
            )
            # Normal scores of ranks put counts, shares and skewed indices on one scale.
            ranks = stats.rankdata(np.vstack([stream.values[seen], replicates]), axis=0)
            distances = (special.ndtri((ranks - 0.5) / len(ranks)) ** 2).mean(axis=1)
            observed, again = distances[:1], distances[1:]
        else:
            continue
        chance = float(np.mean(again >= observed))
        yield Check(
            "Predictive fit",
            group,
            stream.attrs["long_name"],
            verdict(chance),
            f"The data stray {observed.mean() / again.mean():.2f} times as far as the "
            f"model's replicates (p = {chance:.3f}).",
            "Allow more error in this stream, and look for outliers or understated errors.",
        )


def runs_chance(signs: Array) -> tuple[int, float]:
    """The number of runs, and the exact chance of so few (Wald and Wolfowitz 1940)."""
    above, below = int(signs.sum()), int((~signs).sum())
    runs = 1 + int((signs[1:] != signs[:-1]).sum())
    if not (above and below):
        return runs, 2.0 ** (1 - len(signs))
    ways = sum(
        math.comb(first - 1, (count - 1) // 2) * math.comb(second - 1, count // 2 - 1)
        for count in range(2, runs + 1)
        for first, second in ((above, below), (below, above))
    )
    return runs, ways / math.comb(above + below, above)


def runs_checks(fit: Fit, group: str) -> Iterator[Check]:
    for label, stream, replicates in yearly_series(group_of(fit, group)):
        residuals: xr.DataArray = (stream - replicates.median(("chain", "draw"))).dropna("year")
        signs = residuals.values[residuals.values != 0] > 0
        if len(signs) >= _FEWEST_SIGNS:
            runs, chance = runs_chance(signs)
            yield Check(
                "Residual runs",
                group,
                ", ".join(filter(None, [stream.attrs["long_name"], label])),
                verdict(chance),
                f"{len(signs)} residuals fall in {runs} runs of one sign (p = {chance:.3f}).",
                "Something drifts, such as catchability or survey method. Split the series, add "
                "a covariate, or allow autocorrelation.",
            )
