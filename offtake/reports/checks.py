"""The sampler's and the model's checks, as figures. Groups that were fitted apart share each."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from offtake.common.arrays import INTERVAL, LOWER, UPPER, Array
from offtake.common.files import slug
from offtake.common.words import listed
from offtake.draws.fit import Fit, group_of, record
from offtake.draws.series import yearly_series
from offtake.reports import appendix, content
from offtake.reports.content import Chart, Layer, Panel, Topic

_MOST_PANELS, _MOST_GROUPS = 12, 24
_BINS = 25

type Parts = dict[str, xr.Dataset]


def topics(fit: Fit) -> list[Topic]:
    parameters = appendix.parameters_topic(fit)
    topics = [parameters] if parameters.grids else []
    if not fit.diagnostics:
        return topics
    sampler = Topic("The sampler", [], [appendix.diagnostics_grid(fit)], sampler_charts(fit))
    return [*topics, *fit_topics(fit), sampler]


def _runs(fit: Fit) -> dict[str, Parts]:
    return {name: group_of(fit, name) for name, found in fit.diagnostics.items() if found.draws}


def _scalars(draws: xr.Dataset, names: list[str]) -> dict[str, Array]:
    """Elements of the estimated parameters, taking each in turn: (chains, draws)."""
    elements = []
    for name in (name for name in names if name in draws):
        values = draws[name].transpose(..., "chain", "draw")
        for turn, at in zip(range(_MOST_PANELS), np.ndindex(values.shape[:-2]), strict=False):
            labels = [str(values[dim].values[i]) for dim, i in zip(values.dims, at, strict=False)]
            if np.isfinite(values.values[at]).any():
                elements.append(
                    (turn, " ".join([name, ", ".join(labels)]).strip(), values.values[at])
                )
    chosen = sorted(elements, key=lambda element: element[0])[:_MOST_PANELS]
    return {title: values for _, title, values in chosen}


def sampler_charts(fit: Fit) -> list[Chart]:
    runs, estimated = dict(list(_runs(fit).items())[:_MOST_GROUPS]), record(fit, "estimated")
    ranks, energies = [], []
    for group, parts in runs.items():
        own = [_ranks(*each) for each in _scalars(parts["posterior"], estimated).items()]
        if len(runs) > 1 and own:
            worst = max(own, key=lambda panel: max(np.abs(each.y).max() for each in panel.layers))
            own = [replace(worst, title=f"{group}: {worst.title}")]
        ranks += own
        if "energy" in parts["sample_stats"]:
            energies.append(_energy(group, parts["sample_stats"]["energy"]))
    captions = {
        "ranks": "Each chain's share of the draws below a rank, less an even share"
        + (", for the parameter whose chains differ most in each region" if len(runs) > 1 else "")
        + ". Chains that agree wander about zero, and one that strays lies far from the rest.",
        "energy": "The sampler's energy, and its change from one draw to the next. If the changes "
        "are much the narrower, the sampler is slow to reach the tails.",
    }
    charts = [
        Chart("check-ranks", captions["ranks"], ranks, 3, share_y=True, row_height=1.9),
        Chart("check-energy", captions["energy"], energies, 3, row_height=1.9),
    ]
    return [chart for chart in charts if chart.panels]


def _ranks(title: str, draws: Array) -> Panel:
    shares = np.linspace(0, 1, 2 * _BINS + 1)[1:]
    below = (draws[:, :, None] <= np.nanquantile(draws, shares)).mean(axis=1)
    layers = [
        content.line([0, *shares], [0, *gap], colour=chain)
        for chain, gap in enumerate(below - below.mean(axis=0))
    ]
    return Panel("Share less even", layers, "Rank", title, "free", x_percent=True)


def _density(values: Array, low: float, high: float, label: str, colour: int) -> Layer:
    counts, edges = np.histogram(values, _BINS, (low, high))
    heights = counts / values.size / np.diff(edges)
    return content.line((edges[1:] + edges[:-1]) / 2, heights, label, colour, step=True)


def _energy(group: str, energy: xr.DataArray) -> Panel:
    values = energy.transpose("chain", "draw").values
    values = np.nan_to_num(values - values.mean(axis=1, keepdims=True))
    ends = -4 * values.std() - 1e-9, 4 * values.std() + 1e-9
    layers = [_density(values, *ends, "Energy", 0), _density(np.diff(values), *ends, "Change", 1)]
    return Panel("Density", layers, "Energy, less its mean", group)


def fit_topics(fit: Fit) -> Iterator[Topic]:
    runs = _runs(fit)
    if chart := _prior_and_posterior(runs, record(fit, "estimated")):
        yield Topic("Priors against posteriors", charts=[chart])
    if len(runs) > 1:
        chart = _percentiles(runs)
    else:
        chart = next((_predictive(group, parts) for group, parts in runs.items()), None)
    if chart:
        yield Topic("The data against the model", charts=[chart])


def _prior_and_posterior(runs: dict[str, Parts], estimated: list[str]) -> Chart | None:
    both: dict[str, dict[str, tuple[Array, Array]]] = {}
    for group, parts in list(runs.items())[:_MOST_GROUPS]:
        before = _scalars(parts.get("prior", xr.Dataset()), estimated)
        for title, after in _scalars(parts["posterior"], estimated).items():
            if title in before:
                both.setdefault(title, {})[group] = before[title], after
    caption = (
        "Each parameter before the data (prior) and after (posterior). Where the two are alike, "
        "the estimate is an assumption and not a finding."
    )
    if len(runs) == 1:
        panels = [_densities(title, *each) for title, own in both.items() for each in own.values()]
    else:
        panels = [_intervals(title, own, list(runs)) for title, own in both.items()]
        keys = "; ".join(f"{at}, {group}" for at, group in enumerate(runs, start=1))
        caption += f" Points are medians, with {INTERVAL:.0%} intervals. Regions: {keys}."
    name = "check-prior-and-posterior"
    return Chart(name, caption, panels, 3, row_height=1.9) if panels else None


def _densities(title: str, before: Array, after: Array) -> Panel:
    # A wide prior would squeeze its posterior into a line, so only the part near it is shown.
    low, high = np.nanquantile(after, [0.001, 0.999])
    margin = high - low + 1e-9 * (1 + abs(high))
    ends = (
        max(low - margin, min(low, np.nanmin(before))),
        min(high + margin, max(high, np.nanmax(before))),
    )
    layers = [_density(before, *ends, "Prior", 6), _density(after, *ends, "Posterior", 0)]
    return Panel("Density", layers, "", title)


def _intervals(title: str, own: dict[str, tuple[Array, Array]], groups: list[str]) -> Panel:
    places, layers = np.array([1 + groups.index(group) for group in own]), []
    for side, (label, colour) in enumerate({"Prior": 6, "Posterior": 0}.items()):
        ends = np.array([np.nanquantile(each[side], [0.5, LOWER, UPPER]) for each in own.values()])
        layers.append(
            content.points(places + 0.24 * side - 0.12, *ends.T, label=label, colour=colour)
        )
    return Panel("", layers, "Region", title, "free")


def _predictive(group: str, parts: Parts) -> Chart | None:
    """Each yearly data stream against the replicates that the fitted model draws of it."""
    panels, inside, total = [], 0, 0
    for label, stream, replicates in yearly_series(parts):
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


def _percentiles(runs: dict[str, Parts]) -> Chart | None:
    """The same for several groups at once: where each value lies among its replicates."""
    layers: dict[str, list[Layer]] = {}
    counts = []
    for colour, (group, parts) in enumerate(runs.items()):
        inside = total = 0
        for label, stream, replicates in yearly_series(parts):
            seen, drawn = stream.values, replicates.transpose(..., "year").values
            below = ((drawn < seen) + (drawn == seen) / 2).mean(axis=(0, 1))
            below[np.isnan(seen)] = np.nan
            title = ", ".join(filter(None, [stream.attrs["long_name"], label]))
            dots = content.points(stream["year"], below, label=group, colour=colour)
            layers.setdefault(title, [content.level(LOWER), content.level(UPPER)]).append(dots)
            inside += int(((below >= LOWER) & (below <= UPPER)).sum())
            total += int(stream.count())
        counts.append(f"{group} {inside} of {total}")
    caption = (
        "Where each value lies among those that the fitted model predicts for it. A run of high "
        f"or low ones is a sign of misfit. Inside their {INTERVAL:.0%} intervals: {listed(counts)}."
    )
    panels = [Panel("Percentile", own, title=t, y_scale="percent") for t, own in layers.items()]
    return Chart("check-predictive-fit", caption, panels[: 3 * _MOST_PANELS]) if panels else None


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
