import numpy as np
import pandas as pd
import pytest

import offtake

pytestmark = pytest.mark.validation


def woodcock(real_data, harvest):
    folder = real_data / "woodcock_us"
    wings = pd.read_csv(folder / "harvest_wings.csv").set_index("year")
    states = pd.read_csv(folder / "spring_index.csv").query("region == 'Eastern'")
    logs = np.log(states.pivot(index="year", columns="state", values="sgs_index"))
    # States join the survey in different years, so each is measured against its own mean.
    index = np.exp((logs - logs.mean()).mean(axis=1))
    return pd.DataFrame(
        {
            "spring_abundance": index,
            "fall_juveniles": wings["wings_juvenile"],
            "fall_adults": wings["wings_adult_male"] + wings["wings_adult_female"],
            "harvest": wings[harvest],
            "hunter_days": wings["hunters_dss"],
        }
    )


@pytest.mark.long(study="references")
def test_an_index_of_unknown_scale(real_data, tmp_path):
    table = woodcock(real_data, "harvest_dss").loc[1968:2001]
    given = {"model": "seasonal_ipm", "settings": {"spring_index": True}}
    result = offtake.run(given, tmp_path, data={"monitoring": table})
    print(result.fit.diagnostics, result.notes)
    assert result.fit.accepted
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.index("cannot identify absolute abundance") < page.index("<h2>Status")


@pytest.mark.long(study="references")
def test_a_harvest_with_no_effort(real_data):
    table = woodcock(real_data, "harvest_hip").drop(columns="hunter_days").loc[1999:2013]
    given = {"model": "seasonal_ipm", "settings": {"spring_index": True}}
    result = offtake.project(offtake.fit(given, data={"monitoring": table}))
    assert result.fit.accepted
    assert "prior_driven" in result.decisions["flags"].item()
