from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import offtake
from offtake.models.stock_reduction.estimates import mean_harvest_rate
from offtake.tables import Column, TableSource, TableSpec, read_table
from offtake.workflow.definition import define, read_toml

from support import metric

pytestmark = pytest.mark.validation
FOLDER = Path(__file__).parents[2] / "docs" / "westman"


def westman(real_data, last_year, structure):
    """The documented assessment file, pointed at the workbook as it was published."""
    given = read_toml(FOLDER / "assessment.toml")
    series, abundance = given["data"]["series"], given["data"]["abundance"]
    series["file"] = str(real_data / "puffin_westman" / "as_published" / series["file"])
    series["years"] = [1880, last_year]
    abundance["file"] = str(FOLDER / abundance["file"])
    return given | {"settings": {"structure": structure}, "sampler": {"sensitivity": False}}


@pytest.mark.long(study="references")
@pytest.mark.parametrize("last_year", [2010, 2015])
@pytest.mark.parametrize("structure", ["age", "balance"])
def test_the_real_series_is_accepted(real_data, structure, last_year):
    fit = offtake.fit(westman(real_data, last_year, structure))
    rate = float(mean_harvest_rate(fit.draws, fit.data).mean())
    print(structure, last_year, rate, fit.diagnostics)
    assert fit.accepted
    if structure == "age":
        # Walters: exploitation rates have been about 10% a year or less.
        assert 0.05 < rate < 0.10
        found = offtake.project(fit)
        free, hunted = (
            metric(found, policy, "growth_rate", "replay")[0]
            for policy in ("No harvest", "As recorded")
        )
        # In a steady world the life table's λ is 1.0145 unharvested, and 0.9963 at a rate of 10%.
        assert free - hunted == pytest.approx((1.0145 - 0.9963) * rate / 0.10, rel=0.1)
        assert metric(found, "Best constant rate for yield", "rule_rate", "long term")[0] < rate
    assert (fit.draws["harvest_rate"].sel(year=slice(2011, None)) == 0).all()
    assert (fit.draws["harvest"].sel(year=[1894, 1943]).std(("chain", "draw")) > 0).all()


def test_the_other_published_files_read_as_they_are(real_data):
    folder = real_data / "puffin_westman" / "as_published"
    given = westman(real_data, 2015, "age")
    together = define(given)
    # The workbook's own column of temperatures is set aside for the file with no header.
    series = together.tables["series"][["year", "harvest", "season_days"]]
    given["data"]["sst"] = {"file": str(folder / "Sep-Aug SST.csv"), "header": ["year", "sst"]}
    apart = define(given, {"series": series}).data
    xr.testing.assert_allclose(apart.drop_dims("later_year"), together.data)
    assert apart["later_year"].values.tolist() == list(range(2016, 2024))

    columns = Column("colony", "name"), Column("year", "year"), Column("success", "amount")
    source = TableSource(columns={"colony": "Location", "success": "P"})
    ours = read_table(
        TableSpec(columns, ("colony", "year")), source, folder / "ProdMonitor.csv"
    ).frame
    theirs = pd.read_csv(folder / "ProdMonitor.csv", encoding_errors="replace")
    assert (len(ours), ours["success"].sum()) == pytest.approx((len(theirs), theirs["P"].sum()))
