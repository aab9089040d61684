"""The surplus-production model's population, as advice takes it."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from offtake.common.arrays import round_down, significant
from offtake.common.errors import InputError
from offtake.draws.fit import Fit, prior_of
from offtake.models.base import Request
from offtake.models.parts.evidence import log_sensitivity, recent_mean
from offtake.models.surplus_production.dynamics import Logistic
from offtake.models.surplus_production.estimates import index_per_animal, leading_index
from offtake.models.surplus_production.settings import IndexRule, Projection, Settings
from offtake.models.surplus_production.surveys import surveys
from offtake.projections.dynamics import some_draws, trajectories
from offtake.projections.policies import FixedQuota, FixedRate, Policy
from offtake.projections.population import (
    POINTS,
    POINTS_A_DRAW,
    REPLAYS,
    SINGLE_DRAWS,
    Evidence,
    Future,
    LongTerm,
    Msy,
    Past,
    Policies,
    Population,
    PriorSensitivity,
    SdpProblem,
    Studies,
    YearEffects,
    draw_by_draw,
    rate_control,
    recent_future,
    sole_hypothesis,
)

_FAR_BELOW = 3
_NEVER_CROWDED = 0.5
"""A record that stays under this share of capacity has not shown where growth stops."""
_RUN_OF_YEARS, _SUPPORTED = 5, 2
"""The record supports twice the most that the population replaced over five years running."""


def population(settings: Settings, fit: Fit, request: Request[Projection]) -> Population:
    options, data, posterior = request.settings, fit.data, fit.draws
    harvests = data["harvest"].to_series().iloc[:-1]
    rate, most = (float(np.median(posterior[name])) for name in ("msy_rate", "msy"))
    medians = posterior["abundance"].median(("chain", "draw"), skipna=False)
    today, per_animal = posterior["abundance"].isel(year=-1), None

    standard: list[Policy] = [FixedRate(rate=significant(min(x * rate, 0.9), 2)) for x in (0.5, 1)]
    whole = settings.unit == "individuals" and bool((harvests.dropna() % 1 == 0).all())
    quotas = (significant(x * most, 2) for x in (0.5, 0.75, 1))
    standard += [FixedQuota(quota=max(quota // 1, 1) if whole else quota) for quota in quotas]
    if data["relative"].any():
        posterior["index_per_animal"] = index_per_animal(posterior, data, leading_index(data))
    elif any(isinstance(policy, IndexRule) for policy in request.policies):
        raise InputError("An index_rule needs an index. All are counts here, so use a fixed_rate.")
    if data["relative"].all():
        # Nobody can take a share of a population of unknown size, so policies follow the index.
        per_animal = float(posterior["index_per_animal"].median())
        posterior["scale"] = posterior["index_per_animal"] / per_animal
        today = today * posterior["scale"]
        last = float(harvests[harvests > 0].iloc[-1])
        standard = [FixedQuota(quota=round_down(x * last)) for x in (0.5, 1, 1.5, 2)]
    level = float((posterior["msy_abundance"] * posterior.get("scale", 1)).median())

    counted = data["year"][data["index"].notnull().any("series")].values
    errors = posterior["process_error"].sel(year=slice(counted[0] + 1, counted[-1]))
    drift = recent_mean(errors, options.recent_years).fillna(0)
    usual = partial(future, posterior, data)
    few = some_draws(posterior, SINGLE_DRAWS)
    sdp_problem = SdpProblem(
        "rate",
        np.linspace(0, min(2.5 * rate, 0.9), 21).round(4),
        [sole_hypothesis(usual(POINTS), shocks=1)],
        draw_by_draw(future(few, data, SINGLE_DRAWS * POINTS_A_DRAW), shocks=1),
        today.values.ravel(),
        float(medians.max()),
        options.optimise,
        by_index=per_animal is not None,
    )
    return Population(
        "",
        options,
        [Future(usual), recent_future(partial(future, posterior.assign(drift=drift), data))],
        rate_control(Logistic.max_rate, whole),
        Policies(standard, request.policies),
        Msy(level, rate),
        evidence=Evidence(
            history=posterior["abundance"],
            last_counted=int(counted[-1]),
            index_per_animal=per_animal,
            harvests=harvests,
            effects=[YearEffects("growth", errors)],
            sensitivities=list(_sensitivities(fit, medians.to_series(), harvests)),
        ),
        studies=Studies(
            sdp_problem=sdp_problem,
            past=_past(posterior, min(options.trajectories, REPLAYS)),
            long_term=LongTerm(
                lambda draws, count: future(draws, data, count), posterior, options.rules
            ),
        ),
    )


def future(posterior: xr.Dataset, data: xr.Dataset, count: int) -> Logistic:
    draws = trajectories(posterior.isel(year=slice(-2, None)), count)
    year = int(posterior["year"][-1])
    last = {"quota": float(data["harvest"][-2]), "rate": draws["harvest_rate"][-2]}
    drift = draws.get("drift", 0.0)
    dynamics = Logistic(draws, draws["abundance"][-1], year, drift=drift, last_season=last)
    dynamics.surveys = surveys(dynamics, data)
    return dynamics


def _sensitivities(fit: Fit, numbers: pd.Series, harvests: pd.Series) -> Iterator[PriorSensitivity]:
    if (prior := prior_of(fit)) is None:
        return
    if fit.data["relative"].all():
        yield log_sensitivity("scale", "capacity", prior, fit.draws)
    if "initial_depletion" in prior and "initial_depletion" in fit.draws:
        start = log_sensitivity("ceiling", "initial_depletion", prior, fit.draws, assumed=True)
        # A record that starts far below where the prior puts it drags the ceiling down with it.
        if np.median(start.posterior) < start.prior.mean() - _FAR_BELOW * start.prior.std():
            yield start
    if fit.draws["depletion"].max("year").median() < _NEVER_CROWDED:
        yield log_sensitivity("ceiling", "capacity", prior, fit.draws, assumed=True)
    replaced = (numbers.diff().shift(-1) + harvests).rolling(_RUN_OF_YEARS, min_periods=3).mean()
    supported = _SUPPORTED * max(1e-9, replaced.max())
    yield log_sensitivity("growth", "max_growth", prior, fit.draws, matters_above=supported)


def _past(posterior: xr.Dataset, count: int) -> Past:
    draws, first = trajectories(posterior, count), int(posterior["year"][0])
    again = Logistic(draws, draws["abundance"][0], first, draws["process_error"][1:])
    return Past(again, draws["harvest_rate"][:-1], replays=lambda policy: False)
