"""Figures. Each function draws on the matplotlib Axes `ax`, or on new ones, and returns them."""

from importlib import import_module
from typing import Any

# Loaded on first use. No module here may share a name with a function, or importing it would hide the function.
_HOMES = {
    "distribution": "curves",
    "fan_chart": "fans",
    "interaction_map": "indices",
    "optimal_path": "policy",
    "pareto_front": "trade_off",
    "probability_map": "maps",
    "regime_map": "maps",
    "response": "curves",
    "risk_and_return": "policy",
    "sensitivity_bars": "indices",
    "tornado": "indices",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep.plots' has no attribute {name!r}")
    return getattr(import_module(f"sweep.views.plots.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
