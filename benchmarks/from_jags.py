"""From the coda files of seasonal_ipm.jags to a report: python from_jags.py CODA OUT TYPICAL."""

import sys

import numpy as np
from scipy.special import expit, logit

import offtake

TYPICAL = float(sys.argv[3])  # the `typical` of the JAGS data


def autumn(n, d, rng):
    s = expit(rng.normal(logit(d["adult_seasonal_survival"]), d["adult_survival_sd"]))
    crowding = d["density_dependence"] * (n / TYPICAL - 1)
    r = d["mean_reproduction"] * np.exp(rng.normal(-crowding, d["reproduction_sd"]))
    return n * s * (1 + r), s, r


def step(n, rate, d, rng):
    _, s, r = autumn(n, d, rng)
    w = expit(rng.normal(logit(d["juvenile_winter_survival"]), d["juvenile_survival_sd"]))
    return n * s * (1 - rate) * (r * w + s)


year = offtake.Transition(step, lambda d: d["spring_abundance"][-1], 2024, lambda *a: autumn(*a)[0])
offtake.import_draws(sys.argv[1], sys.argv[2], title="Ptarmigan, from JAGS", simulated=True)
offtake.project(sys.argv[2], extra=[offtake.FixedRate(rate=0.2)], transition=year)
print(offtake.report(sys.argv[2]))
