"""Two hypotheses about how the harvest rate h grows with the season's length D.

    H0: h = D / (b1 + D)        H1: h = a2 * D / (b2 + D)

Both are fitted to each posterior draw of the yearly harvest rates, with lognormal residuals, so
the uncertainty in h is carried along and does not feed back. They share a flat prior on the log
rate of a typical season, which keeps their weights comparable. All integrals are by quadrature.
"""

import numpy as np
from scipy.special import betaln, logsumexp

from offtake.common.arrays import Array
from offtake.models.seasonal_ipm.dynamics import season_rate

FEWEST_SEASONS = 3
PRIOR_DEGREES, PRIOR_SD = 2, 0.2
"""The residual variance has a scaled inverse chi-squared prior."""
FLATTEST = 0.01
"""b2 is log-uniform from this share of the typical season up to that season."""
_SHAPES, _LEVELS = 24, 61
NAMES = (
    "h0_weight",
    "h0_half_season",
    "h1_max_rate",
    "h1_half_season",
    "season_rate_sd",
    "season_slope",
)


def fit(rates: Array, days: Array, rng: np.random.Generator) -> dict[str, Array]:
    """One draw of each of `NAMES` for each row of `rates`, which is shaped (draws, seasons)."""
    logs, typical = np.log(rates), np.median(days)
    power = len(days) + PRIOR_DEGREES
    h0, b1, h0_squares = _h0(logs, days, typical, power, rng)
    h1, a2, b2, h1_squares = _h1(logs, days, typical, power, rng)
    weight = np.exp(h0 - np.logaddexp(h0, h1))
    squares = np.where(rng.random(len(logs)) < weight, h0_squares, h1_squares)
    sd = np.sqrt(squares / rng.chisquare(power, len(logs)))
    spread = np.log(days / typical) - np.log(days / typical).mean()
    slope = logs @ spread / (spread @ spread) if np.ptp(days) else np.zeros(len(logs))
    return dict(zip(NAMES, (weight, b1, a2, b2, sd, slope), strict=True))


def _choose(log_weights: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    columns = (log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=1)
    return np.arange(len(log_weights)), columns


def _h0(
    logs: Array, days: Array, typical: float, power: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    log_odds = logs - np.log(-np.expm1(np.minimum(logs, -1e-6)))
    implied = np.log(days) - log_odds
    # A grid in ln b1 about each draw's own estimate, wide enough for the heavy tails.
    width = (implied.std(axis=1) + PRIOR_SD) / np.sqrt(len(days)) * (1 + 6 / len(days))
    offsets = np.linspace(-7, 7, _LEVELS)
    b1 = np.exp(implied.mean(axis=1)[:, None] + width[:, None] * offsets)
    squares = np.full(b1.shape, PRIOR_DEGREES * PRIOR_SD**2)
    for length in np.unique(days):
        own = logs[:, days == length]
        misfit = own.mean(axis=1)[:, None] - np.log(season_rate(length, 1, b1))
        squares += own.shape[1] * (misfit**2 + own.var(axis=1)[:, None])
    step = width[:, None] * (offsets[1] - offsets[0])
    terms = -power / 2 * np.log(squares) + np.log(step * b1 / (b1 + typical))
    at = _choose(terms, rng)
    return logsumexp(terms, axis=1), b1[at], squares[at]


def _h1(
    logs: Array, days: Array, typical: float, power: int, rng: np.random.Generator
) -> tuple[Array, Array, Array, Array]:
    count = len(days)
    b2 = typical * FLATTEST ** ((np.arange(_SHAPES) + 0.5) / _SHAPES)
    levels = logs[:, None] - np.log(season_rate(days, 1, b2[:, None]))
    squares = count * levels.var(axis=-1) + PRIOR_DEGREES * PRIOR_SD**2
    # ln a2 integrates out in closed form.
    terms = (1 - power) / 2 * np.log(squares) + betaln((power - 1) / 2, 0.5) - np.log(count) / 2
    at = _choose(terms, rng)
    error = np.sqrt(squares[at] / count / (power - 1)) * rng.standard_t(power - 1, len(logs))
    a2 = np.exp(levels.mean(axis=-1)[at] + error)
    return logsumexp(terms, axis=1) - np.log(_SHAPES), a2, b2[at[1]], squares[at] + count * error**2
