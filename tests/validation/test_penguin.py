import numpy as np
import pandas as pd
import pytest

import offtake

pytestmark = pytest.mark.validation
NAMES = {"Robben Island": "Robben", "Dassen Island": "Dassen", "Dyer Island": "Dyer"}
NAMES["Simonstown"] = "Boulders"
ASSESSMENT = {
    "model": "colony_network",
    "title": "African penguin, Western Cape",
    "settings": {
        "links": {"Dyer": ["Robben", "Dassen", "Boulders"]},
        "capacity_factors": {"Boulders": 5},
    },
}


def tables(real_data, last_year, pairs_alone):
    folder = real_data / "african_penguin"
    pairs = pd.read_csv(folder / "breeding_pairs.csv").rename(columns={"pairs": "breeding_pairs"})
    counts = (
        pairs.assign(colony=pairs["colony"].map(NAMES))
        .dropna()
        .query(f"1987 <= year <= {last_year}")
    )
    # The paper's 2,500 and 1,000 females, shared equally between the two islands.
    spills = [
        (y, c, n, 0.5) for y, n in {1994: 2500, 2000: 1000}.items() for c in ("Robben", "Dassen")
    ]
    events = pd.DataFrame(spills, columns=["year", "colony", "adults_killed", "chick_loss"])
    if pairs_alone:
        return {"counts": counts, "events": events}
    success = pd.read_csv(folder / "breeding_success.csv").drop(columns="n")
    counts = counts.merge(
        success.rename(columns={"breeding_success": "fledging_success"}), how="left"
    )
    fish = pd.read_csv(folder / "sardine_anchovy.csv").query("source != 'barange2009'")
    prey = fish.pivot(index="year", columns="species", values="ssb_t").dropna()
    prey.insert(0, "both", prey.sum(axis=1))
    return {"counts": counts, "events": events, "prey": prey}


GROUPS = {
    "Algoa Bay": [
        *("Jahleel Island", "Brenton Island", "St Croix Island"),
        *("Seal Island Algoa Bay", "Stag Island", "Bird Island"),
    ],
    "Namibia": ["Mercury", "Ichaboe", "Halifax", "Possession"],
}
FIRST_YEARS = {"Algoa Bay": 1993, "Namibia": 1985}


def group(real_data, name, last_year):
    """Its assessment, and its pairs alone."""
    if name == "Western Cape":
        return ASSESSMENT, tables(real_data, last_year, pairs_alone=True)
    pairs = pd.read_csv(real_data / "african_penguin" / "breeding_pairs.csv")
    kept = pairs["colony"].isin(GROUPS[name]) & pairs["year"].between(FIRST_YEARS[name], last_year)
    counts = pairs[kept].rename(columns={"pairs": "breeding_pairs"})
    return {"model": "colony_network"}, {"counts": counts}


def first_attempt(assessment, data):
    fit = offtake.fit(assessment | {"sampler": {"retries": 0}}, data=data)
    print(fit.diagnostics)
    assert fit.accepted
    return fit


@pytest.mark.long(study="real-penguins")
def test_the_papers_years_are_accepted(real_data):
    fit = first_attempt(ASSESSMENT, tables(real_data, 2008, pairs_alone=False))
    wanted = ["base_survival", "max_juvenile_survival", "emigration", "destination_share"]
    print(fit.estimates.query(f"quantity in {[*wanted, 'steepness']}").round(3).to_string())


@pytest.mark.long(study="real-penguins")
@pytest.mark.parametrize("name", ["Western Cape", "Namibia"])
def test_pairs_alone_are_accepted(real_data, name):
    first_attempt(*group(real_data, name, 2023))


@pytest.mark.long(study="real-penguins")
@pytest.mark.parametrize("name", ["Algoa Bay", "Western Cape"])
def test_a_forecast_from_2015_covers_the_pairs_of_2023(real_data, name):
    fit = first_attempt(*group(real_data, name, 2015))
    counts = group(real_data, name, 2023)[1]["counts"]
    totals = counts.groupby("year")["breeding_pairs"].sum()
    result = offtake.project(fit, settings={"years": 7, "measure": "pairs"})
    finals = result.outcomes["final_abundance"].isel(group=0, policy=0) / totals[2015]
    seen = totals[2023] / totals[2015]
    for world in finals["world"].values:
        own = finals.sel(world=world)
        print(name, world, seen, np.quantile(own, [0.5, 0.025, 0.975]), float((own < seen).mean()))
    low, high = np.quantile(finals.sel(world="long run"), [0.025, 0.975])
    assert low < seen < high


def test_the_closure_experiment_agrees_with_least_squares(real_data):
    folder = real_data / "african_penguin"
    chicks = pd.read_csv(folder / "chick_survival.csv").rename(columns={"island": "colony"})
    chicks["closed"] = 1 * (chicks["closure"] == "C")
    counts = tables(real_data, 2018, pairs_alone=True)["counts"]
    data = {
        "counts": counts.query("year >= 2008 and colony in ['Robben', 'Dassen']"),
        "chicks": chicks[["colony", "year", "chick_survival"]],
        "covariates": chicks[["colony", "year", "closed"]],
    }
    effect = first_attempt({"model": "colony_network"}, data).draws["fledging_effect"]
    # With an effect for each island and each year.
    design = pd.get_dummies(chicks[["closed", "colony", "year"]], columns=["colony", "year"])
    design, logs = design.to_numpy(float), np.log(chicks["chick_survival"])
    estimates, _, rank, _ = np.linalg.lstsq(design, logs)
    variance = np.sum((logs - design @ estimates) ** 2) / (len(logs) - rank)
    error = np.sqrt(variance * np.linalg.pinv(design.T @ design)[0, 0])
    print(np.expm1(np.quantile(effect, [0.5, 0.025, 0.975])), estimates[0], error)
    assert abs(effect.mean() - estimates[0]) < error
    assert 0.5 * error < effect.std() < 2 * error
