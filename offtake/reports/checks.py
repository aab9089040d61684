"""The sampler's and the model's checks, as figures from ArviZ."""

import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import arviz_plots as plots
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from offtake.common.arrays import INTERVAL
from offtake.fitting.series import yearly_series
from offtake.reports import content
from offtake.reports.content import Chart, Panel
from offtake.reports.draw import WIDTH, arrange, legend_below
from offtake.storage.files import slug
from offtake.storage.fit import Fit, group_of, record

_MOST_PANELS = 12


_CAPTIONS = {
    "ranks": "Ranks of thinned draws, one line for each chain. Chains that agree wander about "
    "zero, and black dots mark where one strays.",
    "energy": "The sampler's energy. The two curves should overlap, and each chain's BFMI should "
    "be above the line.",
    "prior and posterior": "Each parameter before the data (prior) and after (posterior). Where "
    "the two are alike, the estimate is an assumption and not a finding.",
}


def sampler_figures(fit: Fit, group: str) -> Iterator[tuple[str, str, Callable[[], Figure]]]:
    """The name, caption and maker of each figure that checks one run of the sampler."""
    parts, estimated = group_of(fit, group), record(fit, "estimated")
    shown = {
        name: _scalars(parts[name], [each for each in estimated if each in parts[name]])
        for name in ("posterior", "prior")
        if name in parts
    }
    stats = parts["sample_stats"]
    has_energy = "energy" in stats and "diverging" in stats
    tree = xr.DataTree.from_dict(
        shown | ({"sample_stats": stats[["energy", "diverging"]]} if has_energy else {})
    )
    possible = {
        "ranks": bool(shown["posterior"]),
        "energy": has_energy,
        "prior and posterior": bool(shown["posterior"])
        and set(shown.get("prior", ())) == set(shown["posterior"]),
    }
    for name, caption in _CAPTIONS.items():
        if possible[name]:
            prefix = f"{group}: " if group else ""
            yield (
                slug(f"{group} check {name}"),
                prefix + caption,
                partial(_arviz_figure, name, tree),
            )


def _arviz_figure(name: str, tree: xr.DataTree) -> Figure:
    posterior = tree["posterior"].to_dataset()
    columns = min(len(posterior), 5 if len(posterior) in (9, 10) else 4) or 1
    height = 2.8 if name == "energy" else 0.4 + 1.9 * math.ceil(len(posterior) / columns)
    options: dict[str, Any] = {
        "backend": "matplotlib",
        "figure_kwargs": {"figsize": (WIDTH, height), "layout": "none"},
    }
    with (
        warnings.catch_warnings(),
        np.errstate(all="ignore"),
    ):
        warnings.simplefilter("ignore")
        if name == "energy":
            drawn = plots.plot_energy(tree, **options)
        elif name == "ranks":
            drawn = plots.plot_rank(tree, thin=True, col_wrap=columns, **options)
        else:
            drawn = _zoomed(
                plots.plot_prior_posterior(tree, col_wrap=columns, **options), posterior
            )
    figure: Figure = drawn.viz["figure"].item()
    plt.close(figure)
    for legend in list(figure.legends):
        # ArviZ puts it in the corner that the stamp needs.
        legend.remove()
        legend_below(figure, legend.legend_handles, [text.get_text() for text in legend.texts])
    arrange(figure, *figure.axes[0].get_gridspec().get_geometry(), size=7.5)  # type: ignore[union-attr]
    return figure


def _scalars(draws: xr.Dataset, names: list[str]) -> xr.Dataset:
    """Elements of the estimated parameters as variables of their own, taking each in turn."""
    elements = []
    for name in names:
        values = draws[name].transpose(..., "chain", "draw")
        for turn, at in zip(range(_MOST_PANELS), np.ndindex(values.shape[:-2]), strict=False):
            labels = [str(values[dim].values[i]) for dim, i in zip(values.dims, at, strict=False)]
            title = "\n".join(filter(None, [name, ", ".join(labels).replace("/", "∕")]))
            if values[at].count():
                elements.append((turn, title, values[at].reset_coords(drop=True)))
    chosen = sorted(elements, key=lambda element: element[0])[:_MOST_PANELS]
    return xr.Dataset({title: values for _, title, values in chosen})


def _zoomed(collection: Any, posterior: xr.Dataset) -> Any:
    """A wide prior would squeeze its posterior into a line, so show only the part near it."""
    for name in posterior:
        axes = collection.viz["plot"][name].item()
        low, high = np.quantile(posterior[name], [0.001, 0.999])
        left, right = axes.get_xlim()
        axes.set_xlim(max(left, low - 1.5 * (high - low)), min(right, high + 1.5 * (high - low)))
        axes.locator_params(axis="x", nbins=4)
    return collection


def predictive_chart(fit: Fit, group: str) -> Chart | None:
    """Each yearly data stream against the replicates that the fitted model draws of it."""
    panels, inside, total = [], 0, 0
    for label, stream, replicates in yearly_series(group_of(fit, group)):
        panels.append(_stream_panel(stream, replicates, label))
        low, *_, high = np.array(panels[-1].layers[0].y)
        inside += int(((stream >= low) & (stream <= high)).sum())
        total += int(stream.count())
    caption = (
        f"The data against what the fitted model predicts for them. {inside} of {total} values "
        f"lie inside their {INTERVAL:.0%} intervals."
    )
    name = slug(f"{group} check predictive fit")
    caption = f"{group}: {caption}" if group else caption
    return (
        Chart(name, caption, panels[: 3 * _MOST_PANELS], 2 if len(panels) < 5 else 3)
        if panels
        else None
    )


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
