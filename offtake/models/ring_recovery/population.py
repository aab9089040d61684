"""The flyway that the ringed birds stand for, as advice takes it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from offtake.assessments.rates import Borrowed, draw_rates, possible
from offtake.common.arrays import Array
from offtake.models.base import Request
from offtake.models.flyway import population as flyway_population
from offtake.models.flyway import timeline
from offtake.models.flyway.settings import Flyway
from offtake.models.ring_recovery.estimates import overall, share_is_tangled
from offtake.models.ring_recovery.settings import Projection
from offtake.projections.dynamics import trajectories
from offtake.projections.population import Population, Premise
from offtake.storage.fit import Fit


def population(flyway: Flyway, fit: Fit, request: Request[Projection]) -> Population:
    options, rng = request.settings, np.random.default_rng(request.seed)
    rates = draw_rates(flyway.given(), Borrowed({}), options.trajectories, rng)
    females = _females(fit, options)
    rates["survival"] = females.survival
    if females.kill_rate is not None:
        rates["kill_rate"] = females.kill_rate

    def reconstructed(draws: Mapping[str, Array]) -> tuple[xr.Dataset, list[str]]:
        fitted = timeline.Fitted(females.years, draws["survival"], draws.get("kill_rate"))
        return timeline.reconstruct(flyway, draws, fitted)

    (past, notes), replaced = possible(rates, reconstructed)
    found = flyway_population.population(flyway, past, fit.data, request, notes + replaced)
    return replace(found, premises=list(_premises(flyway, fit)))


def _premises(flyway: Flyway, fit: Fit) -> Iterator[Premise]:
    both = fit.tree["prior"].to_dataset(), fit.draws
    before, after = (overall(each["survival"]).values for each in both)
    yield Premise("growth", before, after)
    if "hunting_share" in fit.draws and "adult_female" not in flyway.hunting_share:
        before, after = (overall(each["hunting_share"]).values for each in both)
        yield Premise("hunting", before, after, assumed=share_is_tangled(fit.draws))


def _females(fit: Fit, options: Projection) -> timeline.Fitted:
    """Adult females' yearly rates, as means over the groups that have them."""
    draws = fit.draws[[name for name in ("survival", "kill_rate") if name in fit.draws]]
    draws = draws.isel(survival_age=-1, drop=True, missing_dims="ignore")
    if "group" in draws.dims:
        draws = draws.sel(group=list(options.female_groups or draws["group"].values))
        if "kill_rate" in draws:
            # Unhunted groups are part of the flyway, and lose nothing to hunters.
            hunted = fit.data["hunted"].sel(group=draws["group"]) > 0
            draws["kill_rate"] = draws["kill_rate"].where(hunted, 0)
        # A colony with few birds left has only its prior to offer, and must not count.
        odds = xr.ufuncs.log(draws["survival"] / (1 - draws["survival"]))
        precision = (1 / odds.var(("chain", "draw"))).fillna(0)
        draws = draws.broadcast_like(draws["group"]).weighted(precision).mean("group")
    years = fit.data["year"][
        fit.data["searched"] + fit.data["visited"].shift(year=-1).sum("group") > 0
    ]
    draws = draws.broadcast_like(fit.data["year"]).sel(year=years).dropna("year")
    own = trajectories(draws, options.trajectories)
    return timeline.Fitted(draws["year"].values, own["survival"], own.get("kill_rate"))
