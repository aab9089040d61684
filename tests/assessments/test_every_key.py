"""Each key of each model is changed in turn. The result moves, or `check` says why not.

A key that is added without a value to try here fails too.
"""

import copy
import json
import typing

import pytest

import offtake
from offtake.draws.fit import tables_of
from offtake.fitting.builder import declare
from offtake.models.base import FittedModel
from offtake.spec.sections import Section
from offtake.workflow.definition import define
from offtake.workflow.estimation import estimate

from support import example, example_table, log_densities, tiny_fit

pytestmark = pytest.mark.slow

FLYWAY = {
    "rates": {"fecundity": 3.5},
    "calibration": [{"rate": "fecundity", "growth_rate": 1.1}],
    "period": [{"from_year": 1995, "rates": {"fecundity": 3.0}}],
    "hunting_share": {"young": 0.3, "adult_female": 0.1, "adult_male": 0.2},
    "year": 2010,
    "first_year": 1980,
    "survival_sd": 0.05,
    "crippling_loss": 0.2,
}
VALUES = {
    "crash_abundance": 1e12,
    "crash_fraction": 0.999,
    "goal_abundance": 1000.0,
    "max_p_decline": 0.2,
    "max_p_below_goal": 0.2,
    "max_p_poor_year": 0.2,
    "max_change": 0.01,
    "limit": [{"group": "East", "max_p_crash": 0.001}],
    "future": "recent",
    "h0_weight": 0.9,
    "seasons": [0, 7, 70],
    "optimise.objective": "harvest",
    "optimise.harvest_unit": 10.0,
    "optimise.max_abundance": 1e6,
    "optimise.flat_within": 0.3,
    "optimise.discount": 0.2,
    "optimise.tolerance": 1e3,
    "optimise.max_iterations": 1,
    "rules.max_p_crash": 0.0,
    "rules.recruitment_cap": 0.3,
    "rules.utility_power": 0.05,
    "replay_years": [1990, 2000],
    "sst.recent_years": 3,
    "prey.recent_years": 3,
    "values": {2025: 7.0},
    "recruitment": ["independent"],
    "mortality": ["constant"],
    "f_levels": {"low": 0.05},
    "prey_threshold": 1e5,
    "burn_in_years": 2,
    "female_groups": ["Vlieland"],
    "male_groups": ["Vlieland"],
    "max_p_poor_year_added": 0.001,
    "covariates": {"closed": 1},
    "prey_unit": "kg",
    "harvest_of": "birds",
    "quota": {"goal_pairs": 1e6},
}
DECLARED = {
    "classes": {"age": ["young", "old"]},
    "steps": [{"do": "age"}],
    "observe": [{"kind": "count", "table": "counts", "after": "winter"}],
    "rates": {"survival": "age"},
    "sets": {"old": "elder"},
    "initial": {"adult": 1000},
    "first_year": 2000,
}
SETTINGS = {
    "duck": DECLARED,
    "greylag": {
        "absolute": [],
        "unit": "tonnes",
        "counted_after": ["index"],
        "growth_from": {"age_at_first_breeding": 5},
    },
    "puffin": {
        "survival": 0.9,
        "vulnerability": [1] * 9,
        "maturity": [0] + [1] * 8,
        "recruitment_age": 4,
        "max_harvest_rate": 0.01,
        "counted_after": ["abundance"],
    },
    "ptarmigan": {
        **dict.fromkeys(["covariates", "survival_covariates"], ("precipitation",)),
        "fall_index": True,
    },
    "penguin": {
        "maturity": [0, 1, 1],
        "links": {"Dyer": ["Robben"]},
        "varying_colonies": ["Dyer"],
        "capacity_factors": {"Dyer": 2},
        "covariates": {"mortality": ["closed"]},
        **{
            f"prey.{rate}.index": "other"
            for rate in ("fledging", "breeding", "maturity", "mortality")
        },
    },
    "eider": {
        "format": "live",
        **dict.fromkeys(["survival", "recapture", "fidelity", "hunting_share"], "1"),
        **dict.fromkeys(["recovery", "hunting_recovery"], "trend"),
        "age_classes": {"survival": [0, 1]},
        "ringed_as_young": ["Vlieland"],
        "group_sets": {"VL": ["Stavns Fjord"]},
        "unhunted": [],
        "unvisited": {"Vlieland": [1980]},
        "hunting_causes": ["oil"],
        "other_causes": ["oil"],
        "band_recovery": "1",
        **dict.fromkeys(["reporting_rate", "crippling_loss"], 0.3),
        "shot_only": True,
        "pool": False,
    },
    "sandeel": {"prey_ages": [1, 2], "failure_below": 5.0},
    "sandeel-shetland": {"prey_ages": [1, 2], "density_dependence": 1e-5},
    "ptarmigan-east": {"season_rate_sd": 0.2},
    "eider-flyway": FLYWAY,
    "puffin-take": {
        **dict.fromkeys(["abundance", "harvest", "max_lambda", "body_mass_kg"], 1.1),
        **dict.fromkeys(["max_growth", "survival_to_breeding"], 0.1),
        **dict.fromkeys(["random_lifespan", "random_survivors"], False),
        "theta_regression": "median",
        "method": "peg",
        "factors": [0.3],
        "case": [{"name": "One", "abundance": 1e5, "harvest": 10}],
    },
    "puffin-matrix": {
        "stages": ["a"],
        "survival": [],
        "births": [],
        "matrix": [[1.0]],
        "breeding": [0, 0, 0, 0, 1, 1],
        "responses": {"productivity": {"covariate": "harvest", "form": "dome", "width": 1e5}},
        "reproduction": [["1", "1"]],
        "abundance": 1e6,
        "pairs": 1e5,
        "bag_shares": [1, 0, 0, 0, 0, 0],
        "vulnerability": [1, 0, 0, 0, 0, 0],
        "rates": {"harvest": 1000},
        "yearly": {"harvest": {"distribution": "gamma", "sd": 10}},
        "scenario": [{"name": "One"}],
    },
}
ONLY_WORDS = ("max_p_", "limit", "goal", "unit", "future", "prey_unit", "tolerance")
"""A limit that does not bind is still stated, and so is a choice among futures that agree.

A solver that stops early may have the best policy already, and the report gives its steps.
"""


