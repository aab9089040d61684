"""What several tests need."""

import inspect
import io
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from pathlib import Path
from unittest import mock

import hypothesis
import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from scipy import stats

import offtake
from offtake import cli
from offtake.fitting import predictive
from offtake.fitting.builder import declare
from offtake.fitting.compiler.native import Density, evaluate
from offtake.fitting.compiler.tracing import Traced
from offtake.fitting.families import MULTINOMIAL
from offtake.fitting.sampler import Sampler
from offtake.models.parts.rings import log_chances
from offtake.workflow import examples
from offtake.workflow.definition import define, read_toml

ALPHA = 1e-3
"""The chance that a statistical test fails on correct code."""
FEW = {"chains": 2, "draws": 20, "tune": 40}
"""A sampler for tests that do not look at the estimates."""


def marked(mark, cases, *chosen):
    """The cases of a parametrisation, with `mark` on the chosen ones."""
    assert all(case in cases for case in chosen)
    return [pytest.param(case, marks=[mark] * (case in chosen)) for case in cases]


def slow_but(cases, *quick):
    """The cases of a parametrisation, of which only these few are among the quick tests."""
    assert all(case in cases for case in quick)
    return marked(pytest.mark.slow, cases, *(case for case in cases if case not in quick))


def given_some(few, many, *strategies):
    """Hypothesis's `given`, with a few examples among the quick tests and many among the slow."""

    def decorate(test):
        fixtures = list(inspect.signature(test).parameters)[: -len(strategies)]

        @pytest.mark.parametrize("examples", slow_but([few, many], few))
        def run(examples, request):
            tried = hypothesis.settings(max_examples=examples)(hypothesis.given(*strategies)(test))
            tried(*map(request.getfixturevalue, fixtures))

        return run

    return decorate


def command(*arguments, **options):
    line = [sys.executable, "-m", "offtake", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, encoding="utf-8", check=False, **options)


def command_here(*arguments):
    """As `command`, without the seconds that a new process takes to import everything."""
    line, out, errors = ["offtake", *map(str, arguments)], io.StringIO(), io.StringIO()
    with (
        mock.patch("sys.argv", line),
        mock.patch("gc.freeze"),
        redirect_stdout(out),
        redirect_stderr(errors),
        pytest.raises(SystemExit) as ended,
    ):
        cli.main()
    return subprocess.CompletedProcess(line, ended.value.code, out.getvalue(), errors.getvalue())


def example(name, **sections):
    """An example's assessment as a dict, with `sections` in place of its own."""
    folder = examples.FOLDER / name
    given = read_toml(folder / "assessment.toml")
    for source in given.get("data", {}).values():
        source["file"] = str(folder / source["file"])
    return given | sections


def brief_example(name, **projection):
    """An example with few draws and few trajectories."""
    given = example(name, sampler=FEW)
    return given | {"projection": given.get("projection", {}) | {"trajectories": 40} | projection}


def example_table(name, file):
    return pd.read_csv(examples.FOLDER / name / file)


@cache
def _saved_tree(name, saved):
    return offtake.load(Path(__file__).parent / "saved" / saved / f"{name}.nc").tree


def tiny_fit(name, saved="format-1"):
    """A few saved draws of an example. They stand for any rates, so convergence is not judged."""
    tree = _saved_tree(name, saved).copy(deep=True)
    tree.attrs["diagnostics"] = "{}"
    return offtake.Fit(tree)


def metric(result, scenario, name, group=""):
    """The value and Monte Carlo error of one metric."""
    rows = result.scenarios.set_index(["scenario", "group", "metric"])
    return tuple(rows.loc[scenario, group, name])


def against_truth(fit, name):
    """An example's estimates beside the values that it was simulated from."""
    truth = (
        example_table(name, "simulated_truth.csv").astype({"group": object}).fillna({"group": ""})
    )
    both = fit.estimates.merge(truth.astype({"year": "Int64"}), on=["quantity", "group", "year"])
    both = both[both["sd"] > 1e-9 * both["mean"].abs()]
    gap = both["value"] - both["q50"]
    # A small colony's numbers are skewed, so each side of the median has its own spread.
    spread = (both["q97.5"].where(gap > 0, both["q2.5"]) - both["q50"]).abs() / 1.96
    return both.assign(
        covered=both["value"].between(both["q2.5"], both["q97.5"]),
        z=gap / spread,
    )


