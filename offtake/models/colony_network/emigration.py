"""Emigration and its destinations in PyMC, in coordinates that the counts tell apart."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from offtake.common.arrays import Array
from offtake.fitting.builder import Builder
from offtake.fitting.families import Tensor
from offtake.models.colony_network import rates
from offtake.models.colony_network.biology import Movement
from offtake.models.colony_network.settings import Settings
from offtake.spec.distributions import Distribution, Prior


def movement(builder: Builder, settings: Settings) -> Movement:
    colonies, emigration, shares = list(builder.inputs["colony"].values), None, None
    if settings.links:
        links = rates.link_names(settings)
        builder.model.add_coords({"source": list(settings.links), "link": links})
        owner = np.repeat(range(len(settings.links)), [len(to) for to in settings.links.values()])
        priors = builder.priors
        if _is(priors["emigration"], "beta") and _is(priors["destination_weight"], "gamma"):
            emigration, weights = _together(builder, owner, [*settings.links, *links])
        else:
            emigration = builder.parameter("emigration", "source")
            weights = builder.parameter("destination_weight", "link")
        # Gamma weights, scaled to add up to 1, are a Dirichlet.
        shares = weights / _totals(weights, owner)[owner]
        shares = pm.Deterministic("destination_share", shares, dims="link")
    return rates.movement(settings, colonies, emigration, shares, pt)


def _is(prior: Prior, family: str) -> bool:
    given = prior.value
    is_plain = isinstance(given, Distribution) and not (given.truncated or prior.own)
    return is_plain and getattr(given, "distribution", "") == family


def _totals(by_link: Tensor, owner: Array) -> Tensor:
    return (by_link * (np.unique(owner)[:, None] == owner)).sum(axis=1)


@dataclass(frozen=True)
class _Flows(Transform):
    """NUTS moves the log odds of taking each link, and each source's log total of weights.

    A count shows the flow along a link, which is a product of the model's own parameters.
    """

    name = "flows"
    owner: tuple[int, ...]

    def _swapped(self, by_source: Tensor, by_link: Tensor) -> tuple[Tensor, Tensor]:
        """It is its own inverse, and so has a Jacobian of 1."""
        owner = np.array(self.owner)
        totals = pt.log(_totals(pt.exp(by_link), owner))
        return totals, by_link + (by_source - totals)[owner]

    def _parts(self, value: Tensor) -> tuple[Tensor, Tensor]:
        return value[: -len(self.owner)], value[-len(self.owner) :]

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        leaving, weights = self._parts(value)
        return pt.concatenate(self._swapped(pt.log(leaving / (1 - leaving)), pt.log(weights)))

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        log_odds, log_weights = self._swapped(*self._parts(value))
        return pt.concatenate([pt.sigmoid(log_odds), pt.exp(log_weights)])

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        log_odds, log_weights = self._swapped(*self._parts(value))
        return (log_odds - 2 * pt.softplus(log_odds)).sum() + log_weights.sum()


def _together(builder: Builder, owner: Array, labels: list[str]) -> tuple[Tensor, Tensor]:
    """Beta emigration and gamma weights, as one variable."""
    sources = len(labels) - len(owner)
    builder.model.add_coord("source_or_link", labels)

    def logp(value: Tensor, like: Tensor, *numbers: Tensor) -> Tensor:
        leaving = pm.logp(pm.Beta.dist(*numbers[:2]), value[:sources])
        return leaving.sum() + pm.logp(pm.Gamma.dist(*numbers[2:]), value[sources:]).sum()

    def draw(like: Array, *numbers: Array, rng: np.random.Generator, size: Any) -> Array:
        leaving = rng.beta(numbers[0], numbers[1], sources)
        return np.concatenate([leaving, rng.gamma(numbers[2], 1 / numbers[3], len(owner))])

    both = pm.CustomDist(
        "movement",
        pt.zeros(len(labels)),
        *builder.numbers("emigration"),
        *builder.numbers("destination_weight"),
        logp=logp,
        random=draw,
        support_point=lambda rv, size, like, *numbers: like + 0.5,
        signature="(k),(),(),(),()->(k)",
        default_transform=_Flows(tuple(owner)),
        dims="source_or_link",
    )
    return (
        pm.Deterministic("emigration", both[:sources], dims="source"),
        pm.Deterministic("destination_weight", both[sources:], dims="link"),
    )
