"""Early word that a fit will be long, or will probably not be accepted. It changes no result."""

import time
from collections.abc import Callable

import loky
import numpy as np

from offtake.common import progress
from offtake.draws.convergence import rhat_and_ess
from offtake.fitting.compiler.native import Density
from offtake.fitting.nuts import Trace
from offtake.spec.sampler import SamplerSettings

_LONG, _PATIENCE = 180, 15
"""Seconds."""
_USUAL_STEPS, _TIMED = 63, 20
_APART, _ROUGH, _CRAWLING = 1.5, 0.2, 120
"""An R-hat, a share of divergent draws and a number of steps that no sound pilot run has."""


class Forecast:
    def __init__(
        self, density: Density, settings: SamplerSettings, causes: Callable[[Trace], list[str]]
    ) -> None:
        self._settings, self._causes, self._has_warned = settings, causes, False
        self._size, self._began = density.size, time.perf_counter()
        density.evaluate(np.zeros((_TIMED, density.size)))
        self._step = (time.perf_counter() - self._began) / _TIMED
        self._first = self._seconds(_USUAL_STEPS, 1)

    def _seconds(self, steps: float, thin: float) -> float:
        given = self._settings
        turns = given.chains / min(given.chains, loky.cpu_count())
        return self._step * steps * (given.tune + given.draws * thin) * turns

    def before(self) -> None:
        if self._first > _LONG:
            progress.say(
                f"This fit will take {self._first / 60:.0f} minutes or more, because of its size: "
                f"it has {self._size:,} unknowns. To check the set-up first, use --quick. Fewer "
                "classes, years or year effects would shorten it."
            )

    def piloted(self, trace: Trace, is_early: bool = False) -> None:
        """After a run in learnt coordinates. An early one counts only if the next is far off."""
        if is_early and time.perf_counter() - self._began < _PATIENCE:
            return
        with np.errstate(all="ignore"):
            rhat = np.nanmax(rhat_and_ess(np.moveaxis(trace.points, -1, 0).copy())[0], initial=1)
        diverged, steps = (float(trace.stats[name].mean()) for name in ("diverging", "n_steps"))
        signs = {
            f"its chains disagree (R-hat {rhat:.1f})": rhat > _APART,
            f"{diverged:.0%} of its draws diverge": diverged > _ROUGH,
            f"each draw takes {steps:.0f} steps": steps > _CRAWLING,
        }
        if (seen := [sign for sign, holds in signs.items() if holds]) and not self._has_warned:
            self._has_warned = True
            text = f"The pilot run is going badly: {', and '.join(seen)}. The fit goes on, but may "
            progress.say(" ".join([f"{text}be slow, or not be accepted.", *self._causes(trace)]))

    def planned(self, trace: Trace, step: float, thin: float) -> None:
        """`trace` is the last of the pilot, and `step` the longest that the main run may take."""
        shorter = max(float(trace.stats["step_size"].mean()) / step, 1)
        seconds = self._seconds(min(float(trace.stats["n_steps"].mean()) * shorter, 1023), thin)
        if seconds > max(_LONG, 2 * self._first):
            text = (
                f"Sampling will take about {seconds / 60:.0f} minutes, as the pilot run shows that "
                "the posterior is hard to explore."
            )
            progress.say(" ".join([text, *self._causes(trace)]))
