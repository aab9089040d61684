"""Evaluate part of a model for all draws at once, with NumPy and so with nothing to compile."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph import vectorize_graph

from offtake.arrays import Array

UNCOMPILED = "FAST_COMPILE"


def over_draws(inputs: Sequence[Any], outputs: Sequence[Any]) -> Callable[..., list[Array]]:
    """A function whose arguments lead with a chain and a draw axis.

    So do its results, except those that depend on no argument.
    """
    batched = {v: pt.tensor(dtype=v.dtype, shape=(None, None, *v.type.shape)) for v in inputs}
    function = pytensor.function(
        list(batched.values()),
        vectorize_graph(list(outputs), batched),
        mode=UNCOMPILED,
        on_unused_input="ignore",
    )

    def evaluate(*values: Array) -> list[Array]:
        with np.errstate(all="ignore"):
            return list(function(*values))

    return evaluate
