"""The declared model: the elk beside JAGS."""

import os
import re
import time
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

from offtake.fitting.builder import declare
from offtake.fitting.sampler import Sampler
from offtake.workflow.definition import define

import jags
import peers

PAGE = Path(__file__).parent.parent / "docs" / "declarations.md"
RATES = ["hunting", "survival", "reporting", "recruitment"]


def elk() -> peers.Pair:
    folder = Path(os.environ["OFFTAKE_REAL_DATA"]) / "integrated" / "elk"
    given = tomllib.loads(re.findall(r"```toml\n# elk\n(.*?)```", PAGE.read_text("utf-8"), re.S)[0])
    tables = {name: pd.read_csv(folder / each["file"]) for name, each in given["data"].items()}
    defined = define(given, tables)
    cores, began = time.process_time(), time.perf_counter()
    sampler = Sampler(declare(defined.model.build, defined.data, defined.priors))
    draws = sampler.sample(defined.data, defined.priors, defined.sampler, "")[0]
    seconds = time.perf_counter() - began, time.process_time() - cores
    draws = draws.assign(total=draws["opening_numbers"].sum("class"))[[*RATES, "total"]]
    ours = jags.Chains(draws.squeeze().isel(year=slice(6)), *seconds)

    first, collars = (
        [each["alpha"] for each in given["settings"]["initial"].values()],
        tables["collars"],
    )
    data = {"ages": len(first), "years": len(collars), "first": first}
    data |= {"reported": tables["bag"].sort_values(["year", "age"])["reported"]}
    data |= {name: tables["reporting"][name] for name in ("registered", "surveyed_kills")}
    data |= {name: collars[name] for name in ("hunted", "survived")}
    data["collared"] = collars.drop(columns="year").sum(axis=1)
    start = {"N": np.tile(np.round(first) + 10, len(collars))}
    return peers.Pair(ours, jags.run("elk.jags", data, start, [*RATES, "total"], 3000, 1000, 30))
