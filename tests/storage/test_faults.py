import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr

import offtake
from offtake.fitting.executors import execute
from offtake.fitting.sampler import Sampler
from offtake.outputs.folder import Folder
from offtake.workflow import estimation

from support import brief_example, command, example, example_table

MONITORING = example_table("ptarmigan", "simulated_monitoring.csv")


@pytest.mark.long(study="interruptions")
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_run_resumes(tmp_path, monkeypatch, stop):
    offtake.init(tmp_path, "ptarmigan")
    out = tmp_path / "out"
    line = [sys.executable, "-m", "offtake", "fit", tmp_path, "--out", out, "--quick"]
    # A shell that runs tests in the background would otherwise have the child ignore Ctrl-C.
    with subprocess.Popen(
        line, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as running:
        while not list(out.glob(".offtake/finished/*.npz")):
            assert running.poll() is None
            time.sleep(0.02)
        running.send_signal(stop)
    finished = len(list(out.glob(".offtake/finished/*.npz")))
    assert not (out / "fit.nc").exists()

    sampled = []
    monkeypatch.setattr(estimation, "execute", lambda *x: sampled.extend(x[0]) or execute(*x))
    resumed = offtake.fit(tmp_path, out, quick=True)
    assert 0 < len(sampled) == 6 - finished
    assert resumed.estimates.equals(offtake.fit(tmp_path, quick=True).estimates)


@pytest.mark.slow
def test_one_region_failing_does_not_lose_the_others(monkeypatch, tmp_path):
    fit = Sampler.fit

    def failing(self, data, *rest):
        if "South" in data["region"]:
            raise offtake.SamplingError("planted")
        return fit(self, data, *rest)

    monkeypatch.setattr(Sampler, "fit", failing)
    data = {"monitoring": MONITORING.query("region in ['East', 'South']")}
    result = offtake.run(example("ptarmigan"), tmp_path, data=data)
    assert list(result.recommended) == ["East"]
    assert not result.fit.accepted
    assert "South: advice is withheld" in (tmp_path / "report.html").read_text("utf-8")


def test_a_full_disk_leaves_the_earlier_result(tmp_path, monkeypatch):
    offtake.fit("puffin-take", tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*") if path.is_file()}

    def full(path, *given):
        Path(path).write_bytes(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("offtake.draws.netcdf.write", full)
    with pytest.raises(OSError, match="No space"):
        offtake.fit("puffin-take", tmp_path, seed=2)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*") if path.is_file()} == before


def test_one_run_at_a_time_and_no_silent_overwriting(tmp_path):
    offtake.fit("puffin-take", tmp_path)
    with Folder(tmp_path).locked():
        assert "another run is writing" in command("project", tmp_path).stderr
    with pytest.raises(offtake.InputError, match="--force"):
        offtake.fit("ptarmigan-east", tmp_path)
    assert (
        offtake.fit("ptarmigan-east", tmp_path, force=True).tree.attrs["model"] == "season_length"
    )


def test_a_bad_saved_fit_gets_a_clear_message(tmp_path):
    fit, path = offtake.fit("ptarmigan-east", tmp_path), tmp_path / "fit.nc"
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(offtake.InputError, match="cut short"):
        offtake.load(tmp_path)
    xr.Dataset({"a": ("b", [1])}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(offtake.InputError, match="offtake did not write"):
        offtake.load(tmp_path)
    fit.tree.attrs["offtake_format"] = 99
    fit.save(path)
    with pytest.raises(offtake.InputError, match="Upgrade offtake"):
        offtake.load(tmp_path)


def test_sizes_are_refused_before_they_are_allocated():
    with pytest.raises(offtake.InputError, match="over the limit"):
        offtake.check(example("puffin", projection={"trajectories": 10**6, "years": 2000}))
    with pytest.raises(offtake.InputError, match="Ask for fewer draws"):
        offtake.fit(example("puffin", sampler={"chains": 32, "draws": 50_000}))


@pytest.mark.slow
def test_a_regions_name_stays_text(tmp_path):
    name = "=../$<b>Norðausturland$"
    table = MONITORING.query("region == 'East'").assign(region=name)
    offtake.run(
        brief_example("ptarmigan"), tmp_path / "out", data={"monitoring": table}, quick=True
    )
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert "<b>" not in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert f",'{name}," in (tmp_path / "out" / "tables" / "estimates.csv").read_text("utf-8")
    assert (tmp_path / "out" / "figures" / "b-norðausturland-history.png").exists()


@pytest.mark.parametrize("locked", ["estimates.csv", "scenarios.csv", "advice.csv"])
def test_a_locked_table_leaves_the_folder_of_one_fit(tmp_path, monkeypatch, locked):
    def contents():
        return {p: p.read_bytes() for p in tmp_path.rglob("*") if p.is_file() and p.name != "lock"}

    def refusing(call):
        def guarded(*paths, **options):
            if any(str(path).endswith(f"tables/{locked}") for path in paths):
                raise PermissionError(13, "It is being used by another process")
            return call(*paths, **options)

        return guarded

    offtake.run("puffin-take", tmp_path)
    before = contents()
    # Windows lets nothing replace, move or remove a file that Excel has open.
    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(f"os.{name}", refusing(getattr(os, name)))
    with pytest.raises(OSError, match=f"{locked} is open in another program"):
        offtake.run("puffin-take", tmp_path, seed=2)
    assert contents() == before
