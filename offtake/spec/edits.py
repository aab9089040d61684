"""A modeller's changes to one of our PyMC models."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from offtake.common.words import listed


@dataclass(frozen=True)
class Edit:
    """Changes to a built-in model, for `fit`, `run` and `diagnose`.

    Attributes
    ----------
    priors : dict
        By parameter, any PyMC distribution, made with `.dist()`, in place of its prior.
    likelihoods : dict
        By data stream, a function from the parameters of its likelihood to a `.dist()`.
    add : callable, optional
        Takes the `pm.Model`, and adds to it: further data, a potential or a derived quantity.

    Examples
    --------
    >>> import offtake
    >>> import pymc as pm
    >>> edit = offtake.Edit(priors={"max_growth": pm.Uniform.dist(0.2, 0.25)})
    >>> bool(offtake.fit("greylag", edit=edit, quick=True).draws["max_growth"].max() < 0.25)
    True
    """

    priors: Mapping[str, Any] = field(default_factory=dict)
    likelihoods: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    add: Callable[[Any], Any] | None = None

    def summary(self) -> str:
        """What it changes, in words. That is all of it that a fit saves."""
        changed = [f"the prior on {name}" for name in self.priors]
        changed += [f"the likelihood of {name}" for name in self.likelihoods]
        return listed([*changed, *(["terms that were added"] if self.add else [])]) or "nothing"
