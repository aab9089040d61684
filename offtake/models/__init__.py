"""The registry of models. A new model is one folder here and one line below."""

from importlib import import_module
from typing import Any

from offtake.errors import InputError, suggest
from offtake.models.base import Model

_REGISTRY = {
    "stock_reduction": "stock_reduction:StockReduction",
    "seasonal_ipm": "seasonal_ipm:SeasonalIpm",
    "season_length": "seasonal_ipm.published:SeasonLength",
    "take_limit": "take_limit:TakeLimit",
    "matrix": "matrix:Matrix",
    "colony_network": "colony_network:ColonyNetwork",
    "ring_recovery": "ring_recovery:RingRecovery",
    "flyway": "flyway:FlywayModel",
    "forage_fish": "forage_fish:ForageFish",
    "forage_rates": "forage_fish.published:ForageRates",
    "surplus_production": "surplus_production:SurplusProduction",
}


def model_named(name: str) -> type[Model[Any, Any]]:
    if name not in _REGISTRY:
        raise InputError(f"model: there is no model '{name}'. {suggest(name, _REGISTRY)}")
    module, _, kind = _REGISTRY[name].partition(":")
    found: type[Model[Any, Any]] = getattr(import_module(f"{__name__}.{module}"), kind)
    return found
