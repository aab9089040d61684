"""Save a tiny fit of each example in the present format, for every later release to open.

Run it once for a new format. The files of a released format are never written again.
"""

import json
from pathlib import Path

import offtake
from offtake.draws.migrations import FORMAT_VERSION
from offtake.workflow import examples
from offtake.workflow.definition import define, read_toml

FOLDER = Path(__file__).parent.parent / "tests" / "saved" / f"format-{FORMAT_VERSION}"
FEWER = {
    "ptarmigan": ("monitoring", "region", ["East", "West"]),
    "eider": ("histories", "group", ["Vlieland", "Stavns Fjord"]),
}


def tiny(name: str) -> offtake.Fit:
    given = read_toml(examples.FOLDER / name / "assessment.toml")
    tables = offtake.check(name).tables
    if name in FEWER:
        table, column, kept = FEWER[name]
        tables[table] = tables[table][tables[table][column].isin(kept)]
    if given["model"] == "integrated":
        # Marks are now histories, whose first year the settings must state.
        given["settings"] = define(name).stated()["settings"]
    given |= {"data": {}, "sampler": {"chains": 2, "draws": 20}}
    given["projection"] = given.get("projection", {}) | {"trajectories": 40}
    data = {key: frame.dropna(axis=1, how="all") for key, frame in tables.items()}
    tree = offtake.fit(given, data=data, quick=True).tree
    return offtake.Fit(
        tree.map_over_datasets(lambda group: group.isel(draw=slice(4), missing_dims="ignore"))
    )


def main() -> None:
    FOLDER.mkdir(parents=True)
    contents = {}
    for name in offtake.examples():
        fit = tiny(name)
        fit.save(FOLDER / f"{name}.nc")
        contents[name] = {
            "groups": sorted(fit.tree.children),
            "sum_of_means": fit.estimates["mean"].sum(),
            "metrics": sorted(
                {"p_unsustainable", "p_crash", "growth_rate"}
                & {*offtake.project(fit).scenarios["metric"]}
            ),
        }
    (FOLDER / "contents.json").write_text(json.dumps(contents, indent=1) + "\n")


if __name__ == "__main__":
    main()
