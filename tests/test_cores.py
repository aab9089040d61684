"""Where there is no safe fork, as on Windows and macOS, work goes to fresh processes."""

import os
import subprocess
import sys

import pytest

import offtake
from offtake.common import cores

from support import brief_example

pytestmark = pytest.mark.usefixtures("all_cores")
SCRIPT = """
import os
from offtake.common import cores
cores._CAN_FORK = False
print("started")
print(os.getpid() not in cores.spread(lambda _: os.getpid(), range(4), heavy=True))
"""


def test_a_script_with_no_main_guard_runs_once(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["started", "True"]


def test_light_work_stays_here(monkeypatch):
    monkeypatch.setattr(cores, "_CAN_FORK", False)
    assert set(cores.spread(lambda _: os.getpid(), range(4))) == {os.getpid()}


@pytest.mark.long(study="interruptions")
def test_spawned_workers_give_the_same_advice_and_figures(example_run, tmp_path, monkeypatch):
    result, folder = example_run("ptarmigan")
    monkeypatch.setattr(cores, "_CAN_FORK", False)
    result.fit.save(tmp_path / "fit.nc")
    assert offtake.project(tmp_path).scenarios.equals(result.scenarios)
    offtake.report(tmp_path)
    ours, theirs = (each / "figures" / "overview.png" for each in (tmp_path, folder))
    assert ours.read_bytes() == theirs.read_bytes()


@pytest.mark.parametrize("can_fork", [False, cores._CAN_FORK])
def test_work_done_meanwhile_gives_its_result_or_its_fault(can_fork, monkeypatch):
    monkeypatch.setattr(cores, "_CAN_FORK", can_fork)
    with cores.meanwhile(os.getpid) as found:
        pass
    assert (found != [os.getpid()]) == can_fork
    with pytest.raises(ZeroDivisionError), cores.meanwhile(lambda: 1 / 0):
        pass


@pytest.mark.slow
def test_predictions_are_the_same_with_no_fork(monkeypatch):
    given = brief_example("ptarmigan-east")
    forked = offtake.fit(given).tree
    monkeypatch.setattr(cores, "_CAN_FORK", False)
    for name, group in offtake.fit(given).tree.children.items():
        assert group.to_dataset().identical(forked[name].to_dataset())
