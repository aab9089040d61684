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


MARGINAL = pytest.mark.xfail(
    run=False, reason="Movers mix so slowly that acceptance turns on the processor. Use --runxfail."
)


@pytest.mark.parametrize(
    ("last_year", "pairs_alone"), [(2008, False), pytest.param(2023, True, marks=MARGINAL)]
)
def test_the_real_counts_are_accepted(real_data, tmp_path, last_year, pairs_alone):
    result = offtake.run(ASSESSMENT, tmp_path, data=tables(real_data, last_year, pairs_alone))
    wanted = [
        "base_survival",
        "max_juvenile_survival",
        "emigration",
        "destination_share",
        "steepness",
    ]
    print(
        result.fit.diagnostics,
        result.fit.estimates.query(f"quantity in {wanted}").round(3).to_string(),
    )
    assert result.fit.accepted
