"""Simulated birds, followed one by one through their hidden states."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from offtake.common.arrays import Array


def simulate(
    ringed: Array, rates: Mapping[str, Array | float], rng: np.random.Generator
) -> pd.DataFrame:
    """Live-dead histories of one group. `ringed` and each rate are by year."""
    years = len(ringed)
    usual = {"hunting_share": 0, "hunting_recovery": 0, "cause_given": 0}
    by_year = {name: np.broadcast_to(rate, years) for name, rate in (usual | dict(rates)).items()}
    first = np.repeat(np.arange(years), ringed)
    codes, causes = np.zeros((len(first), years, 2), int), np.full(len(first), "", object)
    alive, present = np.zeros((2, len(first)), bool)
    for year in range(years):
        happens = {name: rng.random(len(first)) < rate[year] for name, rate in by_year.items()}
        codes[:, year, 0] = (first == year) | (alive & present & happens["recapture"])
        alive, present = alive | (first == year), present | (first == year)
        shot = happens["hunting_share"]
        reported = np.where(shot, happens["hunting_recovery"], happens["recovery"])
        codes[:, year, 1] = found = alive & ~happens["survival"] & reported
        told = found & happens["cause_given"]
        causes[told] = np.where(shot, "hunting", "other")[told]
        alive, present = alive & happens["survival"], present & happens["fidelity"]
    histories = ["".join(map(str, row)) for row in codes.reshape(len(first), -1)]
    birds = pd.DataFrame({"ch": histories, "cause": causes})
    return birds.groupby(["ch", "cause"]).size().rename("freq").reset_index()
