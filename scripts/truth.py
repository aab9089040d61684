"""Write an example's true values, keyed as `tables/estimates.csv` is."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd


def write_truth(
    folder: Path, constants: Mapping[str, Mapping[str, float]], yearly: Mapping[str, pd.DataFrame]
) -> None:
    """Both are by group. A yearly frame has a row for each year and a column for each quantity."""
    rows = [(name, group, None, v) for group, each in constants.items() for name, v in each.items()]
    rows += [
        (name, group, year, value)
        for group, frame in yearly.items()
        for name in frame
        for year, value in frame[name].dropna().items()
    ]
    truth = pd.DataFrame(rows, columns=["quantity", "group", "year", "value"])
    truth.astype({"year": "Int64"}).to_csv(
        folder / "simulated_truth.csv", index=False, float_format="%.6g"
    )
