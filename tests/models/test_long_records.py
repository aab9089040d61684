"""Long records of large, heavily hunted populations. All are simulated."""

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import stats

import offtake
from offtake.fitting import executors, predictive, warm
from offtake.fitting.builder import declare
from offtake.models.integrated.fit import chance
from offtake.models.integrated.operating.whole_animals import whole_animals
from offtake.models.integrated.project.record import record_of
from offtake.workflow.definition import define
from offtake.workflow.estimation import jobs_of

from support import ALPHA


def herd(size, years=40, births="(1 | time)", shot=0.2, **count):
    """With a fifth shot each year, an early error in numbers grows a thousandfold in 30 years."""
    rng, adults, rows = np.random.default_rng(4), size, []
    usual = 1.2 / (1 - shot) - 1
    for year in range(1980, 1980 + years):
        total = adults + rng.poisson(adults * usual * rng.lognormal(0, 0.2 * (births != "1")))
        bag = int(shot * total * adults / size)
        rows.append([year, total, round(total * rng.lognormal(0, 0.1)), bag])
        adults = rng.binomial(total - bag, stats.logistic.cdf(rng.normal(1.6, 0.2)))
    table = pd.DataFrame(rows, columns=["year", "truth", "count", "harvest"])
    steps = [
        {"do": "breed", "rate": "births"},
        {"name": "hunt", "do": "harvest", "table": "bag"},
        {"do": "survive", "rate": "survival"},
    ]
    observe = [{"kind": "count", "table": "counts", "before": "hunt", **count}]
    rates = {"births": births, "survival": "(1 | time)"}
    given = {"model": "integrated", "sampler": {"retries": 0}}
    given["settings"] = {"steps": steps, "observe": observe, "rates": rates}
    return given, {"counts": table[["year", "count"]], "bag": table[["year", "harvest"]]}, table


def has_chance(given, data, *_):
    defined = define(given, data)
    return "chance_score" in [rv.name for rv in defined.pymc_model().free_RVs]


@pytest.mark.slow
@pytest.mark.parametrize(("years", "shot"), [(40, 0.2), (80, 0.4)])
def test_a_long_and_heavy_harvest_is_accepted_at_once_and_covers_the_truth(years, shot):
    """In the second, an error in the last digit would grow to be as large as the population."""
    given, data, table = herd(3000, years, shot=shot)
    if years > 40:
        # With these free it takes minutes, and may need a retry.
        given["priors"] = {"survival_base": 0.83, "survival_time_sd": 0.2, "births_time_sd": 0.2}
    fit = offtake.fit(given, data=data)
    assert fit.accepted
    numbers = fit.draws["abundance"].squeeze("region").sel(year=table["year"].values)
    scores = (table["truth"] - numbers.mean(("chain", "draw"))) / numbers.std(("chain", "draw"))
    assert np.abs(scores).max() < stats.norm.isf(ALPHA / 2 / len(table))
    # Predictions work the years out again, from the saved unknowns.
    counts = fit.tree["posterior_predictive"]["counts_observed"].squeeze().sel(year=numbers["year"])
    ratios = (counts / numbers).stack(sample=("chain", "draw"))
    errors = (ratios.mean("sample") - 1) / ratios.std("sample") * np.sqrt(ratios.sizes["sample"])
    assert np.abs(errors).max() < stats.norm.isf(ALPHA / 2 / len(table))


@pytest.mark.slow
def test_chance_is_left_out_only_among_many_animals_whose_breeding_swings():
    assert not has_chance(*herd(150_000, 6))
    assert has_chance(*herd(50_000, 6))
    assert has_chance(*herd(150_000, 6, births="1"))
    assert has_chance(*herd(150_000, 6, error="poisson"))
    assert has_chance(*herd(150_000, 6, index=True))
    given, data, _ = herd(150_000, 6)
    assert has_chance(given | {"priors": {"births_time_sd": 0.05}}, data)
    data["counts"].loc[3, "count"] = 90_000
    assert has_chance(given, data)


@pytest.mark.slow
def test_at_the_bound_whole_animals_add_no_more_variance_than_is_stated():
    given, data, _ = herd(150_000, 4)
    given["settings"]["rates"]["survival"] = 1 / 1.05
    given["priors"] = {"births_base": 0.05, "births_time_sd": chance.LEAST_SD}
    given["priors"]["initial_abundance"] = chance.FEWEST
    data["bag"] = data["bag"].assign(harvest=0)
    defined, rng, count = define(given, data), np.random.default_rng(1), 4000
    draws = predictive.prior_draws(declare(defined.build, defined.data, defined.priors), count, rng)
    assert not draws["chance_score"].any()
    record = record_of(defined.model.declared, draws, defined.data, "", count)
    smooth, whole = record.draws["opening_numbers"][0, 1], whole_animals(record, rng)[0][0, 0, 1]
    share = np.var(whole - smooth) / np.var(smooth)
    assert share == pytest.approx(0.04, rel=stats.norm.isf(ALPHA / 2) * np.sqrt(4 / count))


@pytest.mark.long(study="records")
def test_leaving_chance_out_leaves_the_posterior_as_it_was(monkeypatch):
    given, data, _ = herd(130_000)
    without = offtake.fit(given, data=data).draws
    monkeypatch.setattr(chance, "FEWEST", np.inf)
    monkeypatch.setattr(executors, "_latest", {})
    full = offtake.fit(given, data=data).draws
    assert full["chance_score"].any() and not without["chance_score"].any()
    gaps = []
    for name in ("abundance", "births_base", "births_time_sd", "survival_base", "survival_time_sd"):
        a, b = (np.moveaxis(each[name].values, (0, 1), (-2, -1)) for each in (without, full))
        for method, of in (("mean", np.mean), ("sd", np.std)):
            error = np.hypot(*(array_stats.mcse(x, -2, -1, method=method) for x in (a, b)))
            gaps += [*np.ravel((of(a, axis=(-2, -1)) - of(b, axis=(-2, -1))) / error)]
    assert np.abs(gaps).max() < stats.norm.isf(ALPHA / 2 / len(gaps))


@pytest.mark.slow
def test_next_years_refit_starts_from_this_years_coordinates(monkeypatch):
    [first], [second] = (jobs_of(define(*herd(3000, years)[:2])).values() for years in (25, 26))
    tuning = warm.refit(first.sampler(), first, None)[1]
    monkeypatch.setattr(warm, "pilot", None)
    run = warm.refit(second.sampler(), second, tuning)[0]
    # With no feedback, each draw takes hundreds of steps.
    assert run.stats["n_steps"].mean() < 64
    assert run.diagnostics.min_ess_bulk > 200
