"""The flyway that the ringed birds stand for, as advice takes it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from offtake.common.arrays import Array
from offtake.common.words import listed, spans
from offtake.draws.fit import Fit
from offtake.draws.given_rates import Borrowed, draw_rates, possible
from offtake.models.base import Request
from offtake.models.flyway import population as flyway_population
from offtake.models.flyway import timeline
from offtake.models.flyway.settings import CLASSES, RATES, Flyway
from offtake.models.ring_recovery import classes
from offtake.models.ring_recovery.classes import Birds
from offtake.models.ring_recovery.estimates import overall, share_is_tangled
from offtake.models.ring_recovery.settings import Projection, Settings
from offtake.projections.dynamics import trajectories
from offtake.projections.population import Population, PriorSensitivity

_FEMALES = "adult_female_survival"


def population(
    settings: Settings, flyway: Flyway, fit: Fit, request: Request[Projection]
) -> Population:
    # The rates are part of the fit, so the projection's seed does not change them.
    options, rng = request.settings, np.random.default_rng(fit.tree.attrs["seed"])
    rates = draw_rates(flyway.given(), Borrowed({}), options.trajectories, rng)
    yearly, notes = _from_rings(settings, flyway, fit, options, rng)
    rates |= trajectories(yearly, options.trajectories)
    if "crippling_loss" in fit.draws and flyway.crippling_loss is None:
        rates |= trajectories(fit.draws[["crippling_loss"]], options.trajectories)

    def reconstructed(draws: Mapping[str, Array]) -> tuple[xr.Dataset, list[str]]:
        survivals = {name: draws[name] for name in RATES if name in yearly}
        kills = {name: draws[name] for name in CLASSES if name in yearly}
        fitted = timeline.Fitted(yearly["year"].values, survivals, kills)
        return timeline.reconstruct(flyway, draws, fitted)

    (past, more), replaced = possible(rates, reconstructed)
    found = flyway_population.population(flyway, past, fit.data, request, notes + more + replaced)
    evidence = replace(found.evidence, sensitivities=list(_sensitivities(flyway, fit)))
    return replace(found, evidence=evidence)


def _sensitivities(flyway: Flyway, fit: Fit) -> Iterator[PriorSensitivity]:
    both = fit.tree["prior"].to_dataset(), fit.draws
    before, after = (overall(each["survival"]).values for each in both)
    yield PriorSensitivity("growth", before, after)
    if "hunting_share" in fit.draws and "adult_female" not in flyway.hunting_share:
        before, after = (overall(each["hunting_share"]).values for each in both)
        yield PriorSensitivity("hunting", before, after, assumed=share_is_tangled(fit.draws))


def _from_rings(
    settings: Settings, flyway: Flyway, fit: Fit, options: Projection, rng: np.random.Generator
) -> tuple[xr.Dataset, list[str]]:
    """Yearly survivals under the flyway's names for them, and kill rates under their classes'."""
    draws, data, prior = fit.draws, fit.data, fit.tree["prior"].to_dataset()["survival"]
    dims = ("chain", "draw", "group")
    size = [draws.sizes.get(dim, data.sizes["group"]) for dim in dims]
    luck = xr.DataArray(rng.exponential(size=size), {"group": data["group"]}, dims)
    years = data["year"][data["searched"] + data["visited"].shift(year=-1).sum("group") > 0]

    def mean(values: xr.DataArray, birds: Birds) -> xr.DataArray:
        if "group" in values.dims:
            values, weights = values.sel(group=birds.groups), xr.ones_like(luck)
            if "group" in prior.dims:
                after, before = (
                    classes.at_age(each, "survival", birds.age, settings).sel(group=birds.groups)
                    for each in (draws["survival"], prior)
                )
                weights = classes.weights(after, before, luck)
            values = values.weighted(weights.sel(group=birds.groups)).mean("group")
        return values.broadcast_like(data["year"]).sel(year=years)

    known = classes.survivals(settings, data, options)
    given = {name for name in known if name in flyway.rates and name != _FEMALES}
    found = {
        name: mean(classes.at_age(draws["survival"], "survival", birds.age, settings), birds)
        for name, birds in known.items()
        if name not in given
    }
    for name, birds in classes.hunted(settings, data, options).items():
        if (kill := _kill_rate(settings, draws, data, birds.age)) is not None:
            found[name] = mean(kill, birds)
    yearly = xr.Dataset(found).sel(year=found[_FEMALES].dropna("year")["year"])
    notes = [
        f"The rings give no {name} for {spans(yearly['year'][gaps])}, so its mean stands in."
        for name in found
        if name in RATES and (gaps := yearly[name].isnull().any(("chain", "draw"))).any()
    ]
    if given:
        notes.append(f"The rings estimate {listed(sorted(given))} too, but what is given is used.")
    return yearly.fillna(yearly.mean("year")).transpose("chain", "draw", "year"), notes


def _kill_rate(
    settings: Settings, draws: xr.Dataset, data: xr.Dataset, age: int
) -> xr.DataArray | None:
    if "harvest_rate" in draws:
        bagged = classes.at_age(draws["harvest_rate"], "band_recovery", age, settings)
        return bagged / (1 - draws["crippling_loss"])
    if "kill_rate" not in draws:
        return None
    share = draws.get("hunting_share", xr.DataArray(settings.hunting_share))
    share = classes.at_age(share, "hunting_share", age, settings)
    deaths = 1 - classes.at_age(draws["survival"], "survival", age, settings)
    # Unhunted groups are part of the flyway, and lose nothing to hunters.
    return (share * deaths).where(data["hunted"] > 0, 0)
