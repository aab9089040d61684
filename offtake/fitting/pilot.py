"""Short runs that come before the one that is judged, and settle how it is made.

They learn the coordinates, how small the steps must be, and how long a run gives enough effective
draws. Each chain goes on from where it was, so chains that began apart and found different
explanations are still apart when R-hat is worked out.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from offtake.common.arrays import Array
from offtake.draws.acceptance import MAX_DIVERGENT_SHARE, MIN_ESS
from offtake.draws.convergence import rhat_and_ess
from offtake.fitting.bends import Bends
from offtake.fitting.compiler.native import Density
from offtake.fitting.coordinates import Coordinates
from offtake.fitting.forecast import Forecast
from offtake.fitting.nuts import Progress, Trace
from offtake.fitting.routes import Taped
from offtake.fitting.start import starts_of
from offtake.spec.sampler import SamplerSettings

AIM = 2.5 * MIN_ESS
"""With fewer effective draws than this, R-hat often passes its limit by chance."""
_ONE_ROUND = ((1 / 3, 1 / 3, 8),)
_YEARLY_ROUNDS = (0.1, 0.07, 7), (0.07, 0.13, 7), (0.07, 0.27, 8)
"""Each one's tuning and draws, as shares of `tune`, and its greatest depth."""
_FEWEST_TO_LEARN = 800
"""Feedback that is learnt from less tuning than this, in all chains, does more harm than good."""
_BOLD_ACCEPT = 0.85
"""Long steps are quick, and show where the posterior is rough."""
_DIVERGENT, _TRIAL_DIVERGENT = MAX_DIVERGENT_SHARE / 4, 0.005
"""The share of the draws that may be expected to diverge, in the judged run and in a trial."""
_CARE, _CHEAP = 12, 15_000
"""In a narrow neck divergences fall more slowly. On a short tape it is cheap to allow for that."""
_ASTRAY, _RESTARTS = 4, 2
"""A chain has not arrived if its density is this many sds of a normal's under the best."""
_HOPELESS, _ENOUGH_TO_PLAN = 10, 80
"""Effective draws in a trial."""
_TRIALS = 3
_ROUGH_THIN = 1.5
"""A rough posterior has tails in which a chain lingers, more than a short run shows."""
_MOST_THIN, _MOST_HELD = 12, 30_000_000


@dataclass(frozen=True)
class Plan:
    coordinates: Coordinates
    starts: Array
    tune: int
    target_accept: float
    thin: float
    longest_step: float = math.pi

    def sample(
        self, density: Density, settings: SamplerSettings, seed: int, update: Progress, **more: Any
    ) -> Trace:
        own = settings.model_copy(update={"tune": self.tune, "target_accept": self.target_accept})
        more |= {"thin": self.thin, "max_step_size": self.longest_step}
        return self.coordinates.sample(density, self.starts, own, seed, update, **more)


def least_ess(trace: Trace) -> float:
    """Of the unknowns and the yearly numbers, which can be slower than any of them."""
    series = np.moveaxis(trace.points[..., np.ptp(trace.points, axis=(0, 1)) > 0], -1, 0)
    with np.errstate(all="ignore"):
        _, *both = rhat_and_ess(np.ascontiguousarray(series))
    return max(float(np.nan_to_num(both).min()), 1.0)


def _safe_step(runs: list[xr.Dataset], ess: float, share: float) -> float:
    """The step at which that share of the draws would diverge. It goes with about the fourth
    power of the step.

    A target acceptance cannot do this: above 0.98, a short tuning falls well short of it.
    """
    seen = sum(int(stats["diverging"].sum()) for stats in runs)
    # A run may have missed a rough place, in which it would have spent a whole effective draw.
    count = seen + runs[-1]["lp"].size / ess
    exposure = sum(float((stats["step_size"] ** 4).sum()) for stats in runs)
    return float((share * exposure / count) ** 0.25)


def _arrived(trace: Trace, size: int) -> Array:
    halves = np.array_split(trace.stats["lp"].values, 2, axis=1)
    early, late = (half.mean(axis=1) for half in halves)
    found = np.minimum(early, late) > late.max() - _ASTRAY * np.sqrt(size / 2)
    return np.asarray(found if found.any() else late == late.max())


