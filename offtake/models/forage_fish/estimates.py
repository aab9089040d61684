"""What the record itself shows: runs in recruitment, and the seabirds' poor years."""

import numpy as np
import pandas as pd

from offtake.common.arrays import Array

_SHUFFLES, _FEWEST_PAIRS = 9999, 5


def autocorrelation(series: pd.Series) -> tuple[float, float] | None:
    """At a lag of a year, with the chance of one so high if the years came in random order."""
    known = series.dropna()
    follows = np.flatnonzero(np.diff(known.index) == 1)
    if len(follows) < _FEWEST_PAIRS or not known.std():
        return None
    centred = (known - known.mean()).to_numpy()
    shuffled = np.random.default_rng(0).permuted(np.tile(centred, (_SHUFFLES, 1)), axis=1)
    orders = np.vstack([centred, shuffled])
    found = (orders[:, follows] * orders[:, follows + 1]).sum(axis=1) / (centred @ centred)
    return float(found[0]), float(np.mean(found >= found[0]))


def poor_years(prey: pd.Series, thresholds: Array) -> tuple[Array, list[int]]:
    """How many years were under each draw of the threshold, and which were under its median."""
    counts = (prey.to_numpy() < thresholds[:, None]).sum(axis=1)
    return counts, list(prey.index[prey < np.median(thresholds)])
