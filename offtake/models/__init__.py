"""The registry of models. A new model is one folder here and one line below."""

from importlib import import_module
from typing import Any

from offtake.common.errors import InputError, suggest
from offtake.draws.fit import Fit, record
from offtake.models.base import Model
from offtake.spec.sections import parse

_CLASSES = {
    "stock_reduction": "StockReduction",
    "seasonal_ipm": "SeasonalIpm",
    "season_length": "SeasonLength",
    "take_limit": "TakeLimit",
    "matrix": "Matrix",
    "colony_network": "ColonyNetwork",
    "ring_recovery": "RingRecovery",
    "flyway": "FlywayModel",
    "forage_fish": "ForageFish",
    "forage_rates": "ForageRates",
    "surplus_production": "SurplusProduction",
    "integrated": "Integrated",
    "own": "Own",
}
"""By the model's name, which is also its folder's."""


def model_named(name: str) -> type[Model[Any, Any]]:
    if name not in _CLASSES:
        raise InputError(f"model: there is no model '{name}'. {suggest(name, _CLASSES)}")
    module = import_module(f"{__name__}.{name}.model")
    found: type[Model[Any, Any]] = getattr(module, _CLASSES[name])
    return found


def model_of(fit: Fit) -> Model[Any, Any]:
    """The model of a saved fit, with the settings that it was fitted with."""
    stated = record(fit, "assessment")
    kind = model_named(stated["model"])
    return kind(parse(kind.settings_type, stated["settings"], "fit.nc, [settings]"))
