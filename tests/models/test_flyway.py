import numpy as np
import pandas as pd
import pytest

import offtake
from offtake.models.flyway import biology, hunting, timeline
from offtake.models.flyway.settings import USUAL, Calibration

from support import example, metric

PRINTED = example("eider-flyway")["settings"]["rates"]


def rates(**changed):
    return {name: np.array([value]) for name, value in (USUAL | PRINTED | changed).items()}


def steady_fit(compensation=0, data=None, **changed):
    given = {"abundance": 1e6, "abundance_year": 2000, "rates": PRINTED}
    given["hunting_share"] = {"young": 0.2, "adult_female": 0.3, "adult_male": 0.5}
    options = {"years": 300, "trajectories": 40, "compensation": compensation}
    return offtake.fit(
        {"model": "flyway", "settings": given | changed, "projection": options}, data=data
    )


def steady(policies=None, compensation=0, years=20, **changed):
    return offtake.project(steady_fit(compensation, **changed), policies, settings={"years": years})


def test_the_printed_rates(example_run):
    result, _ = example_run("eider-flyway")
    assert result.fit.draws["growth_rate"].mean() == pytest.approx(1.0229, abs=5e-5)
    # The life table between breeding seasons must give the same: Euler and Lotka's equation.
    growth = biology.growth_rate(rates()).item()
    assert growth**2 * (growth - 0.9) == pytest.approx(0.5 * 4.1 * 0.7 * 0.12 * 0.83 * 0.9)


@pytest.mark.parametrize(
    ("rate", "target", "first_year", "expected"),
    [
        ("adult_female_survival", 1.0346, 0.12, 0.9127),
        ("breeding_probability", 1.0346, 0.12, 0.784),
        ("adult_female_survival", 0.95, 0.09, 0.849),
    ],
)
def test_calibration_to_a_growth_rate(rate, target, first_year, expected):
    wanted = Calibration(rate=rate, growth_rate=target)
    solved, _ = timeline.calibrate(wanted, rates(first_year_survival=first_year))
    assert solved == pytest.approx(expected, abs=2e-4)


