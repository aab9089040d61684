from pathlib import Path

import pytest

import offtake
from offtake.definition import read_toml
from offtake.models.stock_reduction.history import mean_harvest_rate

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
    assert (fit.draws["harvest_rate"].sel(year=slice(2011, None)) == 0).all()
    assert (fit.draws["harvest"].sel(year=[1894, 1943]).std(("chain", "draw")) > 0).all()
