"""The risk limits that hold for a population, and whether a policy keeps them."""

from collections.abc import Iterator, Mapping, Sequence

import xarray as xr

from offtake.advice.decision import Breach, Limit
from offtake.projections.metrics import mean_and_error, population_metrics
from offtake.projections.population import Population, Role

ADDED = "_added"
"""The ending of a limit on what a policy adds to a metric, against the first policy."""
_BELOW_GOAL = 0.5
_RISKS = ("p_decline", "p_below_goal", "p_crash")


def limits_of(population: Population) -> list[Limit]:
    """For the whole population, for its protected parts, and for any part that the user names."""
    settings = population.settings
    whole = {f"max_{metric}": getattr(settings, f"max_{metric}") for metric in _RISKS}
    given = {part: dict(whole) for part in ("", *population.protected)}
    for own in settings.limit:
        if own.part is not None and own.group in (None, population.name):
            given.setdefault(own.part, dict(whole)).update(own.given())
    limits = [
        limit
        for part, keys in given.items()
        for limit in _risk_limits(keys, part)
        if f"max_{limit.metric}" not in settings.unused
    ]
    limits.append(Limit("p_shortfall", settings.max_p_shortfall))
    limits += [Limit(metric, most) for metric, most in settings.further_limits().items()]
    return [limit for limit in limits if limit.most < 1]


def _risk_limits(keys: Mapping[str, float | None], part: str) -> Iterator[Limit]:
    if keys["max_p_decline"] is None and keys["max_p_below_goal"] is None:
        yield Limit("p_below_goal", _BELOW_GOAL, part)
    for metric in _RISKS:
        if (most := keys[f"max_{metric}"]) is not None:
            yield Limit(metric, most, part)


def breaches(
    outcomes: xr.Dataset, role: Role, limits: Sequence[Limit], slack: float = 0
) -> dict[str, Breach]:
    """The worst for each policy that has any, with risks moved by `slack` Monte Carlo errors."""
    found: dict[str, Breach] = {}
    world, policies = str(outcomes["world"].item()), outcomes["policy"].values
    by_part = {part: population_metrics(outcomes, part) for part in {each.part for each in limits}}
    for limit in limits:
        values = by_part[limit.part].get(limit.metric)
        if values is None:
            values = outcomes[limit.metric.removesuffix(ADDED)].values
            values = values - values[0] if limit.metric.endswith(ADDED) else values
        risks, errors = mean_and_error(values)
        for policy, risk in zip(policies, risks + slack * errors, strict=True):
            # A tenth of years, summed in floating point, can come to a hair over a tenth.
            if risk > limit.most + 1e-12:
                found[policy] = worse(found.get(policy), Breach(limit, world, role, float(risk)))
    return found


def worse(known: Breach | None, new: Breach) -> Breach:
    """The one that is further over its limit."""
    if known and known.value - known.limit.most >= new.value - new.limit.most:
        return known
    return new
