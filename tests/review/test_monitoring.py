"""The operating models of a management strategy evaluation, and what is seen of them.

Nothing here is refitted.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import offtake
from offtake.models.parts.operating import Order
from offtake.projections.management import Regime
from offtake.projections.reference_points import ReferencePoints
from offtake.review.mse import management, study
from offtake.review.mse.loop import Run, Start, Yardstick
from offtake.review.mse.procedures import Change, Procedure
from offtake.review.mse.records import Records, repeats
from offtake.review.mse.worlds import World, source_of
from offtake.workflow.definition import define_again

from support import ALPHA, metric, tiny_fit

LIMIT = stats.norm.isf(ALPHA / 2)
ORDERS = {
    "greylag": Order("quota", 5000),
    "puffin": Order("quota", 20_000),
    "ptarmigan": Order("season", 20),
    "deer": Order("quota", 600),
    "duck": Order("quota", 60_000),
}


@cache
def loaded(name):
    fit = tiny_fit(name, "format-2")
    return fit, source_of(fit, [], name)


def opened(name, years, **world):
    fit, source = loaded(name)
    design = study.Design(2, years, ["fitted"], [], [], [], None, 0.0, 1)
    return fit, study._setup(fit, source, design)[0], World("", source, **world)


def lived(setup, world, name, run=0, change=None):
    group = "East" * (name == "ptarmigan")
    truth = setup.truth(world, group, run)[0]
    records = Records(world, {group: truth}, setup.years, change, [run])
    for _ in range(setup.years):
        truth.live(ORDERS[name], 1.0)
        records.gather()
    return truth, records.tables


@pytest.mark.parametrize(
    ("seen", "expected"),
    [
        (range(2000, 2025), {y: y - 10 for y in range(2025, 2035)}),
        ([2009, 2012, 2015, 2018, 2021, 2024], {2027: 2018, 2030: 2021, 2033: 2024}),
        ([1995, 2010, 2022], {2034: 2022}),
        (
            [2020, 2021, 2023, 2024],
            {2025: 2021, 2027: 2023, 2028: 2024, 2029: 2021, 2031: 2023, 2032: 2024, 2033: 2021},
        ),
        (range(1990, 2010), {}),
        ([2024], {}),
    ],
)
def test_a_survey_keeps_its_rhythm_unless_it_has_ended(seen, expected):
    assert repeats(list(seen), 2025, 2034) == expected


@pytest.mark.parametrize("name", ORDERS)
def test_the_longer_record_is_read_and_moves_the_advice_on(name):
    fit, setup, world = opened(name, 4)
    truth, tables = lived(setup, world, name)
    longer = define_again(setup.agency.assessment, tables)
    assert longer.data["year"][-1] == fit.data["year"][-1] + 4
    assert not [note for note in longer.notes if "is not used" in note.text]
    for stream, old in fit.tree["observed_data"].data_vars.items():
        if "year" in old.dims:
            new = longer.data[stream].sel(year=old["year"])
            np.testing.assert_allclose(new.where(old.notnull()), old)
            if old.isel(year=slice(-4, None)).count() > 2 * old.size / old.sizes["year"]:
                assert longer.data[stream].sel(year=slice(truth.first_year + 1, None)).count()


@pytest.mark.parametrize(("name", "policy"), [("greylag", 9000), ("deer", 900)])
def test_a_fixed_quota_meets_the_fate_that_the_engine_projects(name, policy):
    runs, rule = 80 if name == "greylag" else 24, offtake.FixedQuota(quota=policy)
    fit, setup, world = opened(name, 6)
    yardstick = Yardstick(ReferencePoints.from_today(setup.agency.request.settings), None, Regime())
    given = setup, world, Procedure("", "rule", rule), Start("", ("",), None, {}, {"": yardstick})
    finals = [Run(*given, run).stories()[""]["outcomes"]["final_abundance"] for run in range(runs)]
    result = offtake.project(fit, [rule], settings={"years": 6, "trajectories": 4000})
    value, error = metric(result, rule.label, "final_abundance")
    assert abs(np.mean(finals) - value) < LIMIT * np.hypot(stats.sem(finals), error)


@pytest.mark.slow
def test_counts_have_the_fitted_error_and_any_bias():
    _, setup, world = opened("greylag", 50, bias=2.0)
    scores = []
    for run in range(4):
        truth, tables = lived(setup, world, "greylag", run)
        index = tables["series"].set_index("year")["index"].loc[truth.first_year :].dropna()
        true = np.array([truth.states[year].item() for year in index.index])
        errors = np.log(index / true / 2 / truth.draw["catchability"].item())
        scores += list(errors / np.sqrt(truth.value("observation_variance", series="index")))
    assert len(scores) == 4 * 45
    assert stats.kstest(scores, "norm").pvalue > ALPHA


def test_age_samples_and_effort_are_those_of_the_true_seasons():
    _, setup, world = opened("ptarmigan", 30, reported=0.5)
    truth, tables = lived(setup, world, "ptarmigan")
    rows = tables["monitoring"].query("region == 'East'").set_index("year").loc[2024:2053]
    springs = pd.Series({year: state.item() for year, state in truth.states.items()})
    rates = -np.expm1(-truth.value("catchability") * rows["hunter_days"])
    falls = np.array([truth.harvest(year) for year in rows.index]) / rates
    adults = springs[rows.index] * truth.shocks["adult"][:30, 0] / falls
    scores = (rows["fall_adults"] - 600 * adults) / np.sqrt(600 * adults * (1 - adults))
    assert stats.kstest(scores, "norm").pvalue > ALPHA
    assert (
        stats.kstest(np.log(rows["harvest"] / (0.5 * falls * rates)) / 0.1, "norm").pvalue > ALPHA
    )


@pytest.mark.parametrize(
    ("kind", "years", "size"), [("drop", 0, 0), ("alternate", 3, 600), ("double", 6, 1200)]
)
def test_a_change_of_monitoring_alters_that_survey_alone(kind, years, size):
    _, setup, world = opened("ptarmigan", 6)
    usual, changed = (
        lived(setup, world, "ptarmigan", change=change)[1]["monitoring"].query("year >= 2024")
        for change in (None, Change(kind, "fall_ages"))
    )
    aged = ["fall_juveniles", "fall_adults"]
    assert changed[aged].dropna().sum(axis=1).tolist() == [size] * years
    pd.testing.assert_frame_equal(usual.drop(columns=aged), changed.drop(columns=aged))


def test_bands_keep_their_past_and_come_back_at_the_true_rate():
    fit, setup, world = opened("duck", 8)
    truth, tables = lived(setup, world, "duck")
    longer, last = define_again(setup.agency.assessment, tables), int(fit.data["bands_year"][-1])
    bands = longer.model.declared.observation("bands")
    before, after = fit.data["bands_observed"][0], bands.until(longer.data, last)
    old = after["bands_observed"][0][after["bands_release_occasion"] < fit.data.sizes["bands_year"]]
    np.testing.assert_array_equal(old[:, -1], before[:, -1])

    # Of the birds banded just before a season, the bag's share is shot, and some are reported.
    data, count = longer.data, longer.data.sizes["bands_year"]
    seen, expected = np.zeros((2, 2))
    for release in np.flatnonzero(data["bands_release_occasion"] >= count - 8):
        kind, at = (int(data[f"bands_release_{x}"][release]) for x in ("class", "occasion"))
        share = float(data["bands_total"][0, release]) * truth.value("reporting")
        for later in range(min(2, count - at)):
            year = int(data["bands_year"][at + later])
            killed = truth.seasons[year][1].effort[kind].item() / truth.states[year][kind].item()
            seen[later] += data["bands_observed"][0, release, count + at + later]
            expected[later] += share * 0.8 * killed
            share *= (1 - killed) * truth._life.rate("survival")[kind, truth._life.place(year), 0]
            kind = 1
    assert (np.abs(seen - expected) < LIMIT * np.sqrt(expected)).all()


@pytest.mark.parametrize("name", ORDERS)
def test_worse_years_lower_numbers_and_perfect_knowledge_knows_them(name):
    _, setup, world = opened(name, 6)
    usual, worse = (lived(setup, each, name)[0] for each in (world, replace(world, worsening=1.0)))
    assert worse.dynamics.abundance(worse.state) < usual.dynamics.abundance(usual.state)
    [known] = management.populations(
        world.source.model, worse.known(), setup.agency.request
    ).values()
    dynamics = known.futures[0].dynamics(1)
    start = dynamics.start()[..., None, :]
    np.testing.assert_allclose(dynamics.abundance(start), dynamics.abundance(worse.state))
    # On the same random numbers, it expects less of the coming years than one who knows no better.
    rng, ends = np.random.default_rng, []
    for each in (dynamics, usual.dynamics):
        state, shocks = start, each.shocks(rng(0), 4)
        for year in range(4):
            shock = {key: values[year] for key, values in shocks.items()}
            state = each.advance(
                state, 0 * each.take(state, "quota", np.zeros((1, 1)), shock).effort, shock
            )
        ends.append(each.abundance(state))
    assert ends[0] < ends[1]


@pytest.mark.parametrize(
    ("name", "series", "table", "column"),
    [
        ("greylag", "index", "series", "index"),
        ("ptarmigan", "spring_abundance", "monitoring", "spring_abundance"),
        ("deer", "counts", "counts", "count"),
    ],
)
def test_a_plans_series_is_the_one_that_an_operating_model_publishes(name, series, table, column):
    _, setup, world = opened(name, 8)
    scores = []
    for run in range(12):
        truth, tables = lived(setup, world, name, run)
        rows = tables[table].query("region == 'East'") if name == "ptarmigan" else tables[table]
        published, survey = rows.set_index("year")[column].dropna(), truth.dynamics.surveys[series]
        for census in list(truth.states)[1:]:
            truth.year = census
            if (year := census - survey.is_late) in published:
                expected = truth.expected()[series]
                scores.append((np.log(published[year] / expected) / survey.log_sd(expected)).item())
    assert len(scores) > 30
    assert stats.kstest(scores, "norm").pvalue > ALPHA
