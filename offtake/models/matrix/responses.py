"""How a covariate, such as sea temperature, multiplies a rate."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from offtake.common.arrays import Array
from offtake.spec.sections import Positive, Section


class Response(Section):
    """With x the covariate less `centre`, a dome is exp(-(x / width)^2 / 2).

    The other forms are the logistic, or the exponential, of a polynomial in x.
    """

    covariate: str
    form: Literal["dome", "logistic", "exponential"]
    centre: float = 0
    width: Positive | None = None
    coefficients: Annotated[tuple[float, ...], Field(max_length=4)] = ()
    """Of 1, x, x^2 and x^3."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.form == "dome" and (self.width is None or self.coefficients):
            raise ValueError("a dome takes centre and width.")
        if self.form != "dome" and (self.width or len(self.coefficients) < 2):
            raise ValueError(
                "this form takes coefficients = [intercept, slope, ...], and no width."
            )
        return self

    def at(self, covariate: Array) -> Array:
        x = covariate - self.centre
        if self.width:
            return np.asarray(np.exp(-0.5 * (x / self.width) ** 2))
        value = np.polynomial.polynomial.polyval(x, self.coefficients)
        return np.asarray(np.exp(value if self.form == "exponential" else -np.logaddexp(0, -value)))


def responding(
    responses: Mapping[str, Response] | None, rates: Mapping[str, Array]
) -> dict[str, Array]:
    """The rates, each multiplied by its response."""
    each = (responses or {}).items()
    return {**rates, **{name: rates[name] * own.at(rates[own.covariate]) for name, own in each}}
