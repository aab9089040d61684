"""Simulated series from the model's own transition, for the example and for tests."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from offtake.common.arrays import Array
from offtake.models.stock_reduction.dynamics import Stock, dome, fresh_anomalies, stationary_numbers
from offtake.models.stock_reduction.settings import Settings


def simulate(
    settings: Settings,
    truth: Mapping[str, float],
    sst: Array,
    season_days: Array,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """A row a year. Harvest is catchability x days x the vulnerable, with Student-t error."""
    table, years = settings.life_table(), len(sst)
    draws = {name: np.array([value]) for name, value in truth.items()}
    draws |= {"mortality_multiplier": np.ones(1), "final_anomaly_score": rng.standard_normal(1)}
    draws.setdefault("anomaly_autocorrelation", np.zeros(1))
    anomalies = fresh_anomalies(draws, settings.anomaly_cap, rng, years)[:, 0]
    warmth = dome(sst, truth["sst_optimum"], truth["sst_width"])
    productivity = truth["base_recruitment"] * warmth * np.exp(anomalies)
    errors = truth["index_sd"] * rng.standard_t(settings.index_degrees_of_freedom, years)
    rates = np.minimum(
        truth["catchability"] * season_days * np.exp(errors), settings.max_harvest_rate
    )

    start = stationary_numbers(truth["initial_breeders"], table.survival, table.maturity)
    stock = Stock(settings, draws, start[:, None], 0, lambda rng, years: productivity)
    state, rows = start[:, None, None], []
    for rate, recruits in zip(rates, productivity, strict=True):
        vulnerable = stock.harvestable(state, {}).item()
        rows.append((stock.abundance(state).item(), vulnerable, rate, round(rate * vulnerable)))
        state = stock.advance(state, np.array(rate), {"productivity": recruits})
    return pd.DataFrame(rows, columns=["breeders", "vulnerable", "harvest_rate", "harvest"])
