"""Rules that the floors of `lint-imports` do not hold."""

import subprocess
import sys

import grimp
import pytest

from offtake.models import _CLASSES, model_named, protocols
from offtake.models.base import FittedModel, Model, RateModel


@pytest.fixture(scope="module")
def imports():
    graph = grimp.build_graph("offtake", cache_dir=None)
    return [(a, b) for a in graph.modules for b in graph.find_modules_directly_imported_by(a)]


def test_the_science_makes_no_decision_and_a_report_runs_nothing(imports):
    runs = ("projections.engine", "projections.lookup", "projections.sdp", "fitting")
    barred = {"offtake.models": ("advice",), "offtake.reports": runs}
    assert not [
        (importer, imported)
        for importer, imported in imports
        for folder, parts in barred.items()
        if importer.startswith(folder) and imported.removeprefix("offtake.").startswith(parts)
    ]


def test_only_a_model_and_its_own_report_know_it(imports):
    own = tuple(f"offtake.{place}.{m}" for place in ("models", "reports.models") for m in _CLASSES)
    assert not [(a, b) for a, b in imports if b.startswith(own) and not a.startswith(own)]


@pytest.mark.slow
def test_no_models_projection_or_report_imports_pymc():
    modules = [
        f"offtake.{p}" for m in _CLASSES for p in (f"models.{m}.model", f"reports.models.{m}")
    ]
    script = (
        f"import sys, offtake.api.assessing, offtake.reports.page, {', '.join(modules)};"
        "sys.exit(any(name in sys.modules for name in ('pymc', 'pytensor', 'nutpie')))"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def members(kind):
    return {
        name for name in (*vars(kind), *vars(kind).get("__annotations__", ())) if name[0] != "_"
    }


@pytest.mark.parametrize("name", _CLASSES)
def test_a_models_members_are_the_cores_or_those_of_a_protocol_that_it_names(name):
    """A misspelt method would otherwise never be called."""
    kind = model_named(name)
    bases = [base for base in kind.__mro__[1:] if base.__module__.startswith("offtake")]
    assert all(b in (Model, FittedModel, RateModel) or b in vars(protocols).values() for b in bases)
    assert members(kind) <= set().union(*map(members, bases))
