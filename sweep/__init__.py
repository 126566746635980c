"""Harvested-population models over their whole parameter space.

The names in ``__all__`` are the public API. Other submodules are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Loaded on first use, so that `sweep --help` imports no numerical library.
_HOMES = {
    "Model": "sweep.model.definition",
    "Pipeline": "sweep.pipeline.definition",
    "SweepError": "sweep.errors",
    "bifurcation": "sweep.dynamics.bifurcation",
    "discover": "sweep.queries.discover",
    "equilibria": "sweep.queries.one_sample",
    "info": "sweep.indices.summary",
    "models": "sweep.model.catalogue",
    "new": "sweep.scaffold",
    "open": "sweep.store.reading",
    "optimize": "sweep.decisions.api",
    "query": "sweep.queries.api",
    "report": "sweep.reports.api",
    "run": "sweep.study",
    "sensitivity": "sweep.indices.api",
    "simulate": "sweep.dynamics.simulate",
    "verify": "sweep.store.verifying",
}
__all__ = [*_HOMES, "plots"]

if TYPE_CHECKING:
    from sweep.decisions.api import optimize as optimize
    from sweep.dynamics.bifurcation import bifurcation as bifurcation
    from sweep.dynamics.simulate import simulate as simulate
    from sweep.errors import SweepError as SweepError
    from sweep.indices.api import sensitivity as sensitivity
    from sweep.indices.summary import info as info
    from sweep.model.catalogue import models as models
    from sweep.model.definition import Model as Model
    from sweep.pipeline.definition import Pipeline as Pipeline
    from sweep.queries.api import query as query
    from sweep.queries.discover import discover as discover
    from sweep.queries.one_sample import equilibria as equilibria
    from sweep.reports.api import report as report
    from sweep.scaffold import new as new
    from sweep.store.reading import open as open
    from sweep.store.verifying import verify as verify
    from sweep.study import run as run


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("sweep.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
