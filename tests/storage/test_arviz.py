"""ArviZ works on `fit.nc` as it is."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest

import offtake

from support import marked, slow_but, tiny_fit

FITTED = ["greylag", "puffin", "ptarmigan", "penguin", "eider", "sandeel"]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    marked(
        pytest.mark.long(study="examples"), [*FITTED, "deer", "duck"], "penguin", "eider", "duck"
    ),
)
def test_arviz_on_each_examples_file(example_run, name):
    result, folder = example_run(name)
    tree, grids = az.from_netcdf(folder / "fit.nc"), result.fit.tree["log_likelihood"]
    for stream, scores in tree["log_likelihood"].data_vars.items():
        found = az.loo(tree, var_name=stream)
        assert np.isfinite(found.elpd)
        assert found.n_data_points == (grids[stream].fillna(0) != 0).any(("chain", "draw")).sum()
        assert not (scores.isnull().any() or tree["observed_data"][stream].isnull().any())
    few = tree.map_over_datasets(lambda each: each.isel(draw=slice(100), missing_dims="ignore"))
    for plot in (az.plot_ppc_pit, az.plot_ppc_dist):
        assert plot(few, backend="matplotlib").viz["figure"].item().axes
        plt.close("all")
    table = az.psense_summary(tree, var_names=list(tree["log_prior"].data_vars))
    assert np.isfinite(table[["prior", "likelihood"]]).all(axis=None)


@pytest.mark.parametrize("name", slow_but(FITTED, "greylag", "sandeel"))
def test_a_released_fit_is_saved_without_gaps_and_opens_whole(name, tmp_path):
    fit = tiny_fit(name)
    fit.save(tmp_path / "fit.nc")
    assert offtake.load(tmp_path).tree.identical(fit.tree)
    saved = az.from_netcdf(tmp_path / "fit.nc")
    assert "log_prior" in saved.children
    for stream, values in saved["observed_data"].data_vars.items():
        assert values.notnull().all()
        assert values.sum() == pytest.approx(float(fit.tree["observed_data"][stream].sum()))
        assert saved["posterior_predictive"][stream].dims[2:] == values.dims


def test_a_regions_own_tree():
    fit = tiny_fit("ptarmigan", "format-2")
    tree, grid = fit.to_arviz("West"), fit.tree["observed_data"].sel(region="West")
    assert tree["sample_stats"]["diverging"].dims == ("chain", "draw")
    np.testing.assert_array_equal(
        tree["observed_data"]["harvest_estimate"], grid["harvest_estimate"].dropna("year")
    )
    with pytest.raises(offtake.InputError, match="Did you mean 'West'"):
        fit.to_arviz("west ")


def test_each_figure_of_the_report_is_one_call(example_run):
    result, folder = example_run("greylag")
    assert result.figures == sorted(path.stem for path in folder.glob("figures/*.png"))
    figure = result.figure("history")
    assert "SIMULATED DATA" in [text.get_text() for text in figure.texts]
    assert figure._repr_png_().startswith(b"\x89PNG")
