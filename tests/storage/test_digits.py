import numpy as np
import pytest

import offtake
from offtake.draws.digits import rounded


def test_a_draw_moves_by_a_sliver_of_itself_and_of_its_spread():
    rng, size = np.random.default_rng(0), (4, 500)
    series = [rng.normal(size=size), rng.lognormal(0, 8, size), rng.beta(9e4, 3, size)]
    series += [rng.normal(-3000, 2, size), np.full(size, 0.1), rng.poisson(9e6, size) * 1.0]
    draws = np.stack([*series, np.full(size, np.nan)], axis=-1)
    short = rounded(draws)
    moved = np.abs(short - draws)[..., :-1]
    assert (moved <= np.abs(draws[..., :-1]) / 8000).all()
    assert (moved <= draws[..., :-1].std(axis=(0, 1)) / 500).all()
    assert (moved.max(axis=(0, 1)) > 0).tolist() == [True] * 4 + [False] * 2
    assert np.isnan(short[..., -1]).all()


@pytest.mark.slow
def test_the_six_regions_take_under_30_mb_and_open_as_they_were_advised_on(example_run):
    result, folder = example_run("ptarmigan")
    assert sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) < 30e6
    assert offtake.load(folder).draws.identical(result.fit.draws)
    year = result.fit.draws.sel(year=2010)
    product = year["fall_abundance"] * year["harvest_rate"]
    np.testing.assert_allclose(year["harvest"], product, rtol=3 / 2e6)
