"""The surplus-production model's population, as advice takes it."""

from functools import partial

import numpy as np
import xarray as xr

from offtake.models.base import Request
from offtake.models.surplus_production.dynamics import Logistic
from offtake.models.surplus_production.settings import Projection
from offtake.projections.dynamics import trajectories
from offtake.projections.policies import FixedQuota, FixedRate, Policy
from offtake.projections.population import (
    POINTS,
    REPLAYS,
    Future,
    LongTerm,
    Past,
    Population,
    Programme,
    sole_hypothesis,
)
from offtake.storage.fit import Fit


def population(fit: Fit, request: Request[Projection]) -> Population:
    options, posterior = request.settings, fit.draws
    rate, most = (float(posterior[name].median()) for name in ("msy_rate", "msy"))
    standard: list[Policy] = [FixedRate(rate=float(f"{min(x * rate, 0.9):.2g}")) for x in (0.5, 1)]
    standard += [FixedQuota(quota=float(f"{x * most:.2g}")) for x in (0.5, 0.75, 1)]
    medians = posterior["abundance"].median(("chain", "draw"))
    programme = Programme(
        "rate",
        np.linspace(0, min(2.5 * rate, 0.9), 21).round(4),
        [sole_hypothesis(future(posterior, POINTS), shocks=1)],
        posterior["abundance"].isel(year=-1).values.ravel(),
        (float(medians.min()), float(medians.max())),
        options.optimise,
    )
    return Population(
        "",
        options,
        [Future(partial(future, posterior))],
        standard,
        request.policies,
        history=posterior["abundance"],
        programme=programme,
        past=_past(posterior, min(options.trajectories, REPLAYS)),
        long_term=LongTerm(future, posterior, options.rules),
    )


def future(posterior: xr.Dataset, count: int) -> Logistic:
    draws = trajectories(posterior, count)
    return Logistic(draws, draws["abundance"][-1], int(posterior["year"][-1]))


def _past(posterior: xr.Dataset, count: int) -> Past:
    draws, first = trajectories(posterior, count), int(posterior["year"][0])
    again = Logistic(draws, draws["abundance"][0], first, draws["process_error"][1:])
    return Past(again, draws["harvest_rate"][:-1], replays=lambda policy: False)
