"""The covariates and the trend, standardised."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from offtake.common.arrays import Array
from offtake.common.errors import refuse, suggest
from offtake.common.names import folded
from offtake.common.words import listed, spans
from offtake.models.integrated.data.cells import Frame
from offtake.models.integrated.data.tables import COVARIATES
from offtake.models.integrated.declare.declaration import GRID, Declaration
from offtake.tables import Table


def standardised(
    table: Table | None, declared: Declaration, frame: Frame, data: xr.Dataset, notes: list[str]
) -> xr.Dataset:
    """The trend and each covariate, with a mean of 0 and an sd of 1 over the years with data."""
    names = declared.rates.covariates
    refuse(_unknown_names(table, declared))
    values = np.full((1 + len(names), len(frame.years), len(frame.regions)), np.nan)
    for at, region in enumerate(frame.regions):
        reached, used = (data[key].values[:, at] > 0 for key in ("is_reached", "has_data"))
        own = pd.DataFrame({"trend": frame.years}, frame.years)
        if table and names:
            rows = table.frame
            if table.has("region"):
                rows = rows[rows["region"].map(folded) == folded(region)]
            own = own.join(rows.set_index("year")[names])
            notes += _gaps(table, own[names][used], region)
        scores = (own - own[used].mean()) / own[used].std()
        values[:, :, at] = scores.fillna(0).to_numpy(float).T * reached
    labels = np.array(["trend", *names], object)
    return xr.Dataset({"standardised": (("number", *GRID), values)}, {"number": labels})


def _unknown_names(table: Table | None, declared: Declaration) -> Iterator[str]:
    known = [*declared.rates.factors, "trend", "density"]
    for name in declared.rates.covariates:
        if not (table and table.has(name)):
            users = [rate.name for rate in declared.rates.simple.values() if name in rate.names]
            yield (
                f"[settings.rates] {listed(users)}: '{name}' is no class factor, set or rate, nor "
                f"a column of [data.{COVARIATES}]. {suggest(name, known)}"
            )


def _gaps(table: Table, values: pd.DataFrame, region: str) -> list[str]:
    place = f"{table.place}, {region}" if region else table.place
    refuse(
        f"{place}: '{name}' is constant or absent in {spans(values.index)}. Check its years."
        for name in values
        if not values[name].std() > 0
    )
    years: Array = values.index.to_numpy()
    return [
        f"{place}: '{name}' is missing in {spans(years[values[name].isna()])}, and is taken "
        "at its mean."
        for name in values
        if values[name].isna().any()
    ]
