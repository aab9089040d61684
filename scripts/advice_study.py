"""Advice for 40 simulated populations, from dynamics that are none of our models.

Growth is Beverton-Holt, after the hunt. Each is fitted by `surplus_production` at its defaults, and
the advised policy is then followed in the true dynamics. It fails if a target is missed.
"""

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd

import offtake

KINDS = ("healthy", "depleted", "collapsing", "uninformative")
EACH, YEARS, AHEAD = 10, 30, 20


@dataclass
class OperatingModel:
    growth: float
    capacity: float
    noise: float

    @property
    def best_rate(self) -> float:
        return 1 - self.growth**-0.5

    def following(self, left: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        luck = rng.lognormal(0, self.noise, np.shape(left))
        return luck * left * self.growth / (1 + (self.growth - 1) * left / self.capacity)


def simulate(kind: str, rng: np.random.Generator) -> tuple[OperatingModel, float, pd.DataFrame]:
    """The truth, the numbers in the year of the advice, and what was recorded."""
    truth = OperatingModel(
        rng.uniform(1.15, 1.5), 10 ** rng.uniform(3.3, 5.3), rng.uniform(0.03, 0.07)
    )
    rates = truth.best_rate * rng.uniform(0.3, 0.9) * rng.lognormal(0, 0.15, YEARS)
    spared, numbers = np.ones(YEARS), [truth.capacity * rng.uniform(0.4, 0.9)]
    if kind == "depleted":
        # Overhunted at first, and then held near that level.
        rates[:15] = 1 - 0.25 ** (1 / 15) / truth.growth**0.65
        rates[15:] = (1 - truth.growth**-0.8) * rng.lognormal(0, 0.1, 15)
    elif kind == "collapsing":
        # Disease or weather kills a quarter or more in each of the last years.
        spared[-rng.integers(5, 8) :] = rng.uniform(0.72, 0.8) / truth.growth**0.3
    elif kind == "uninformative":
        rates = rng.uniform(0.003, 0.02) * rng.lognormal(0, 0.15, YEARS)
    for rate, share in zip(rates, spared, strict=True):
        numbers.append(share * float(truth.following(numbers[-1] * (1 - rate), rng)))
    past = np.array(numbers[:-1])
    seen = past * rng.lognormal(0, 0.15 if kind == "uninformative" else 0.1, YEARS)
    if kind == "uninformative":
        seen *= 10 ** rng.uniform(-3, -1)
    table = {"year": 1995 + np.arange(YEARS), "harvest": (rates * past).round(), "count": seen}
    return truth, numbers[-1], pd.DataFrame(table)


def one(kind: str, seed: int) -> dict:
    rng = np.random.default_rng([KINDS.index(kind), seed])
    truth, today, table = simulate(kind, rng)
    given = {
        "model": "surplus_production",
        "simulated": True,
        "settings": {"absolute": [] if kind == "uninformative" else ["count"]},
        "projection": {"rules": {"search": False}},
    }
    fit = offtake.fit(given, data={"series": table}, seed=seed + 1)
    if not fit.accepted:
        return {"kind": kind, "accepted": False}
    result = offtake.project(fit)
    [decision] = result.decisions.itertuples()
    rate = decision.amount if decision.control == "rate" else decision.harvest / today
    numbers, lowest = np.full(2000, today), today
    for _ in range(AHEAD):
        numbers = truth.following(numbers * (1 - min(rate, 1)), rng)
        lowest = np.minimum(lowest, numbers)
    flags = decision.flags.split()
    print(kind, seed, f"{rate / truth.best_rate:.2f}", flags, result.advice[0], file=sys.stderr)
    return {
        "kind": kind,
        "accepted": True,
        "closed": decision.amount == 0,
        "recent_change": "recent_change" in flags,
        "prior_driven": "prior_driven" in flags,
        "either": bool({"recent_change", "prior_driven"} & set(flags)),
        "rate_over_best": rate / truth.best_rate,
        "true_p_crash": np.mean(lowest < today / 2),
    }


def main() -> None:
    runs = pd.DataFrame([one(kind, seed) for kind in KINDS for seed in range(EACH)])
    by_kind = runs.groupby("kind", sort=False)
    counts = by_kind[["accepted", "closed", "recent_change", "prior_driven", "either"]].sum()
    print(counts.astype(int).to_string())
    print(by_kind["rate_over_best"].agg(["median", "min", "max"]).round(2).to_string())
    print(by_kind["true_p_crash"].agg(["mean", "max"]).round(2).to_string())
    targets = {
        "no healthy one is closed": counts.loc["healthy", "closed"] == 0,
        "collapses are flagged": counts.loc["collapsing", "recent_change"] >= 0.9 * EACH,
        "unknown scales are flagged": counts.loc["uninformative", "prior_driven"] >= 0.9 * EACH,
        "healthy ones are not flagged": counts.loc["healthy", "either"] <= 0.1 * EACH,
    }
    if missed := [target for target, met in targets.items() if not met]:
        sys.exit(f"Missed: {'; '.join(missed)}.")


if __name__ == "__main__":
    main()
