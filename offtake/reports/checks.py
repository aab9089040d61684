"""The sampler's and the model's checks, as figures from ArviZ."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from offtake.arrays import INTERVAL, LOWER, UPPER
from offtake.files import slug
from offtake.fitting.saved import Fit, record
from offtake.reports import content
from offtake.reports.content import Chart, Panel
from offtake.reports.draw import WIDTH

_MOST_PANELS = 12


def group_of(fit: Fit, group: str) -> dict[str, xr.Dataset]:
    """The groups of the file, cut down to one separately fitted region."""
    dim = fit.tree.attrs["split_dim"]
    chosen = {}
    for name, node in fit.tree.children.items():
        data = node.to_dataset()
        chosen[name] = data.sel({dim: group}, drop=True) if dim in data.dims else data
    return chosen


def sampler_figures(fit: Fit, group: str) -> Iterator[tuple[str, str, Figure]]:
    """The name, caption and figure of each check of one run of the sampler."""
    import arviz_plots as plots
    import matplotlib.pyplot as plt

    parts = group_of(fit, group)
    posterior = _scalars(parts["posterior"], record(fit, "estimated"))
    names = [str(name) for name in posterior][:_MOST_PANELS]
    prior = _scalars(parts["prior"], record(fit, "estimated"))[names]
    tree = xr.DataTree.from_dict(
        {"posterior": posterior[names], "prior": prior, "sample_stats": parts["sample_stats"]}
    )
    columns = min(len(names), 4) or 1
    size = {
        "figsize": (WIDTH, 0.4 + 2.1 * math.ceil(len(names) / columns)),
        "layout": "constrained",
    }
    panels: dict[str, Any] = {"backend": "matplotlib", "col_wrap": columns, "figure_kwargs": size}
    wide = {"figsize": (WIDTH, 2.8), "layout": "constrained"}
    checks = {
        "ranks": (
            "Ranks of thinned draws, one line for each chain. Chains that agree wander about "
            "zero, and black dots mark where one strays.",
            lambda: plots.plot_rank(tree, thin=True, **panels),
        ),
        "energy": (
            "The sampler's energy. The two curves should overlap, and each chain's BFMI should "
            "be above the line.",
            lambda: plots.plot_energy(tree, backend="matplotlib", figure_kwargs=wide),
        ),
        "prior and posterior": (
            "Each parameter before the data (prior) and after (posterior). Where the two are "
            "alike, the estimate is an assumption and not a finding.",
            lambda: _zoomed(plots.plot_prior_posterior(tree, **panels), posterior, names),
        ),
    }
    for name, (caption, plot) in checks.items():
        if not names and name != "energy":
            continue
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            figure = plot().viz["figure"].item()
        plt.close(figure)
        yield slug(f"{group} check {name}"), f"{group}: {caption}" if group else caption, figure


def _scalars(draws: xr.Dataset, names: list[str]) -> xr.Dataset:
    """Each element of the estimated parameters, as a variable of its own."""
    flat = {}
    for name in names:
        values = draws[name].transpose(..., "chain", "draw")
        for at in np.ndindex(values.shape[:-2]):
            labels = [str(values[dim].values[i]) for dim, i in zip(values.dims, at, strict=False)]
            title = "\n".join(filter(None, [name, ", ".join(labels).replace("/", "∕")]))
            flat[title] = values[at].reset_coords(drop=True)
    return xr.Dataset(flat)


def _zoomed(collection: Any, posterior: xr.Dataset, names: list[str]) -> Any:
    """A wide prior would squeeze its posterior into a line, so show only the part near it."""
    for name in names:
        axes = collection.viz["plot"][name].item()
        low, high = np.quantile(posterior[name], [0.001, 0.999])
        left, right = axes.get_xlim()
        axes.set_xlim(max(left, low - 1.5 * (high - low)), min(right, high + 1.5 * (high - low)))
        axes.locator_params(axis="x", nbins=4)
    return collection


def predictive_chart(fit: Fit, group: str) -> Chart | None:
    """Each yearly data stream against the replicates that the fitted model draws of it."""
    parts = group_of(fit, group)
    panels, inside, total = [], 0, 0
    for name, stream in parts["observed_data"].data_vars.items():
        replicates = parts["posterior_predictive"][name].where(stream.notnull())
        low, high = np.quantile(replicates, [LOWER, UPPER], axis=(0, 1))
        inside += int(((stream >= low) & (stream <= high)).sum())
        total += int(stream.count())
        if sample := stream.attrs.get("out_of"):
            size, labels = parts["constant_data"][sample], stream.attrs | {"units": "share"}
            stream, replicates = (stream / size).assign_attrs(labels), replicates / size
        if stream.ndim > 2 or "year" not in stream.dims:
            continue
        other = next((dim for dim in stream.dims if dim != "year"), None)
        for label in stream[other].values if other else [""]:
            at = {other: label} if other else {}
            if stream.sel(at).count():
                panels.append(_stream_panel(stream.sel(at), replicates.sel(at), str(label)))
    caption = (
        f"The data against what the fitted model predicts for them. {inside} of {total} values "
        f"lie inside their {INTERVAL:.0%} intervals."
    )
    name = slug(f"{group} check predictive fit")
    caption = f"{group}: {caption}" if group else caption
    return Chart(name, caption, panels, 2 if len(panels) < 5 else 3) if panels else None


def _stream_panel(stream: xr.DataArray, replicates: xr.DataArray, title: str) -> Panel:
    band = content.draws_band(replicates, "Predicted")
    low, _, middle, _, high = band.y
    # Values with no neighbours would leave no band to see.
    seen = stream.notnull().values
    alone = seen & ~np.r_[False, seen[:-1]] & ~np.r_[seen[1:], False]
    bars = [np.array(row)[alone] for row in (middle, low, high)]
    layers = [
        band,
        content.points(np.array(band.x)[alone], *bars, colour=0),
        content.observed(stream),
    ]
    spread = float(stream.max() / stream.min()) if stream.min() > 0 else 1
    label = f"{stream.attrs['long_name']} ({stream.attrs['units']})"
    return Panel(label, layers, title=title, y_scale="log" if spread > 30 else "from_zero")
