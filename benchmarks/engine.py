"""The projection engine against R, against its own random numbers, and against plain NumPy."""

import resource
import subprocess
import timeit
from collections.abc import Callable

import numpy as np

import offtake
from offtake.models import model_of
from offtake.models.matrix.dynamics import future
from offtake.models.matrix.settings import HarvestMultiple, Projection
from offtake.models.stock_reduction.dynamics import Stock, stationary_numbers
from offtake.models.stock_reduction.settings import PUFFIN_MATURITY, PUFFIN_VULNERABILITY, Settings
from offtake.projections.engine import project
from offtake.projections.metrics import by_policy, summarise
from offtake.projections.settings import ProjectionSettings

import jags


def best_of(work: Callable[[], object], repeats: int = 15) -> float:
    return min(timeit.repeat(work, number=1, repeat=repeats))


def peak_gigabytes() -> float:
    """Of this process and two of its children at once, which overstates what they share."""
    own, child = (
        resource.getrusage(who).ru_maxrss
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    return (own + 2 * child) / 1e6


def matrix() -> None:
    fit = offtake.fit("puffin-matrix")
    settings = model_of(fit).settings
    dynamics = future(settings, settings.scenario[0], fit.draws, 10_000)

    def ours() -> object:
        return project(dynamics, [HarvestMultiple(multiple=1)], Projection(), 1, paths=False)

    def numbers() -> None:
        rng = np.random.default_rng(1)
        for first, second in ((2.625, 2.625), (21.96, 1.91)):
            rng.beta(first, second, 100_000)
        for shape in (4.17, 342):
            rng.gamma(shape, 1, 100_000)

    seconds, floor = best_of(ours), best_of(numbers)
    script = ["Rscript", jags.HERE / "puffin_matrix.R"]
    in_r, decline = map(float, subprocess.check_output(script, text=True).split())
    found = by_policy(summarise(ours()))["p_decline"].item()
    print(
        f"Matrix: {1000 * seconds:.0f} ms; R {in_r:.2f} s; P(decline) {found:.3f} and {decline:.3f}"
    )
    print(f"  {in_r / seconds:.0f} times R, and {seconds / floor:.2f} times its random numbers")


def many_policies(
    draws: int = 4000, years: int = 400, policies: int = 100, peer: bool = True
) -> None:
    table, rates = Settings().life_table(), np.linspace(0, 0.2, policies)
    recruits = np.random.default_rng(1).lognormal(np.log(0.13), 0.4, (years, draws))
    start = stationary_numbers(1e6, table.survival, table.maturity)[:, None] * np.ones(draws)
    stock = Stock(Settings(), {"mortality_multiplier": np.ones(1)}, start, 0, lambda *_: recruits)
    chosen = [offtake.FixedRate(rate=rate, name=str(rate)) for rate in rates]
    found = {}

    def ours() -> None:
        settings = ProjectionSettings(years=years, trajectories=draws)
        found["ours"] = project(stock, chosen, settings, 1, paths=False)["mean_harvest"].values

    def plain() -> None:
        exposed, mature = np.array(PUFFIN_VULNERABILITY), np.array(PUFFIN_MATURITY)
        n = stationary_numbers(1e6, np.full(9, 0.92), mature) * np.ones((policies, draws, 1))
        total, squares, mean, crashed = np.zeros((4, policies, draws))
        for year in range(years):
            harvest = rates[:, None] * (n @ exposed)
            left = 0.92 * n * (1 - exposed * rates[:, None, None])
            n = np.concatenate(
                [((n @ mature) * recruits[year])[..., None], left[..., :-1]], axis=-1
            )
            n[..., -1] += left[..., -1]
            breeders = n @ mature
            total, squares, mean = total + harvest, squares + harvest**2, mean + breeders
            crashed = np.logical_or(crashed, breeders < 5e5)
        found["plain"] = total / years

    seconds = best_of(ours, 1 + peer)
    print(f"{draws:,} x {years} x {policies}: {seconds:.2f} s, at most {peak_gigabytes():.2f} GB")
    if peer:
        theirs = best_of(plain, 1)
        np.testing.assert_allclose(found["ours"], found["plain"])
        print(
            f"  {theirs / seconds:.1f} times plain NumPy ({theirs:.1f} s), with the same harvests"
        )
