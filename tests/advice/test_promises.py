"""Promises 1, 5, 7 and 9 of docs/policies.md, on random rates, for every model that advises."""

import numpy as np
import pandas as pd
import pytest

import offtake
from offtake.workflow import examples

from support import example, marked, slow_but, tiny_fit

COUNT = 400
SEEDS = marked(pytest.mark.long(study="promises"), range(3), 1, 2)


def matrix(rng, share):
    survival, young = rng.uniform(0.7, 0.92), rng.uniform(0.3, 0.6)
    settings = {
        "year": 2030,
        "stages": ["young", "adult"],
        "census": "post_breeding",
        "abundance": [share * 4000, share * 6000],
        "survival": [
            {"stage": "young", "to": "adult", "rate": young},
            {"stage": "adult", "to": "adult", "rate": "s"},
        ],
        "births": [{"stage": "adult", "to": "young", "rate": "f"}],
        "rates": {"s": survival, "f": (rng.uniform(1.03, 1.25) - survival) / young},
        "yearly": {"f": {"distribution": "gamma", "sd": rng.uniform(0.05, 0.3)}},
    }
    return offtake.fit({"model": "matrix", "settings": settings})


def flyway(rng, share):
    rates = {
        "first_year_survival": rng.uniform(0.1, 0.2),
        "second_year_survival": 0.83,
        "adult_female_survival": rng.uniform(0.87, 0.92),
        "adult_male_survival": rng.uniform(0.88, 0.93),
        "fecundity": 4.1,
        "breeding_probability": 0.7,
    }
    settings = {"abundance": share * 1e5, "abundance_year": 2030, "survival_sd": 0.02}
    settings["hunting_share"] = {"young": 0.1, "adult_female": 0.1, "adult_male": 0.3}
    return offtake.fit({"model": "flyway", "settings": settings | {"rates": rates}})


def season_length(rng, share):
    given = example("ptarmigan-east")
    given["settings"] |= {
        "spring_abundance": share * rng.uniform(15_000, 30_000),
        "log_reproduction_intercept": rng.uniform(1.2, 1.9),
        "h0_weight": rng.uniform(),
    }
    given["projection"] = {"goal_abundance": 10_000}
    return offtake.fit(given)


def forage_rates(rng, share):
    given = example("sandeel-shetland")
    given["settings"]["recruitment_cv"] = rng.uniform(0.4, 0.9)
    given["settings"]["recruits_per_tonne"]["median"] *= rng.uniform(0.8, 1.5)
    return offtake.fit(given)


def fitted(name, rate, numbers, lowest=0.8, highest=1.4):
    """A tiny saved fit, with one rate scaled at random and `share` of today's numbers."""

    def make(rng, share):
        fit = tiny_fit(name)
        draws = fit.tree["posterior"]
        draws[rate].values[...] *= rng.uniform(lowest, highest)
        if numbers:
            today = draws[numbers].values
            (today[..., -1] if "year" in draws[numbers].dims else today)[...] *= share
        return fit

    return make


def herd(rng, share):
    fit = tiny_fit("deer", "format-2")
    fit.tree["posterior"]["fertility_base"].values[...] *= rng.uniform(0.6, 1.3)
    fit.tree["posterior"]["numbers"].values[..., -1, :] *= share
    return fit


MODELS = {
    "matrix": matrix,
    "flyway": flyway,
    "season_length": season_length,
    "forage_rates": forage_rates,
    "surplus_production": fitted("greylag", "max_growth", "abundance"),
    "stock_reduction": fitted("puffin", "base_recruitment", "final_numbers"),
    "seasonal_ipm": fitted("ptarmigan", "mean_reproduction", "spring_abundance"),
    "colony_network": fitted("penguin", "max_fledging", "final_numbers"),
    "ring_recovery": fitted("eider", "survival", None, 1.0, 1.06),
    "forage_fish": fitted("sandeel", "recruits_per_tonne", None),
    "integrated": herd,
}
FISH = ("forage_rates", "forage_fish")
"""Their trials are of the long run, with no calendar, goal or numbers of today."""
WITH_A_RECORD = [
    m for m in MODELS if m not in ("matrix", "flyway", "season_length", "forage_rates")
]
SCALED = ("surplus_production", "stock_reduction", "seasonal_ipm", "colony_network", "integrated")
WITH_NO_CEILING = ("stock_reduction", "ring_recovery", "integrated")