def leaves(section, path=""):
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        if name in getattr(section, "unused", ()):
            continue
        if (
            isinstance(value, Section)
            and not hasattr(value, "distribution")
            and name != "growth_from"
        ):
            yield from leaves(value, f"{path}{name}.")
        else:
            yield f"{path}{name}", value, field.annotation


def choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [each for part in typing.get_args(annotation) for each in choices(part)]


def another(key, value, annotation, known):
    for name in (key, key.removeprefix("flyway."), key.rpartition(".")[2]):
        if name in known:
            return known[name]
    if others := [each for each in choices(annotation) if each != value]:
        return others[-1]
    if isinstance(value, bool):
        return not value
    if isinstance(value, int) and "float" not in str(annotation):
        return value + 1
    if isinstance(value, int | float):
        return 0.8 * value or 0.3
    if hasattr(value, "distribution"):
        return 0.9 * float(value.scipy().median())
    pytest.fail(f"Give a value to try for {key}.")


def changed(section, key, value):
    section, (*outer, last) = copy.deepcopy(section), key.split(".")
    inner = section
    for name in outer:
        inner = inner.setdefault(name, {})
    merges = isinstance(value, dict) and last in ("rates", "yearly", "growth_from")
    inner[last] = inner.get(last, {}) | value if merges else value
    return section


def fewer_rows(name):
    if name == "eider":
        return {"histories": tables_of(tiny_fit(name))["histories"].dropna(axis=1, how="all")[::4]}
    if name == "ptarmigan":
        table = example_table(name, "simulated_monitoring.csv")
        return {"monitoring": table[table["region"].isin(["East", "West"])]}
    return {}