def _goes_on_from(trace: Trace, size: int) -> Array:
    """A chain that has not arrived takes a draw of one that has."""
    arrived, starts = _arrived(trace, size), trace.points[:, -1].copy()
    draws = np.concatenate(trace.points[arrived, trace.points.shape[1] // 2 :])
    starts[~arrived] = draws[np.linspace(0, len(draws) - 2, (~arrived).sum()).astype(int)]
    return starts


def _improved(last: Coordinates, density: Density, trace: Trace, is_settled: bool) -> Coordinates:
    points = np.concatenate(trace.points[_arrived(trace, density.size)])
    is_rough = is_settled and bool(trace.stats["diverging"].any())
    return last.improved(density, points, is_settled, is_rough)


def pilot(
    ready: Taped,
    settings: SamplerSettings,
    seed: int,
    thin: float = 1,
    update: Progress = lambda done: None,
    forecast: Forecast | None = None,
) -> Plan:
    """For a run that keeps one draw in `thin` or fewer."""
    density, rng = ready.density, np.random.default_rng(seed)
    rounds = _YEARLY_ROUNDS if density.has_years else _ONE_ROUND
    (starts, holding), spent = starts_of(ready, settings.chains, rng), 0.0
    coordinates = Coordinates(Bends.straight(ready.bounded), holding)
    is_short = density.has_years and settings.chains * settings.tune < _FEWEST_TO_LEARN
    if settings.adaptation != "pooled" or is_short:
        return Plan(coordinates, starts, settings.tune, settings.target_accept, thin)

    has_diverged = False

    def run(tune: float, draws: float, **options: float) -> Trace:
        nonlocal starts, spent, has_diverged
        own: dict[str, float] = {"tune": max(round(tune), 5), "draws": max(round(draws), 8)}
        own["target_accept"] = min(settings.target_accept, _BOLD_ACCEPT)
        own["min_depth"] = min(settings.min_depth, options.get("maxdepth", settings.min_depth))
        brief = settings.model_copy(update=own)

        def report(done: float) -> None:
            # How many runs are needed is not known beforehand.
            update(1 - 0.5 ** ((spent + done * (tune + draws)) / settings.tune * 2))

        own_seed = int(rng.integers(2**32))
        trace = coordinates.sample(density, starts, brief, own_seed, report, **options)
        starts, spent = _goes_on_from(trace, density.size), spent + tune + draws
        has_diverged |= bool(coordinates.feedback and trace.stats["diverging"].any())
        return trace

    for at, (tune, draws, depth) in enumerate(rounds):
        for _ in range(_RESTARTS + 1):
            trace = run(tune * settings.tune, draws * settings.tune, maxdepth=depth)
            if 2 * _arrived(trace, density.size).sum() > settings.chains:
                break
        if forecast and at > 0:
            forecast.piloted(trace, is_early=at < len(rounds) - 1)
        coordinates = _improved(coordinates, density, trace, at > 0 or not density.has_years)

    rest = round(settings.tune * (1 - sum(tune + draws for tune, draws, _ in rounds)))
    accept, wanted = settings.target_accept, settings.chains * settings.draws
    if settings.smooth_accept and not trace.stats["diverging"].any():
        accept = settings.smooth_accept
    # A run that is too short to be accepted is meant to be quick.
    if wanted < 2 * AIM or not density.has_years:
        return Plan(coordinates, starts, rest, accept, thin)

    stats, draws = [trace.stats], settings.tune / 2
    while (ess := least_ess(trace)) < _ENOUGH_TO_PLAN and len(stats) <= _TRIALS:
        if len(stats) > 1 and ess < _HOPELESS:
            # No run that we could afford would do, so it had better fail soon.
            return Plan(coordinates, starts, rest, accept, thin)
        trace = run(rest / 2, draws, max_step_size=_safe_step(stats, ess, _TRIAL_DIVERGENT))
        draws *= 2
        coordinates = _improved(coordinates, density, trace, is_settled=True)
        stats.append(trace.stats)
    needed = thin * AIM / ess * trace.stats["lp"].size / wanted
    most = min(_MOST_THIN, _MOST_HELD / (settings.draws * ready.sizes[0]))
    care = _CARE if has_diverged and density.layout.slots < _CHEAP else 1
    step = _safe_step(stats, ess, _DIVERGENT / care / thin**2)
    if stats[0]["diverging"].mean() > _TRIAL_DIVERGENT:
        needed = max(needed, thin * _ROUGH_THIN)
    thin = max(min(needed, most), thin)
    if forecast:
        forecast.planned(trace, step, thin)
    return Plan(coordinates, starts, rest, accept, thin, step)
