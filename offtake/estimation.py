"""From a defined assessment to a fit: sample each group, then gather the record."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from datetime import UTC, datetime
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from offtake import progress
from offtake.definition import Definition
from offtake.distributions import Distribution, Prior
from offtake.errors import SamplingError
from offtake.fitting.acceptance import NOT_RUN, Diagnostics
from offtake.fitting.runs import Run, RunStore, join
from offtake.fitting.saved import Fit, assemble
from offtake.models.base import FittedModel, RateModel
from offtake.rates import Given, draw_rates

if TYPE_CHECKING:
    from offtake.fitting.sampler import Sampler

_PRIOR_DRAWS = 1000
_PACKAGES = ["offtake", "pymc", "pytensor", "nutpie", "arviz", "xarray", "numpy", "scipy"]


def estimate(definition: Definition, draft: bool, checkpoints: Path | None = None) -> Fit:
    """Fit an assessment. Finished groups are kept in `checkpoints`, and reused from there."""
    model = definition.model
    if isinstance(model, RateModel):
        rng = np.random.default_rng(definition.sampler.seed)
        count = definition.projection.trajectories
        draws, notes = model.arrange(
            draw_rates(model.rates(), definition.borrowed, count, rng), rng
        )
        draws = draws.expand_dims(chain=[0]).assign_coords(draw=np.arange(count))
        return _record(definition, draft, {"prior": _labelled(draws, definition)}, notes, {}, None)
    assert isinstance(model, FittedModel)
    estimator = _Estimator(definition, model)
    runs = estimator.runs(checkpoints)
    groups, notes = estimator.groups(runs)
    notes += [f"{name}: the sampler stopped: {fault}." for name, fault in estimator.faults.items()]
    diagnostics = {
        name: runs[name].diagnostics if name in runs else NOT_RUN for name in estimator.units
    }
    return _record(definition, draft, groups, notes, diagnostics, model.split_dim())


class _Estimator:
    def __init__(self, definition: Definition, model: FittedModel[Any, Any]) -> None:
        self.model, self.data, self.priors = model, definition.data, definition.priors
        self.definition, self.settings = definition, definition.sampler
        self.identity = [definition.fingerprint(), self.settings.model_dump(), _versions()]
        self.faults: dict[str, str] = {}
        self.dim = model.split_dim()
        self.units = {"": self.data}
        if self.dim:
            names = self.data[self.dim].values
            self.units = {str(name): self.data.sel({self.dim: [name]}) for name in names}

    @cached_property
    def sampler(self) -> "Sampler":
        from offtake.fitting.builder import declare
        from offtake.fitting.sampler import Sampler

        return Sampler(declare(self.model.build, next(iter(self.units.values())), self.priors))

    def runs(self, checkpoints: Path | None) -> dict[str, Run]:
        store = RunStore(checkpoints, json.dumps(self.identity))
        runs = {}
        for name, data in self.units.items():
            if (run := store.get(name)) is None:
                try:
                    run = self.sampler.fit(data, self.priors, self.settings, name)
                except SamplingError as error:
                    self.faults[name] = str(error)
                    continue
                store.put(name, run)
            runs[name] = run
        if not runs:
            raise SamplingError(next(iter(self.faults.values())))
        if self.dim:
            self.data = self.data.sel({self.dim: list(runs)})
        return runs

    def groups(self, runs: Mapping[str, Run]) -> tuple[dict[str, xr.Dataset], list[str]]:
        from offtake.fitting import predictive
        from offtake.fitting.builder import declare

        posterior, stats = join(list(runs.values()), self.dim)
        with progress.bar("Drawing predictions"):
            builder = declare(self.model.build, self.data, self.priors)
            rng = np.random.default_rng(self.settings.seed)
            prior = predictive.prior_draws(builder, _PRIOR_DRAWS, rng)
            derived = self.model.derive(posterior, self.data, rng)
            replicates, discrepancy = predictive.predict(builder, posterior, rng)
            groups = {"discrepancy": discrepancy} if discrepancy else {}
            groups |= {
                "prior_predictive": predictive.predict(builder, prior, rng)[0],
                "posterior_predictive": replicates,
                "log_likelihood": predictive.log_likelihood(builder, posterior),
                "observed_data": self.data[list(builder.observations)],
                "sample_stats": stats,
                "posterior": _labelled(posterior.merge(derived), self.definition),
                "prior": _labelled(prior, self.definition),
            }
        notes = [f"{name}: {n}" if name else n for name, run in runs.items() for n in run.notes]
        notes += self.model.review(groups["posterior"], self.data)
        accepted = all(run.diagnostics.accepted for run in runs.values())
        variants = self.model.variants(self.data, self.priors)
        if self.settings.sensitivity and accepted and variants:
            from offtake.fitting.sensitivity import refit_variants

            groups["sensitivity"] = refit_variants(
                self.sampler, variants, self.model.headline, self.settings, posterior, self.data
            )
        return groups, notes


def _labelled(draws: xr.Dataset, definition: Definition) -> xr.Dataset:
    """Name what is reported, and blank it where it does not exist."""
    draws = draws.copy()
    for name, parameter in _parameters(definition).items():
        if name in draws:
            draws[name].attrs = {"long_name": parameter.meaning}
    for name, quantity in definition.model.quantities.items():
        if name in draws:
            if quantity.where:
                draws[name] = draws[name].where(definition.data[quantity.where] > 0)
            draws[name].attrs = quantity.attrs
    return draws


def _parameters(definition: Definition) -> Mapping[str, Prior | Given]:
    model = definition.model
    return model.rates() if isinstance(model, RateModel) else definition.priors


def _versions() -> dict[str, str]:
    return {name: version(name) for name in _PACKAGES}


def _record(
    definition: Definition,
    draft: bool,
    groups: Mapping[str, xr.Dataset],
    notes: list[str],
    diagnostics: Mapping[str, Diagnostics],
    split_dim: str | None,
) -> Fit:
    tables = {}
    for name, frame in definition.tables.items():
        text = dict.fromkeys(frame.select_dtypes(exclude="number"), "")
        columns = frame.fillna(text).astype(dict.fromkeys(text, object)).items()
        tables[f"table_{name}"] = xr.Dataset({c: ("row", cells.to_numpy()) for c, cells in columns})
    priors = definition.priors
    plain = {
        "model": definition.name,
        "created": datetime.now(UTC).isoformat(timespec="microseconds"),
        "seed": definition.sampler.seed,
        "draft": int(draft),
        "fingerprint": definition.fingerprint(),
        "split_dim": split_dim or "",
    }
    return assemble(
        {**groups, "constant_data": definition.data, **tables},
        plain,
        assessment=definition.stated(),
        priors={name: [str(p), p.meaning] for name, p in _parameters(definition).items()},
        estimated=[name for name, p in priors.items() if isinstance(p.value, Distribution)],
        data_hashes=definition.data_hashes(),
        versions=_versions(),
        diagnostics={name: asdict(found) for name, found in diagnostics.items()},
        notes=[*definition.notes, *notes],
    )