def small(name):
    given = example(name)
    given.pop("policy", None)
    projection = given.setdefault("projection", {})
    projection["trajectories"] = 60
    if name != "puffin-take":
        projection["years"] = 4
    # So that some runs crash. A season would close, and then nothing would move it.
    if not name.startswith(("puffin-take", "ptarmigan")):
        projection["crash_fraction"] = 0.97
    if name.startswith("eider"):
        # A growing flyway, so that there is a harvest to move.
        flyway = projection.get("flyway", given["settings"])
        flyway["period"], flyway["rates"]["first_year_survival"] = [], 0.3
    if name == "duck":
        # So that its rate is hemmed in by a crash, and is not the least that is tried.
        projection["crash_fraction"] = 0.8
    if name in ("greylag", "puffin"):
        projection["rules"] = {"years": 25, "trajectories": 40}
    if name.startswith("sandeel"):
        projection |= {"burn_in_years": 10, "crash_fraction": 0.7}
    return given


def outcome(defined, name, with_words):
    """Of the projection. A fitted model's is from a few saved draws."""
    if isinstance(defined.model, FittedModel):
        fit, stated = tiny_fit(name, "format-2"), defined.stated()
        stated["settings"] = json.loads(fit.tree.attrs["assessment"])["settings"] | {
            key: value for key, value in stated["settings"].items() if key in PROJECTED
        }
        fit.tree.attrs["assessment"] = json.dumps(stated)
    else:
        fit = estimate(defined, False, None, None)
    result = offtake.project(fit)
    tables = result.scenarios, result.policy, result.decisions, fit.estimates
    words = [*result.advice, *result.notes, result.summary()]
    words += [text for topic in result._findings.topics for text in topic.text]
    return [table.to_csv() for table in tables] + words * with_words


PROJECTED = (
    "unit",
    "prey_ages",
    "selectivity_correlation",
    "selectivity_sd_scale",
    "failure_below",
)
"""Settings of fitted models that only the projection takes."""


def posterior(defined):
    """What the fit depends on."""
    draw, densities = log_densities(defined)
    found = [*draw.variables.values(), *densities.variables.values()]
    return [str(defined.priors), *(repr(each.values.tolist()) for each in found)]


@pytest.mark.parametrize("name", [name for name in offtake.examples() if name != "deer"])
def test_each_key_moves_the_result_or_check_says_why_not(name):
    given, frames = small(name), fewer_rows(name)
    defined, unmoved = define(given, frames), []
    is_fitted, before = isinstance(defined.model, FittedModel), {}
    parts = {"settings": defined.model.settings, "projection": defined.projection}
    for part, section in parts.items():
        known = SETTINGS[name] if part == "settings" else VALUES | FLYWAY
        if name == "eider":
            # With rings the recent future is the usual one.
            known = known | {"future": "long_run"}
        for key, value, annotation in leaves(section):
            new = another(key, value, annotation, known)
            try:
                tried = define(given | {part: changed(given.get(part, {}), key, new)}, frames)
            except offtake.InputError:
                continue
            if any(f"[{part}]" in n and key in n and "no effect" in n for n in tried.notes):
                continue
            words = key.rpartition(".")[2].startswith(ONLY_WORDS)
            way = "fit" if is_fitted and part == "settings" and key not in PROJECTED else words

            def result(each, way=way):
                return posterior(each) if way == "fit" else outcome(each, name, way)

            if way not in before:
                before[way] = result(defined)
            try:
                if result(tried) == before[way]:
                    unmoved.append(key)
            except offtake.InputError:
                # The saved draws are of fewer groups than the example, which a key may name.
                assert is_fitted
    assert not unmoved, " ".join(unmoved)
    if is_fitted:
        model = declare(defined.model.build, defined.data, defined.priors).model
        used = {v.name.partition("_prior_")[0] for v in model.data_vars}
        assert set(defined.priors) <= used
