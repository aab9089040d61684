"""From monitoring data on a harvested wild population to harvest advice.

The names in `__all__` are the public API. Everything else in the package may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from offtake.api import check, examples, fit, init, project, report, run
    from offtake.api_review import calibrate, compare, diagnose, evaluate, rank
    from offtake.errors import InputError, SamplingError
    from offtake.fitting.edits import Edit
    from offtake.own import fit_model, import_draws
    from offtake.projections.policies import (
        Custom,
        FixedQuota,
        FixedRate,
        NoHarvest,
        QuotaSchedule,
        Status,
        Threshold,
    )
    from offtake.projections.transitions import Transition
    from offtake.results import Assessment, Result
    from offtake.storage.fit import Fit, load

__all__ = [
    "Assessment",
    "Custom",
    "Edit",
    "Fit",
    "FixedQuota",
    "FixedRate",
    "InputError",
    "NoHarvest",
    "QuotaSchedule",
    "Result",
    "SamplingError",
    "Status",
    "Threshold",
    "Transition",
    "calibrate",
    "check",
    "compare",
    "diagnose",
    "evaluate",
    "examples",
    "fit",
    "fit_model",
    "import_draws",
    "init",
    "load",
    "project",
    "rank",
    "report",
    "run",
]
_HOMES = ["errors", "fitting.edits", "projections.policies", "projections.transitions"]
_HOMES += ["storage.fit", "results", "api", "api_review", "own"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `offtake --help` does not wait for NumPy and pandas.
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := import_module(f"offtake.{home}"), name):
            return getattr(module, name)
    raise AttributeError(f"module 'offtake' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
