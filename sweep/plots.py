"""Figures. Each function draws on the matplotlib Axes `ax`, or on new ones, and returns them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Loaded on first use, since matplotlib takes long to import.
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

if TYPE_CHECKING:
    from sweep.views.plots.curves import distribution as distribution
    from sweep.views.plots.curves import response as response
    from sweep.views.plots.fans import fan_chart as fan_chart
    from sweep.views.plots.indices import interaction_map as interaction_map
    from sweep.views.plots.indices import sensitivity_bars as sensitivity_bars
    from sweep.views.plots.indices import tornado as tornado
    from sweep.views.plots.maps import probability_map as probability_map
    from sweep.views.plots.maps import regime_map as regime_map
    from sweep.views.plots.policy import optimal_path as optimal_path
    from sweep.views.plots.policy import risk_and_return as risk_and_return
    from sweep.views.plots.trade_off import pareto_front as pareto_front


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep.plots' has no attribute {name!r}")
    return getattr(import_module(f"sweep.views.plots.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