def fit_each(assessment, datasets):
    """Accepted or not, a run for each set of tables, all on one compiled model."""
    sampler = None
    for tables in datasets:
        defined = define(assessment, tables)
        sampler = sampler or Sampler(declare(defined.model.build, defined.data, defined.priors))
        yield sampler.fit(defined.data, defined.priors, defined.sampler)


def covers(draws, truth):
    low, high = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
    return np.mean((low.squeeze() <= truth) & (truth <= high.squeeze()))


def assert_nominal(coverage):
    """`coverage` has a row for each independent data set, and a column for each quantity.

    Values within a data set are correlated, so each row counts as no more than one trial.
    """
    trials = len(coverage)
    fewest = stats.binom.ppf(ALPHA, trials, 0.95)
    print(coverage.mean().round(3).to_dict(), "of", trials)
    assert (coverage.sum() >= fewest).all(), coverage.mean()
    # Overall, neither too narrow nor too wide, by the spread between data sets.
    overall = coverage.mean(axis=1)
    assert abs(overall.mean() - 0.95) <= stats.t.isf(ALPHA / 2, trials - 1) * overall.sem()


def native(program, point):
    """The status, value and gradient that nutpie gets from a program."""
    return evaluate(Density.of(program).for_nutpie(None), point)


def ring_log_likelihood(data, survival, fidelity, recapture, recovery):
    """The model's own, at rates shaped (groups, ages, years)."""
    given = survival, fidelity, recapture, recovery, data["visited"].values, data["searched"].values
    chances = log_chances(data, *map(pt.as_tensor, given))
    return Traced({}, [MULTINOMIAL.logp(data["fates"].values, None, chances).sum()])(np.zeros(0))[0]


def log_densities(defined):
    """One seeded draw from the prior, and each observation's log-likelihood at it."""
    builder = declare(defined.model.build, defined.data, defined.priors)
    draw = predictive.prior_draws(builder, 1, np.random.default_rng(0))
    found = predictive.log_likelihood(builder, draw)
    return draw.isel(chain=0, draw=0), found.isel(chain=0, draw=0)


def assert_a_true_change_of_coordinates(defined, name):
    """The transform of the variable `name` inverts, and states its own Jacobian."""
    builder = declare(defined.model.build, defined.data, defined.priors)
    model, rng = builder.model, np.random.default_rng(0)
    rv = model[name]
    transform, inputs = model.rvs_to_transforms[rv], rv.owner.inputs
    firsts = Traced({}, Sampler(builder)._graphs.start)(np.zeros(0))
    free = {
        v: x + rng.normal(0, 0.1, x.shape) for v, x in zip(model.value_vars, firsts, strict=True)
    }
    fixed = model.replace_rvs_by_values([pt.as_tensor(each) for each in inputs[2:]])
    numbers = Traced({v: x.shape for v, x in free.items()}, fixed)(
        np.concatenate([x.ravel() for x in free.values()])
    )
    given = [None, None, *map(pt.as_tensor, numbers)]
    value = model.rvs_to_values[rv]
    there = transform.backward(value, *given)
    outputs = [there, transform.forward(there, *given), transform.log_jac_det(value, *given)]
    traced, point = Traced({value: free[value].shape}, outputs), free[value].ravel()
    _, back, stated = traced(point)
    np.testing.assert_allclose(back.ravel(), point, atol=1e-7)
    steps = 1e-6 * np.eye(len(point))
    slopes = (traced(point + steps)[0] - traced(point - steps)[0]).reshape(len(point), -1) / 2e-6
    np.testing.assert_allclose(np.linalg.slogdet(slopes)[1], stated, atol=1e-4)
