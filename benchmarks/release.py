"""The README's job and its tests, whole process, beside those of the last release."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parent.parent
RELEASE = "b53d129"
_TURNS = 3


def job(source: Path, out: Path) -> tuple[float, float]:
    """Its seconds, and the megabytes that it writes."""
    line = [sys.executable, "-m", "offtake", "run", "ptarmigan", "--out", str(out), "--force"]
    began, environment = time.perf_counter(), os.environ | {"PYTHONPATH": str(source)}
    subprocess.run(line, check=True, capture_output=True, cwd=source, env=environment)
    seconds = time.perf_counter() - began
    return seconds, sum(path.stat().st_size for path in out.rglob("*") if path.is_file()) / 1e6


def sources(folder: Path) -> dict[str, Path]:
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "release", filter="data")
    return {"release": folder / "release", "now": ROOT}


def tests() -> None:
    """Each starts with empty caches, as in a fresh clone."""
    seconds = {}
    with tempfile.TemporaryDirectory() as name:
        for who, source in sources(Path(name)).items():
            caches = f"{name}/{who}-caches"
            given = dict.fromkeys(["NUMBA_CACHE_DIR", "MPLCONFIGDIR"], caches)
            given |= {"PYTENSOR_FLAGS": f"base_compiledir={caches}", "PYTHONPATH": str(source)}
            began, line = time.perf_counter(), [sys.executable, "-m", "pytest", "-n", "2", "-q"]
            subprocess.run(line, check=True, cwd=source, env=os.environ | given)
            seconds[who] = time.perf_counter() - began
    then, now = seconds.values()
    print(f"The README's tests: {now:.0f} s against {then:.0f} s at {RELEASE}: {now / then:.2f}")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        both = sources(folder)
        # They take turns, so that a busy spell falls on both.
        turns = [
            [job(source, folder / f"{who}-results") for who, source in both.items()]
            for _ in range(_TURNS)
        ]
    (then, was), (now, size) = (min(each) for each in zip(*turns, strict=True))
    print(f"offtake run ptarmigan: {now:.1f} s against {then:.1f} s at {RELEASE}: {now / then:.2f}")
    print(f"  its results: {size:.1f} MB, against {was:.1f} MB")
