"""The risk limits that hold for a population, and whether a policy keeps them."""

from collections.abc import Iterator, Mapping, Sequence

import xarray as xr

from offtake.advice.decision import Breach, Limit
from offtake.advice.preferences import PREFERENCES
from offtake.projections.metrics import population_metrics
from offtake.projections.population import Population, Role
from offtake.projections.reference_points import ReferencePoints

ADDED = "_added"
"""The ending of a limit on what a policy adds to a metric, against no harvest."""
_RISKS = ("p_decline", "p_below_goal", "p_below_target", "p_crash")


def limits_of(population: Population, points: ReferencePoints, must_hold: bool) -> list[Limit]:
    """For the whole population, for its protected parts, and for any part that the user names.

    Numbers `must_hold` where there is no ceiling, as nothing would then make up for a decline.
    """
    settings = population.settings
    whole = {f"max_{metric}": getattr(settings, f"max_{metric}") for metric in _RISKS}
    given = {part: dict(whole) for part in ("", *population.protected)}
    for own in settings.limit:
        if own.part is not None and own.group in (None, population.name):
            given.setdefault(own.part, dict(whole)).update(own.given())
    rebuilds = points.has_default_target and settings.years >= PREFERENCES.rebuilding_years
    limits = [
        Limit(metric, most, part)
        for part, keys in given.items()
        for metric, most in _risk_limits(keys, points, must_hold, rebuilds and not part)
        if f"max_{metric}" not in settings.unused
    ]
    limits.append(Limit("p_shortfall", settings.max_p_shortfall))
    limits += [Limit(metric, most) for metric, most in settings.further_limits().items()]
    return [limit for limit in limits if limit.most < 1]


def _risk_limits(
    keys: Mapping[str, float | None], points: ReferencePoints, must_hold: bool, rebuilds: bool
) -> Iterator[tuple[str, float]]:
    written = {metric: most for metric in _RISKS if (most := keys[f"max_{metric}"]) is not None}
    on_decline = [written[metric] for metric in ("p_decline", "p_below_goal") if metric in written]
    even, usual = PREFERENCES.even_chance, {}
    if rebuilds:
        # A laxer limit on decline that was written is not undone by this default.
        usual["p_below_target"] = max([even, *on_decline])
    if not on_decline and not points.goal:
        if must_hold and points.has_default_target:
            usual["p_decline"] = even
        elif (usual | written).get("p_below_target", 1) > even:
            usual["p_below_goal"] = even
    yield from (usual | written).items()


def breaches(
    outcomes: xr.Dataset,
    role: Role,
    limits: Sequence[Limit],
    margin: float = 0,
    baseline: xr.Dataset | None = None,
) -> dict[str, Breach]:
    """The worst for each policy that has any. `margin` is in sds of one trajectory's outcome."""
    found: dict[str, Breach] = {}
    world, policies = str(outcomes["world"].item()), outcomes["policy"].values
    by_part = {part: population_metrics(outcomes, part) for part in {each.part for each in limits}}
    for limit in limits:
        values = by_part[limit.part].get(limit.metric)
        if values is None:
            name = limit.metric.removesuffix(ADDED)
            values = outcomes[name].values
            if name != limit.metric:
                values = values - (baseline or outcomes)[name].values[0]
        for policy, own in zip(policies, values, strict=True):
            # A tenth of years, summed in floating point, can come to a hair over a tenth.
            if (risk := float(own.mean())) + margin * own.std() > limit.most + 1e-12:
                found[policy] = worse(found.get(policy), Breach(limit, world, role, risk))
    return found


def worse(known: Breach | None, new: Breach) -> Breach:
    """The one that is further over its limit."""
    if known and known.value - known.limit.most >= new.value - new.limit.most:
        return known
    return new