def draw(model, seed, share=1.0):
    return MODELS[model](np.random.default_rng([list(MODELS).index(model), seed]), share)


def project(model, fit, policies=(), seed=1, **more):
    settings = {"trajectories": COUNT, "years": 10}
    if "posterior" in fit.tree.children:
        settings["future"] = "both"
    if model in ("surplus_production", "stock_reduction"):
        settings["rules"] = {"search": False}
    if model in FISH:
        settings |= {"recruitment": ["autocorrelated"], "burn_in_years": 30}
    result = offtake.project(fit, policies, settings=settings | more, seed=seed)
    assert len(result.decisions)
    return result


def worst(result, group, policy, model):
    """Each risk over all futures and protected parts, from the trajectories themselves."""
    own = result.outcomes.sel(group=group, policy=policy)

    def most(name):
        found = [own[name]]
        if model != "colony_network" and f"part_{name}" in own:
            found.append(own[f"part_{name}"])
        return max(float(each.astype(float).mean("trajectory").max()) for each in found)

    below = 0.0 if model in FISH else most("below_goal")
    [decision] = result.decisions.query("group == @group").itertuples()
    if model in WITH_A_RECORD and model not in FISH:
        assert np.isfinite(decision.target)
        # Worked out again from the numbers, with none of the engine's own marks.
        final = own["final_abundance"].dropna("world", how="all")
        below = max(below, float((final < decision.target).mean("trajectory").max()))
    if model in WITH_NO_CEILING:
        below = max(
            below, float((own["final_abundance"] < own["start_abundance"]).mean("trajectory").max())
        )
    return np.array([most("crashed"), below, most("p_shortfall")])


def heavier(decision, multiple):
    amount = multiple * decision.amount
    return {
        "quota": {"kind": "fixed_quota", "quota": amount or 10 * multiple},
        "rate": {"kind": "fixed_rate", "rate": min(amount or 0.01 * multiple, 0.9)},
        "season_days": {"kind": "fixed_season", "days": 5 * round(multiple * 2)},
        "f": {"kind": "fixed_f", "f": amount or 0.1 * multiple},
        "prey_cut": {"kind": "prey_cut", "cut": min(amount or 0.05 * multiple, 0.5)},
    }[decision.control] | {"name": f"x{multiple}"}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("model", slow_but(MODELS, "matrix", "season_length", "stock_reduction"))
def test_advice_is_within_its_limits_and_is_closed_only_if_no_harvest_clearly_passes(model, seed):
    fit, most = draw(model, seed), np.random.default_rng(seed).uniform(0.05, 0.3)
    limits, result = np.array([most, 0.5, 0.1]), project(model, fit, max_p_crash=most)
    # Both the search and this check have Monte Carlo error.
    clearly = limits - 3 * np.sqrt(2 * limits * (1 - limits) / COUNT)
    for decision in result.decisions.itertuples():
        group = decision.group
        risks = worst(result, group, decision.scenario, model)
        if "over_limit" in decision.flags:
            assert decision.amount == 0
            assert (risks > limits).any()
        else:
            assert (risks <= limits + 1e-9).all()

        if decision.amount:
            continue
        rivals = [heavier(decision, multiple) for multiple in (0.5, 1.3, 2, 4)]
        others = project(model, fit, rivals, seed=2, max_p_crash=most)
        passing = [r for r in rivals if (worst(others, group, r["name"], model) <= clearly).all()]
        # A rule that passes may also wait for more animals.
        is_rebuilding = decision.rebuilt_by > decision.year if pd.notna(decision.rebuilt_by) else 0
        assert is_rebuilding or not passing, "It is closed, though a harvest passes."


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("model", slow_but(SCALED, "surplus_production"))
def test_neither_a_fall_nor_a_peak_moves_the_reference_points(model, seed):
    points = [
        project(model, draw(model, seed, share), years=2).decisions[["target", "closed_below"]]
        for share in (1, 0.3, 2)
    ]
    assert (points[0]["target"] > points[0]["closed_below"]).all()
    # A level for MSY that is found by simulation has not quite forgotten where it started.
    np.testing.assert_allclose(points[1:], [points[0]] * 2, rtol=0.02)