def test_calibration_to_the_bags_age_ratio():
    shares = {"bag_young_share": 0.4, "reference_bag_share": 0.5, "reference_population_share": 0.2}
    [solved], _ = timeline.calibrate(Calibration(rate="first_year_survival", **shares), rates())
    numbers = np.linalg.matrix_power(biology.matrix(rates(first_year_survival=solved))[0], 900).sum(
        1
    )
    # Odds of 2/3 in the bag, where the young are four times as readily shot, are odds of 1/6.
    assert numbers[::3].sum() / numbers.sum() == pytest.approx(1 / 7, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("compensation", [0, 0.4, 1])
def test_a_cut_follows_equation_12(compensation):
    cut = {"kind": "regulation", "adult_females": 0.5, "name": "cut"}
    result = steady([cut], compensation, years=300)
    survival = 1 - 0.1 * 0.7 - (1 - (1 - compensation) * 0.5) * 0.1 * 0.3
    # Second-winter birds are shot as adults, and gain as much.
    matrix = biology.matrix(rates(adult_female_survival=survival))[0]
    matrix[2, 1] = (0.83 * 0.9) ** 0.5 + survival - 0.9
    expected = np.linalg.eigvals(matrix[:3, :3]).real.max()
    sooner = offtake.project(result.fit, [cut], settings={"years": 299})
    last, before = (metric(each, "cut", "final_abundance")[0] for each in (result, sooner))
    assert last / before == pytest.approx(expected)
    stable = np.linalg.matrix_power(matrix, 900).sum(axis=1)
    assert metric(result, "cut", "adult_female_share")[0] == pytest.approx(
        stable[2] / stable[2::3].sum()
    )


def test_the_cut_in_natural_mortality_halts_the_decline():
    result = steady(rates=PRINTED | {"adult_female_survival": 0.86})
    cut, _ = metric(result, "Hunting as now", "natural_mortality_cut")
    assert biology.growth_rate(
        rates(adult_female_survival=0.86 + cut * 0.14 * 0.7)
    ) == pytest.approx(1)


def test_hunting_pressure_from_bag_and_wings():
    wings = {"wings_young": 20, "wings_adult_females": 30, "wings_adult_males": 50}
    bag = pd.DataFrame([{"year": 2000, "bag": 40_000} | wings])
    fit = steady_fit(data={"bag": bag}, year=2001, hunting_share={})
    numbers = fit.draws["numbers"][0, 0, 0].values
    males = numbers[3:5].sum() * 0.83**0.5 + numbers[5] * 0.92**0.5
    shares, _ = hunting.shares(fit.draws, fit.data, 5)
    assert shares.sel({"class": "adult_male"}).mean() == pytest.approx(20_000 / males / 0.08)


def test_a_young_bird_is_spared_once():
    ban = {"kind": "regulation", "young_females": 1, "young_males": 1, "name": "ban"}
    result = offtake.project(
        steady_fit(), [ban, {"kind": "regulation", "name": "now"}], settings={"years": 1}
    )
    gained, shot = (
        metric(result, "ban", name)[0] - metric(result, "now", name)[0]
        for name in ("final_abundance", "mean_harvest")
    )
    assert gained == pytest.approx(-shot)
    assert gained > 0


@pytest.mark.parametrize("crippling", [0, 0.25])
def test_every_adult_male_that_is_spared_is_there_a_year_later(crippling):
    ban, now = {"kind": "regulation", "adult_males": 1}, {"kind": "regulation"}
    fit = steady_fit(crippling_loss=crippling)
    result = offtake.project(
        fit, [ban | {"name": "ban"}, now | {"name": "now"}], settings={"years": 1}
    )
    gained, bagged = (
        metric(result, "ban", name)[0] - metric(result, "now", name)[0]
        for name in ("final_abundance", "mean_harvest")
    )
    assert gained == pytest.approx(-bagged / (1 - crippling))


def test_the_youngs_hunting_pressure_is_over_the_hatchlings():
    wings = {"wings_young": 20, "wings_adult_females": 30, "wings_adult_males": 50}
    bag = pd.DataFrame([{"year": 2000, "bag": 40_000} | wings])
    fit = steady_fit(data={"bag": bag}, year=2001, hunting_share={})
    hatchlings = fit.draws["numbers"][0, 0, 0, 2] * 0.9**0.5 * 0.7 * 4.1
    pressure = hunting.pressure(fit.draws, fit.data).sel({"class": "young"})
    assert float(pressure.mean()) == pytest.approx(float(8000 / hatchlings))


def test_a_regulation_may_raise_hunting_or_reopen_it():
    shares = {"young": 0, "adult_female": 0, "adult_male": 0.5}
    policies = [
        {"kind": "regulation", "name": "now"},
        {"kind": "regulation", "adult_males": -0.5},
        {"kind": "regulation", "kill_rates": {"adult_females": 0.03}},
    ]
    fit = steady_fit(hunting_share=shares)
    result, numbers = offtake.project(fit, policies, settings={"years": 1}), fit.draws["numbers"]
    now, more, reopened = (
        metric(result, name, "mean_harvest")[0]
        for name in ("now", "Rise for adult males by 50%", "Kill of 3% of adult females")
    )
    assert more == pytest.approx(1.5 * now)
    assert reopened - now == pytest.approx(0.03 * float(numbers[0, 0, 0, 1:3].sum()))


def test_the_figures_numbers_are_in_a_table(example_run):
    result, folder = example_run("eider-flyway")
    series = pd.read_csv(folder / "tables" / "series.csv").fillna({"scenario": ""})
    series = series.set_index(["quantity", "scenario", "year"])["q50"]
    assert series["midwinter_abundance", "", 1991] == pytest.approx(1.7e6)
    share, _ = metric(result, "Hunting as now", "adult_female_share")
    assert series["adult_female_share", "Hunting as now", 2025] == pytest.approx(share, abs=0.005)


def test_a_regulation_is_not_advised_as_a_quota():
    result = steady([{"kind": "regulation", "adult_males": 0.5, "name": "Fewer drakes"}])
    assert result.decisions["control"].tolist() == ["regulation"]
    assert "the advice is 'Fewer drakes'" in result.advice[0]


def test_no_natural_deaths_can_be_cut_where_hunting_has_replaced_them_all():
    rule = {"kind": "regulation", "kill_rates": {"adult_females": 0.2}, "name": "heavy"}
    assert metric(steady([rule], compensation=1), "heavy", "natural_mortality_cut")[0] > 1
