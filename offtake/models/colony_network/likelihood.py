"""The colony network in PyMC."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from offtake.fitting.builder import Builder, autocorrelate, recur
from offtake.fitting.families import CENSORED_NORMAL, NEGATIVE_BINOMIAL, Family, Tensor
from offtake.models.colony_network import biology, rates
from offtake.models.colony_network.biology import FEMALE_SHARE, Movement, Year
from offtake.models.colony_network.settings import Settings

_YEARLY = ("colony", "year")
_BY_COLONY = {"max_fledging", "steepness", "prey_effect"}
_SHARED = {"base_survival", "max_juvenile_survival", "breeding_response", "maturity_response"}


def build(builder: Builder, settings: Settings) -> None:
    data, ages = builder.inputs, len(settings.maturity)
    builder.model.add_coord("age", np.arange(1, ages + 1))
    values = {name: builder.parameter(name) for name in builder.priors if name in _SHARED}
    values |= {
        n: builder.parameter(n, "colony")[:, None] for n in builder.priors if n in _BY_COLONY
    }
    if "prey_effect" in values:
        values["prey_effect"] *= builder.data("varies")[:, None]
    prey = {rate: builder.data(f"{rate}_prey") for rate in rates.PREY_RATES if "prey" in data}
    everywhere = pt.ones_like(builder.data("chick_loss"))
    year = rates.year_rates(values, prey, _anomalies(builder, settings), data, pt)
    year = Year(*(rate * everywhere for rate in year))
    curve = fledging = year.fledging
    if settings.observed_fledging:
        seen = builder.seen("fledging_estimate")
        fledging = pt.where(seen, builder.data("fledging_estimate"), curve)
    year = year._replace(
        fledging=fledging * (1 - builder.data("chick_loss")),
        killed=FEMALE_SHARE * builder.data("adults_killed"),
    )

    detection, own = builder.parameter("pairs_detection"), builder.data("own_capacity_factor")
    factor = pt.where(own > 0, own, builder.parameter("capacity_factor"))
    capacity = pm.Deterministic("capacity", factor * builder.data("most_pairs"), dims="colony")
    first = builder.parameter("initial_abundance", "colony") * builder.data("first_pairs")
    juvenile = biology.crowded(values["max_juvenile_survival"], first, capacity, pt)
    start = biology.equilibrium(first, values["base_survival"], juvenile, ages, pt)
    movement = _movement(builder, settings)

    def step(numbers: Tensor, *now: Tensor) -> Tensor:
        return biology.advance(numbers, Year(*now), settings.maturity, capacity, movement, pt)

    states = recur(step, start, *(rate.T for rate in year))
    pm.Deterministic("final_numbers", states[-1], dims=("age", "colony"))
    numbers = states[:-1].transpose(1, 2, 0)
    (yearlings, older), juvenile = biology.survivors(numbers, year, capacity[:, None], pt)
    pairs = biology.pairs(numbers, year, settings.maturity)
    reported = {
        "breeders": 2 * pairs,
        "adult_females": numbers[1:].sum(axis=0),
        "adult_survival": year.survival,
        "juvenile_survival": juvenile,
        "fledging_success": fledging,
    }
    for name, value in reported.items():
        pm.Deterministic(name, value, dims=_YEARLY)
    if movement.sources:
        movers = (yearlings if movement.age == 1 else older[0]) * movement.leaving[:, None]
        sources = [
            at
            for at, each in zip(movement.sources, settings.links.values(), strict=True)
            for _ in each
        ]
        arrivals = movers[sources] * builder.model["destination_share"][:, None]
        pm.Deterministic("movers", arrivals, dims=("link", "year"))

    def observe(name: str, family: Family, expected: Tensor, error: str) -> None:
        spread = builder.parameter(error, "colony")[:, None]
        builder.observe(name, family, expected, builder.with_errors(spread, f"{name}_error"))

    observe("pairs_count", NEGATIVE_BINOMIAL, detection * pairs, "pairs_cv")
    young, adults = biology.moulters(numbers, year.survival, juvenile)
    if "moult_count" in data:
        counted = builder.parameter("moult_detection", "colony")[:, None] * adults / FEMALE_SHARE
        observe("moult_count", NEGATIVE_BINOMIAL, counted, "moult_cv")
    if "juvenile_share" in data:
        observe("juvenile_share", CENSORED_NORMAL, young / (young + adults), "juvenile_share_sd")
    if "fledging_estimate" in data:
        observe("fledging_estimate", CENSORED_NORMAL, curve, "fledging_error_sd")


def _anomalies(builder: Builder, settings: Settings) -> dict[str, Tensor]:
    found = dict.fromkeys(["mortality", "juvenile", "fledging"], pt.zeros(()))
    dims = ("year",) if settings.shared_year_effects else _YEARLY
    correlation = builder.parameter("mortality_autocorrelation") if settings.stage > 1 else 0
    for name in (name for name in found if f"{name}_sd" in builder.priors):
        sd = builder.parameter(f"{name}_sd")
        if not builder.is_fixed_at(f"{name}_sd", 0):
            scores = pm.Normal(f"{name}_score", dims=dims)
            if name == "mortality" and not builder.is_fixed_at("mortality_autocorrelation", 0):
                scores = autocorrelate(scores.T, correlation).T
            found[name] = sd * scores
            if name == "fledging":
                found[name] -= sd**2 / 2
    if settings.stage > 1:
        found["mortality"] *= builder.data("varies")[:, None] + 0 * builder.data("chick_loss")
        pm.Deterministic("mortality_anomaly", found["mortality"], dims=_YEARLY)
    return found


def _movement(builder: Builder, settings: Settings) -> Movement:
    colonies, emigration, shares = list(builder.inputs["colony"].values), None, None
    if settings.links:
        builder.model.add_coords(
            {"source": list(settings.links), "link": rates.link_names(settings)}
        )
        emigration = builder.parameter("emigration", "source")
        # Gamma weights, scaled to add up to 1, are a Dirichlet.
        weights = builder.parameter("destination_weight", "link")
        owner = np.repeat(range(len(settings.links)), [len(to) for to in settings.links.values()])
        totals = (weights * (owner[:, None] == owner)).sum(axis=1)
        shares = pm.Deterministic("destination_share", weights / totals, dims="link")
    return rates.movement(settings, colonies, emigration, shares, pt)
