"""JAGS's own draws of the East, projected by from_jags.py, beside those of our model."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import offtake

import peers

_MOST_ERRORS = 3.5


def main(folder: Path) -> int:
    peers.seasonal(keep=folder)
    ours = offtake.fit("ptarmigan")
    typical = float(ours.data["typical_spring"].sel(region="East"))
    script = Path(__file__).with_name("from_jags.py")
    subprocess.run([sys.executable, script, folder, folder / "out", str(typical)], check=True)
    theirs = pd.read_csv(folder / "out" / "tables" / "scenarios.csv")
    own = offtake.project(ours, [offtake.FixedRate(rate=0.2)]).scenarios.query("group == 'East'")
    gaps = []
    for policy in ("No harvest", "Rate of 20%"):
        wanted = f"scenario == '{policy}' and metric == 'p_decline'"
        first, second = (table.query(wanted).iloc[0] for table in (own, theirs))
        gaps.append(abs(first["value"] - second["value"]) / np.hypot(first.mc_se, second.mc_se))
        print(f"{policy}: P(λ<1) {first['value']:.3f}, JAGS {second['value']:.3f}", end="")
        print(f", {gaps[-1]:.1f} Monte Carlo errors apart")
    return int(max(gaps) > _MOST_ERRORS)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        raise SystemExit(main(Path(name)))