def harvests(result):
    """Or the cut in prey, which stands for a catch."""
    decisions = result.decisions
    return decisions["harvest"].where(decisions["control"] != "prey_cut", decisions["amount"])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("model", slow_but(MODELS, "matrix"))
def test_a_stricter_limit_a_higher_goal_or_fewer_animals_never_gives_more(model, seed):
    fit = draw(model, seed)
    found = [project(model, fit, max_p_crash=most) for most in (0.3, 0.1, 0.02)]
    ladders = [found]
    if model not in FISH:
        today = float(found[0].outcomes["start_abundance"].median())
        ladders.append([project(model, fit, goal_abundance=x * today) for x in (0.4, 0.8, 1.5)])
    if model not in (*FISH, "ring_recovery", "colony_network"):
        ladders.append([found[1], *(project(model, draw(model, seed, x)) for x in (0.6, 0.3))])
    for ladder in ladders:
        assert (np.diff([harvests(result) for result in ladder], axis=0) <= 1e-9).all()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("model", slow_but([m for m in MODELS if m not in FISH], "flyway"))
def test_advice_is_for_the_first_open_year_and_a_harvest_bears_its_year(model, seed):
    fit = draw(model, seed)
    first = project(model, fit)
    [year] = set(first.decisions["year"])
    if "harvest" in fit.data or "harvest_estimate" in fit.data:
        recorded = fit.data.get("harvest", fit.data.get("harvest_estimate"))
        assert year == int(recorded.where(recorded > 0).dropna("year", how="all")["year"][-1]) + 1
    elif model in ("matrix", "flyway"):
        assert year == 2030
    assert year == int(first.outcomes["year"][0])

    quota = round(0.01 * float(first.outcomes["start_abundance"].min()))
    later = offtake.QuotaSchedule(quotas={year: 0, year + 1: quota, year + 2: 0}, name="Later")
    result = project(model, fit, [later])
    paths = result.outcomes.sel(quantile=0.5).isel(group=0, world=0, year=slice(3))
    np.testing.assert_allclose(paths["harvest"].sel(policy="Later"), [0, quota, 0], rtol=1e-3)
    lost = (paths["abundance"].isel(policy=0) - paths["abundance"].sel(policy="Later")).values
    assert lost[0] == lost[1] == 0 < lost[2]


@pytest.mark.long(study="seeds")
@pytest.mark.parametrize("name", examples.names())
def test_ten_seeds_on_one_fit_give_one_regulation(name, example_run):
    fit = example_run(name)[0].fit
    quicker = {"rules": {"search": False}} if name in ("greylag", "puffin") else {}
    found = [offtake.project(fit, settings=quicker, seed=seed).decisions for seed in range(10)]
    for _, own in pd.concat(found).groupby("group"):
        [control], amounts = set(own["control"]), own["amount"]
        assert amounts.max() <= (1.03 if control == "quota" else 1) * amounts.min()


@pytest.mark.parametrize("seed", range(3))
def test_a_take_limit_is_within_its_risk_and_in_order(seed):
    rng = np.random.default_rng(seed)
    survival = {"distribution": "beta", "mean": rng.uniform(0.7, 0.93), "sd": 0.03}
    settings = {"survival": survival, "age_at_first_breeding": rng.uniform(2, 6), "theta": 1}
    settings |= {"life_history": "long_lived", "harvest": 100}

    def quota(abundance, most):
        given = {"model": "take_limit", "settings": settings | {"abundance": abundance}}
        result = offtake.project(offtake.fit(given), settings={"max_p_unsustainable": most})
        [amount], limits = result.decisions["amount"], result.outcomes["take_limit"]
        assert (limits < amount).mean() <= most < (limits < 1.02 * amount).mean()
        return amount

    assert quota(1e5, 0.3) > quota(1e5, 0.1) > quota(5e4, 0.1)
