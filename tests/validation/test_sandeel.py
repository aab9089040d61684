import pandas as pd
import pytest

import offtake

pytestmark = pytest.mark.validation


def test_north_sea_area_4(real_data, tmp_path):
    folder = real_data / "sandeel_kittiwake_north_sea"
    summary = pd.read_csv(folder / "area4_summary_2016.csv")
    stock = summary[["year"]].assign(
        ssb=summary["ssb_t"], recruits=summary["recruits_as_given"] * 1e6
    )
    at_age = pd.read_csv(folder / "area4_at_age_2025.csv").query("year <= 2015")
    means = at_age.groupby(["season", "age"]).mean()
    # Weights are those of the first half-year, when the stock spawns. Age 0 appears in the second.
    ages = pd.DataFrame(
        {
            "weight": 1000 * means.loc[1, "stock_weight"],
            "maturity": means.loc[1, "maturity"],
            "natural_mortality": means["natural_mortality"].groupby("age").sum(),
            # The files hold no selectivity, so this is an assumption.
            "selectivity": [0.05, 1, 1, 1, 1],
        }
    )
    result = offtake.run({"model": "forage_fish"}, tmp_path, data={"stock": stock, "ages": ages})
    print(result.fit.diagnostics, *result.advice, result.fit.estimates.head(3), sep="\n")
    rows = result.scenarios.query("metric == 'p_crash' and group != 'rules'")
    low, high = (rows[rows["scenario"] == name]["value"].to_numpy() for name in ("F_low", "F_high"))
    assert result.fit.accepted
    assert len(low) == 6
    assert (low < high).all()


@pytest.mark.parametrize("site", ["shetland", "foula"])
def test_the_breeding_curve(real_data, site):
    folder = real_data / "sandeel_kittiwake_shetland"
    prey = pd.read_csv(folder / "sandeel_biomass.csv").rename(
        columns={"total_biomass_t": "prey_biomass"}
    )
    birds = pd.read_csv(folder / f"kittiwake_{site}.csv").merge(prey)
    fit = offtake.fit({"model": "forage_fish"}, data={"seabirds": birds})
    print(site, offtake.project(fit).advice[0])
    assert fit.accepted
    # The data's own split: years either side of the threshold differ in the way it says.
    above = birds["prey_biomass"] > float(fit.draws["threshold_biomass"].median())
    assert birds["breeding_success"][~above].mean() < 0.5 < birds["breeding_success"][above].mean()
