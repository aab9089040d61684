"""One compiled model, sampled with NUTS for as many data sets as share its shape."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from threadpoolctl import threadpool_limits

from offtake import progress
from offtake.distributions import Prior
from offtake.errors import SamplingError
from offtake.fitting.acceptance import diagnose
from offtake.fitting.builder import Builder, shared_values
from offtake.fitting.runs import Run, thin
from offtake.fitting.settings import SamplerSettings

_STATS = ["diverging", "energy", "logp", "n_steps", "depth", "step_size", "mean_tree_accept"]


class Sampler:
    def __init__(self, builder: Builder) -> None:
        self._model = builder.model
        self._free = [variable.name for variable in self._model.free_RVs]
        with progress.bar("Compiling"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*could not link to a BLAS")
            self._compiled = nutpie.compile_pymc_model(self._model)

    def fit(
        self,
        data: xr.Dataset,
        priors: Mapping[str, Prior],
        settings: SamplerSettings,
        label: str = "",
    ) -> Run:
        """Sample until the fit is accepted or the retries are spent.

        A retry is longer, and is thinned to the draws first asked for, so that all groups have
        as many. R-hat and ESS are those of the draws kept; divergences are counted over all.
        """
        notes: list[str] = []
        kept = settings.draws
        for attempt in range(settings.retries + 1):
            title = f"Sampling {label}".strip() + (f" (retry {attempt})" if attempt else "")
            posterior, stats = self.sample(data, priors, settings, title, attempt)
            posterior, kept_stats = thin(posterior, stats, kept)
            found = diagnose(posterior, stats, self._free)
            if found.accepted or attempt == settings.retries:
                break
            settings = settings.more_careful(found.diverged)
            notes.append(
                f"Attempt {attempt + 1} was not accepted: {'; '.join(found.failures)}. It was "
                f"run again with {settings.draws} draws a chain, thinned to {kept}, and "
                "target_accept "
                f"{settings.target_accept}."
            )
        return Run(posterior, kept_stats, found, tuple(notes))

    def sample(
        self,
        data: xr.Dataset,
        priors: Mapping[str, Prior],
        settings: SamplerSettings,
        title: str,
        attempt: int = 0,
    ) -> tuple[xr.Dataset, xr.Dataset]:
        """One run of NUTS, unjudged: its draws and its statistics."""
        values = shared_values(data, priors)
        # Starting points come from the PyMC model, and gradients from nutpie's copy of the data.
        for variable in self._model.data_vars:
            variable.set_value(values[variable.name])
        used = {v.name: values[v.name] for v in self._compiled.shared_var_keys if v.name in values}
        seed = np.random.SeedSequence([settings.seed, attempt]).generate_state(1)[0]

        total = settings.chains * (settings.tune + settings.draws)
        # The chains already fill the cores.
        with progress.bar(title, total) as update, threadpool_limits(1):
            running = nutpie.sample(
                self._compiled.with_data(**used),
                chains=settings.chains,
                draws=settings.draws,
                tune=settings.tune,
                target_accept=settings.target_accept,
                adaptation=settings.adaptation,
                seed=int(seed),
                save_warmup=False,
                progress_bar=False,
                progress_callback=lambda chains: update(sum(c.finished_draws for c in chains)),
                blocking=False,
            )
            trace = _wait(running)

        posterior = trace.posterior.to_dataset()
        posterior = posterior[[name for name in posterior if name in self._model.named_vars]]
        labels = {dim: data[dim].values for dim in data.dims if dim in posterior.dims}
        stats = trace.sample_stats.to_dataset()[_STATS].rename(logp="lp")
        return posterior.assign_coords(labels).drop_attrs(), stats.drop_attrs()


def _wait(running: Any) -> xr.DataTree:
    # Left to itself, nutpie answers Ctrl-C by returning the draws so far as if they were all.
    try:
        trace: xr.DataTree = running.wait()
    except KeyboardInterrupt:
        running.cancel()
        raise
    except RuntimeError as error:
        raise SamplingError(str(error).partition("\n")[0]) from error
    return trace
