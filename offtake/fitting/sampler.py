"""One compiled model, sampled with NUTS for as many data sets as share its shape."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from threadpoolctl import threadpool_limits

from offtake.assessments.distributions import Prior
from offtake.common import progress
from offtake.common.arrays import Array
from offtake.errors import InputError, SamplingError
from offtake.fitting.acceptance import diagnose
from offtake.fitting.builder import Builder, shared_values
from offtake.fitting.compiler.native import evaluate
from offtake.fitting.compiler.straightened import straightened
from offtake.fitting.metric import Metric
from offtake.fitting.predictive import labelled
from offtake.fitting.routes import Compiled, Graphs, Taped, refuse_discrete, route
from offtake.fitting.runs import Run, thin
from offtake.fitting.settings import SamplerSettings

MAX_STORED = 250_000_000
_failed: list[Any] = []
"""Runs whose threads may still be calling the compiled code, which must stay in memory."""
_STATS = ["diverging", "energy", "logp", "n_steps", "depth", "step_size", "mean_tree_accept"]


class Sampler:
    def __init__(self, builder: Builder) -> None:
        self._model = builder.model
        self._free = [
            variable.name for variable in self._model.free_RVs if variable not in builder.pieces
        ]
        model, self._notes = self._model, list[str]()
        refuse_discrete(model)
        with progress.bar("Compiling"):
            self._graphs = Graphs(model, builder.trusted)
            names = {*self._free, *(variable.name for variable in model.deterministics)}
            self._stored = [v for v in model.unobserved_value_vars if v.name in names]

    def fit(
        self,
        data: xr.Dataset,
        priors: Mapping[str, Prior],
        settings: SamplerSettings,
        label: str = "",
        judged: Sequence[str] | None = None,
    ) -> Run:
        """Sample until the fit is accepted or the retries are spent.

        A retry is longer, and is thinned to the draws first asked for, so that all groups have
        as many. R-hat and ESS are those of the draws kept; divergences are counted over all.
        """
        notes: list[str] = []
        kept, diverged = settings.draws, False
        for attempt in range(settings.retries + 1):
            title = f"Sampling {label}".strip() + (f" (retry {attempt})" if attempt else "")
            posterior, stats = self.sample(data, priors, settings, title, attempt, kept)
            posterior = posterior[list(judged or posterior)]
            found = diagnose(posterior, stats, self._free)
            if found.accepted or attempt == settings.retries:
                break
            # A longer run meets the hard places more often, even if the last one missed them.
            diverged = diverged or found.diverged
            settings = settings.more_careful(diverged)
            notes.append(
                f"Attempt {attempt + 1} was not accepted: {'; '.join(found.failures)}. It was "
                f"run again with {settings.draws} draws a chain, thinned to {kept}, and "
                "target_accept "
                f"{settings.target_accept}."
            )
        return Run(posterior, thin(stats, kept), found, (*self._notes, *notes))

    def sample(
        self,
        data: xr.Dataset,
        priors: Mapping[str, Prior],
        settings: SamplerSettings,
        title: str,
        attempt: int = 0,
        kept: int | None = None,
    ) -> tuple[xr.Dataset, xr.Dataset]:
        """One run of NUTS, unjudged: its draws, thinned to `kept`, and all its statistics."""
        ready = self.bind(data, priors, settings.backend)
        compiled, kept = ready.compiled, kept or settings.draws
        sizes = settings.draws * ready.sizes[0], kept * ready.sizes[1]
        if (size := settings.chains * max(sizes)) > MAX_STORED:
            raise InputError(
                f"[sampler]: the draws would hold {size:,} numbers, over the limit of "
                f"{MAX_STORED:,}. Ask for fewer draws, or fit fewer groups at once."
            )
        seeds = np.random.SeedSequence([settings.seed, attempt]).generate_state(2)

        total = settings.chains * (settings.tune + settings.draws)
        # The chains already fill the cores.
        with progress.bar(title, total) as update, threadpool_limits(1):
            if settings.adaptation == "pooled" and isinstance(ready, Taped):
                trace = _in_two_stages(compiled, settings, seeds, update)
            else:
                trace = _nuts(compiled, settings, seeds[0], update)

        stats = trace.sample_stats.to_dataset()[_STATS].rename(logp="lp")
        values = ready.values(thin(trace.posterior.to_dataset(), kept))
        return labelled(self._model, values, data), stats.drop_attrs()

    def bind(
        self, data: xr.Dataset, priors: Mapping[str, Prior], backend: str = "auto"
    ) -> Taped | Compiled:
        """The model with these data and priors, ready for nutpie."""
        values = shared_values(data, priors)
        for variable in self._model.data_vars:
            if variable.name in values:
                variable.set_value(values[variable.name])
        ready, reason = route(self._graphs, self._stored, backend)
        note = f"PyTensor compiled this model, which is slower, as {reason}."
        self._notes = [note] if reason else []
        return ready


def _nuts(
    compiled: Any,
    settings: SamplerSettings,
    seed: int,
    update: Callable[[int], None],
    done: int = 0,
) -> xr.DataTree:
    running = nutpie.sample(
        compiled,
        chains=settings.chains,
        draws=settings.draws,
        tune=settings.tune,
        target_accept=settings.target_accept,
        adaptation="low_rank" if settings.adaptation == "low_rank" else "diag",
        mindepth=settings.min_depth,
        seed=int(seed),
        save_warmup=False,
        progress_bar=False,
        progress_callback=lambda chains: update(done + sum(c.finished_draws for c in chains)),
        blocking=False,
    )
    return _wait(running, compiled)


def _in_two_stages(
    compiled: Any, settings: SamplerSettings, seeds: Array, update: Callable[[int], None]
) -> xr.DataTree:
    """Two thirds of the tuning are a pilot run, from which all chains learn one metric."""
    third = settings.tune // 3
    brief = {"tune": third, "draws": third, "target_accept": min(settings.target_accept, 0.85)}
    pilot = _nuts(compiled, settings.model_copy(update=brief), seeds[0], update)
    points = pilot.posterior["point"].values.reshape(settings.chains * third, -1)
    metric = Metric.learnt(points, np.array([evaluate(compiled, point)[2] for point in points]))

    def start(seed: int) -> Array:
        return metric.coordinates(points[np.random.default_rng(seed).integers(len(points))])

    rest, done = settings.model_copy(update={"tune": settings.tune - 2 * third}), 2 * len(points)
    trace = _nuts(straightened(compiled, metric, start), rest, seeds[1], update, done)
    trace.posterior["point"].values[:] = metric.points(trace.posterior["point"].values)
    return trace


def _wait(running: Any, compiled: Any) -> xr.DataTree:
    # Left to itself, nutpie answers Ctrl-C by returning the draws so far as if they were all.
    try:
        trace: xr.DataTree = running.wait()
    except KeyboardInterrupt:
        running.cancel()
        raise
    except RuntimeError as error:
        _failed.append(compiled)
        raise SamplingError(str(error).partition("\n")[0]) from error
    return trace
