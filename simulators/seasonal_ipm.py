"""Simulated monitoring from the model's own transition, for the example and for tests."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from offtake.common.arrays import Array
from offtake.models.seasonal_ipm.dynamics import Seasons, logit_normal


def simulate(
    truth: Mapping[str, float],
    effort: pd.Series,
    rng: np.random.Generator,
    weather: Array | float = 0,
) -> pd.DataFrame:
    """The true history. `effort` is by year, and one more spring follows its last autumn.

    `weather` is added to log reproduction.
    """
    rates = {name: np.array([value]) for name, value in truth.items()}
    adult = logit_normal(rates["adult_seasonal_survival"], rates["adult_survival_sd"])
    juvenile = logit_normal(rates["juvenile_winter_survival"], rates["juvenile_survival_sd"])
    model = Seasons(rates, adult, juvenile, effort.index[0])
    shocks = model.shocks(rng, len(effort))
    shocks["anomaly"] = shocks["anomaly"] + np.reshape(weather, (-1, 1))

    state, rows = model.start(), {}
    for at, (year, days) in enumerate(effort.items()):
        shock = {name: values[at] for name, values in shocks.items()}
        rate = -np.expm1(-rates["catchability"] * days)
        fall, survivors = model.harvestable(state, shock), shock["adult"] * (1 - rate)
        rows[year] = {
            "spring_abundance": state,
            "fall_abundance": fall,
            "fall_proportion_young": 1 - state * shock["adult"] / fall,
            "harvest_rate": rate,
            "harvest": rate * fall,
            "adult_survival": survivors * shock["adult"],
            "juvenile_survival": survivors * shock["juvenile"],
        }
        state = model.advance(state, rate, shock)
    rows[effort.index[-1] + 1] = {"spring_abundance": state}
    return pd.DataFrame({y: {k: v.item() for k, v in row.items()} for y, row in rows.items()}).T


def monitor(true: pd.DataFrame, effort: pd.Series, rng: np.random.Generator) -> pd.DataFrame:
    """Surveys with a CV of 15%, harvest with one of 10%, and 600 and 150 animals aged a year."""

    def estimate(values: pd.Series, cv: float) -> pd.Series:
        return values * rng.lognormal(0, np.sqrt(np.log1p(cv**2)), len(values))

    def sample(share: pd.Series, size: int) -> pd.Series:
        return pd.Series(rng.binomial(size, share.fillna(0)), share.index).where(share.notna())

    spring, harvest = estimate(true["spring_abundance"], 0.15), estimate(true["harvest"], 0.1)
    old = (true["spring_abundance"] * true["adult_survival"]).shift()
    fall_young = sample(true["fall_proportion_young"].where(true["harvest"] > 0), 600)
    spring_young = sample(1 - old / true["spring_abundance"], 150)
    columns = {
        "spring_abundance": spring,
        "spring_se": 0.15 * spring,
        "fall_juveniles": fall_young,
        "fall_adults": 600 - fall_young,
        "spring_juveniles": spring_young,
        "spring_adults": 150 - spring_young,
        "harvest": harvest,
        "harvest_se": 0.1 * harvest,
        "hunter_days": effort,
    }
    return pd.DataFrame(columns).round().astype("Int64").rename_axis("year")
