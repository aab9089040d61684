"""The declared model's likelihood, against each observation's own textbook form. All simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import offtake
from offtake import InputError
from offtake.fitting import predictive
from offtake.fitting.builder import declare
from offtake.models.integrated.operating.whole_animals import whole_animals
from offtake.models.integrated.project.record import record_of
from offtake.workflow.definition import define

from support import ALPHA, assert_a_true_change_of_coordinates, example, log_densities

YEARS = [2001, 2002, 2003, 2004]
COUNTS = pd.DataFrame({"year": YEARS, "count": [900, 1000, 1150, 1100]})
BREED = {"name": "spring", "do": "breed", "of": "adult", "rate": "births"}
HUNT = {"name": "hunt", "do": "harvest", "rate": "hunting", "crippling_loss": 0.2}
WINTER, AGE = {"name": "winter", "do": "survive", "rate": "survival"}, {"do": "age"}
COUNT = {"kind": "count", "table": "counts", "before": "hunt"}
RATES = {"births": "(1 | time)", "hunting": "age + (1 | time)", "survival": "age + (1 | time)"}


def declared(*observe, steps=(BREED, HUNT, WINTER, AGE), rates=None, **more):
    settings = {"classes": {"age": ["young", "adult"]}, "steps": list(steps)}
    settings |= {"observe": [COUNT, *observe], "rates": RATES | (rates or {})} | more
    return {"model": "integrated", "settings": settings}


def scored(observation, table, **more):
    """A draw from the prior, and the log-likelihood there of the table `seen`."""
    given = declared({"table": "seen", **observation}, **more)
    given["priors"] = {"hunting_base": {"distribution": "beta", "mean": 0.2, "sd": 0.05}}
    draw, found = log_densities(define(given, {"counts": COUNTS, "seen": pd.DataFrame(table)}))
    return draw.squeeze("region"), float(found["seen_observed"].sum())


def yearly(draw, name, year):
    """Young and adult."""
    return draw[name].sel(year=year).values


def test_a_count_by_class_with_errors():
    table = {"year": 2002, "age": ["adult", "young"], "count": [700, 250], "se": [35, 50]}
    draw, ours = scored({"kind": "count", "before": "hunt"}, table)
    mean, size = (
        yearly(draw, "numbers", 2002),
        1 / (draw["seen_error"].item() ** 2 + np.array([0.04, 0.0025])),
    )
    theirs = stats.nbinom.logpmf([250, 700], size, size / (size + mean))
    assert ours == pytest.approx(theirs.sum())


def test_an_index_is_of_its_classes_at_its_time():
    observation = {"kind": "count", "before": "spring", "index": True}
    draw, ours = scored(observation, {"year": [2003], "count": [4.5]})
    mean = draw["seen_scale"].item() * yearly(draw, "opening_numbers", 2003)[1]
    spread = np.sqrt(np.log1p(draw["seen_error"].item() ** 2))
    assert ours == pytest.approx(stats.lognorm.logpdf(4.5, spread, 0, mean / np.exp(spread**2 / 2)))


def test_a_bag_is_the_retrieved_and_reported_kill():
    observation = {"kind": "bag", "reporting": 0.6, "error": "poisson"}
    draw, ours = scored(observation, {"year": [2002], "harvest": [120]})
    bag = yearly(draw, "numbers", 2002) @ yearly(draw, "hunting", 2002)
    assert ours == pytest.approx(stats.poisson.logpmf(120, 0.6 * bag))
    assert draw["total_harvest"].sel(year=2002) == pytest.approx(bag)


def test_wings_show_the_bags_shares():
    observation = {"kind": "bag", "sampled": True, "columns": {"y": "young", "a": "adult"}}
    draw, ours = scored(observation, {"year": [2002], "y": [60], "a": [40]})
    bag = yearly(draw, "numbers", 2002) * yearly(draw, "hunting", 2002)
    shapes = bag.sum() / bag[::-1] / draw["seen_error"].item() ** 2
    assert ours == pytest.approx(stats.betabinom.logpmf(60, 100, *shapes))


def test_a_composition_is_multinomial_among_the_kinds_that_were_told_apart():
    columns = {"young": "young", "cows": "adult female", "bulls": "adult male"}
    observation = {"kind": "composition", "before": "hunt", "error": "binomial", "columns": columns}
    table = {"year": [2002, 2003], "young": [30, np.nan], "cows": [50, 44], "bulls": [20, 9]}
    classes = {"age": ["young", "adult"], "sex": ["female", "male"]}
    draw, ours = scored(observation, table, classes=classes)
    first, second = (yearly(draw, "numbers", year) for year in (2002, 2003))
    theirs = stats.multinomial.logpmf(
        [30, 50, 20], 100, [first[:2].sum(), *first[2:]] / first.sum()
    )
    assert ours == pytest.approx(theirs + stats.binom.logpmf(44, 53, second[2] / second[2:].sum()))


def test_samples_are_added_up_and_take_products():
    table = {"year": 2003, "age": ["adult"] * 3, "events": [1, 0, 1]}
    draw, ours = scored({"kind": "sample", "rate": "survival^(1/2)"}, table)
    assert ours == pytest.approx(stats.binom.logpmf(2, 3, yearly(draw, "survival", 2003)[1] ** 0.5))
    draw, ours = scored(
        {"kind": "sample", "rate": "births"}, {"year": [2003], "events": 9, "trials": 4}
    )
    assert ours == pytest.approx(stats.poisson.logpmf(9, 4 * yearly(draw, "births", 2003).item()))


def test_fates_count_the_crippled_as_hunted():
    table = {"year": [2002], "age": "young", "shot": 5, "other": 7, "survived": 18}
    draw, ours = scored({"kind": "fates", "causes": {"shot": "hunt", "other": "winter"}}, table)
    killed, lives = yearly(draw, "hunting", 2002)[0] / 0.8, yearly(draw, "survival", 2002)[0]
    chances = [killed, (1 - killed) * (1 - lives), (1 - killed) * lives]
    assert ours == pytest.approx(stats.multinomial.logpmf([5, 7, 18], 30, chances))


def lives(draw, year):
    return (1 - yearly(draw, "hunting", year) / 0.8) * yearly(draw, "survival", year)


def multinomial(counts, chances):
    return np.log([*chances, 1 - sum(chances)]) @ counts


@pytest.mark.parametrize("form", ["brownie", "seber", "after the hunt"])
def test_recoveries_follow_a_bird_as_it_ages(form):
    first = 2003 if form == "after the hunt" else 2002
    table = {"year": 2002, "age": "young", "recovery_year": [first, first + 1, None]}
    table["birds"] = [12, 5, 83]
    keys = {"recovery" if form == "seber" else "reporting": 0.4}
    keys["after" if form == "after the hunt" else "before"] = "hunt"
    draw, ours = scored({"kind": "marks", **keys}, table)
    shot = [0.4 * yearly(draw, "hunting", year) for year in (2002, 2003, 2004)]
    young, adult = lives(draw, 2002)[0], lives(draw, 2003)[1]
    winter = yearly(draw, "survival", 2002)[0]
    chances = {
        "brownie": [shot[0][0], young * shot[1][1]],
        "seber": [0.4 * (1 - young), 0.4 * young * (1 - adult)],
        "after the hunt": [winter * shot[1][1], winter * adult * shot[2][1]],
    }
    assert ours == pytest.approx(multinomial([12, 5, 83], chances[form]))


def test_recaptures_as_histories_are_cormack_jolly_seber():
    table = {"ch": ["101", "110", "100"], "freq": [3, 4, 9], "age": "young"}
    observation = {"kind": "marks", "before": "hunt", "recapture": 0.3, "first_year": 2002}
    draw, ours = scored(observation, table)
    young, adult = lives(draw, 2002)[0], lives(draw, 2003)[1]
    chances = [young * 0.7 * adult * 0.3, young * 0.3 * (1 - adult * 0.3)]
    never = 1 - young * 0.3 - chances[0]
    assert ours == pytest.approx(np.log([*chances, never]) @ [3, 4, 9])


def test_the_smooth_numbers_have_the_mean_and_spread_of_whole_animals():
    steps = [
        {"do": "breed", "of": "adult", "rate": 0.9, "inherit": "site"},
        {"name": "hunt", "do": "harvest", "table": "bag", "crippling_loss": 0.2},
        {"do": "harvest", "rate": 0.1, "of": "east"},
        {"do": "move", "of": "east", "into": "west", "rate": 0.3},
        {"do": "survive", "rate": 0.6},
        {"do": "age"},
        {"do": "arrive", "into": "adult east", "rate": 25},
    ]
    steps[1]["advised"] = True
    classes = {"age": ["young", "adult"], "site": ["east", "west"]}
    given = declared(steps=steps, classes=classes, initial={"east": 200, "west": 100})
    given["settings"]["rates"] = {}
    bag = pd.DataFrame({"year": YEARS, "age": "adult", "harvest": 40})
    defined, rng = define(given, {"counts": COUNTS, "bag": bag}), np.random.default_rng(1)
    draws = predictive.prior_draws(declare(defined.build, defined.data, defined.priors), 3000, rng)
    record = record_of(defined.model.declared, draws, defined.data, "", 3000)
    states, possible = whole_animals(record, rng)
    assert possible.all()
    smooth, whole = record.draws["numbers"][:, -1], states[1, :, -1]
    assert stats.ttest_ind(smooth, whole, axis=1).pvalue.min() > ALPHA / 4
    assert min(stats.levene(*pair).pvalue for pair in zip(smooth, whole, strict=True)) > ALPHA / 4


@pytest.mark.slow
def test_reparameterising_is_a_true_change_of_coordinates():
    given = declared(
        steps=[BREED, {"name": "hunt", "do": "harvest", "table": "bag"}, WINTER, AGE],
        first_year=2001,
    )
    given["settings"]["rates"] = {
        "births": {"formula": "density + (1 | time)", "link": "logit"},
        "survival": "(1 | time)",
    }
    given["priors"] = {"births_autocorrelation": 0.4}
    bag = pd.DataFrame({"year": range(2001, 2009), "harvest": 280})
    given["settings"]["observe"].append({"kind": "sample", "table": "broods", "rate": "births"})
    broods = pd.DataFrame({"year": YEARS, "events": 40, "trials": 100})
    defined = define(given, {"counts": COUNTS, "bag": bag, "broods": broods})
    assert_a_true_change_of_coordinates(defined, "births_time_score")


KNOWN = {"name": "hunt", "do": "harvest", "table": "bag"}
BAG = {"year": [2001, 2001, 2002, 2002], "age": ["young", "adult"] * 2, "harvest": 10}


def with_bag(bag, *steps, observe=()):
    given = declared(*observe, steps=steps or (BREED, KNOWN, WINTER, AGE))
    del given["settings"]["rates"]["hunting"]
    return offtake.check(given, data={"counts": COUNTS, "bag": pd.DataFrame(bag)})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"steps": [BREED | {"of": "young"}, HUNT, WINTER]}, "nothing enters the class 'adult'"),
        (
            {"steps": [BREED, HUNT | {"of": "young"}, WINTER | {"of": "young"}, AGE]},
            "nothing leaves the class 'adult'",
        ),
        ({"steps": [BREED, HUNT | {"name": "shoot"}, WINTER, AGE]}, "there is no step 'hunt'"),
        (
            {"steps": [BREED | {"of": {"age": "adults"}}, HUNT, WINTER, AGE]},
            "age 'adults'. Did you mean 'adult'",
        ),
        ({"steps": [BREED, HUNT, WINTER | {"rate": "survivl"}, AGE]}, "Did you mean 'survival'"),
        ({"steps": [BREED, HUNT, WINTER | {"rate": 85}, AGE]}, "write 0.85"),
        ({"steps": [BREED, HUNT, WINTER | {"into": "adult"}, AGE]}, "takes no into"),
        ({"steps": [BREED, HUNT, HUNT | {"name": "cull"}, WINTER, AGE]}, "advised = true"),
        ({"rates": {"survival": "agee"}}, "'agee' is no class factor.*Did you mean 'age'"),
        ({"rates": {"births": "age"}}, "used only for 'adult'"),
        ({"rates": {"spare": "1"}}, "no step uses it"),
        ({"rates": {"survival": "a * 2", "a": "survival"}}, "made of itself"),
        ({"rates": {"survival": "__import__('os')"}}, "cannot be read"),
        ({"rates": {"abundance": "1"}}, "that name is taken"),
        ({"initial": {"young": 3}}, "name one class that has animals"),
        ({"classes": {"age": ["young", "adult"], "site": list(range(151))}}, "302 classes"),
        (
            {"classes": {"age": ["young", "adult"], "site": list(range(100))}, "first_year": 1980},
            "limit of 3,000",
        ),
    ],
)
def test_a_faulty_declaration_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        offtake.check(declared(**changes), data={"counts": COUNTS})


@pytest.mark.parametrize(
    ("bag", "steps", "message"),
    [
        (
            BAG,
            (KNOWN, BREED, WINTER, AGE),
            "row 1, column 'harvest': this bag has no class to come from",
        ),
        (BAG | {"age": ["young", "old"] * 2}, (), "classes has no age 'old'"),
        (BAG | {"age": ["young", "young+"] * 2}, (), "counted twice"),
        (BAG | {"year": [2001, 2001, 2002, 2003]}, (), "rows are missing in 2002–2003"),
    ],
)
def test_a_bag_that_would_be_misread_is_refused(bag, steps, message):
    with pytest.raises(InputError, match=message):
        with_bag(bag, *steps)


def test_advice_is_for_the_first_season_that_nothing_has_been_seen_after():
    def last_year(observation):
        tables = {"counts": COUNTS, "seen": COUNTS}
        return define(declared({"table": "seen", **observation}), tables).data["year"][-1]

    assert last_year({"kind": "count", "before": "spring"}) == 2004
    assert last_year({"kind": "count", "after": "hunt"}) == 2005
    assert any("unknown in 2003," in note for note in with_bag(BAG).notes)


def test_check_gives_the_year_in_words():
    words = offtake.check(example("duck")).description
    assert words[0].startswith("'survey' counts adult animals")
    assert "Step 2, hunt: hunters take the share hunting of all animals." in " ".join(words)


def test_an_index_that_passes_for_a_count_is_warned_of():
    seen = COUNTS.assign(count=COUNTS["count"] / 2000)
    observation = {"kind": "count", "table": "seen", "before": "hunt"}
    for more, warned in (({}, True), ({"index": True}, False)):
        found = offtake.check(declared(observation | more), data={"counts": COUNTS, "seen": seen})
        assert any("index = true" in note for note in found.notes) == warned
