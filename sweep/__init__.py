"""Harvested-population models over their whole parameter space.

The names in ``__all__`` are the public API. Other submodules are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

# Loaded on first use, so that `sweep --help` imports no numerical library.
_HOMES = {
    "Model": "sweep.model.definition",
    "Pipeline": "sweep.study.pipeline",
    "SweepError": "sweep.errors",
    "bifurcation": "sweep.analyses.bifurcations.bifurcation",
    "discover": "sweep.results.queries.discover",
    "equilibria": "sweep.api.equilibria",
    "explore": "sweep.views.explorer.api",
    "fit": "sweep.api.fit",
    "import_table": "sweep.api.importing",
    "info": "sweep.results.statistics.summary",
    "models": "sweep.model.catalogue",
    "new": "sweep.api.new",
    "open": "sweep.store.reading",
    "optimize": "sweep.api.optimize",
    "query": "sweep.results.queries.api",
    "report": "sweep.views.report.api",
    "run": "sweep.api.run",
    "sensitivity": "sweep.results.sensitivity.api",
    "simulate": "sweep.analyses.dynamics.simulate",
    "verify": "sweep.store.verifying",
}
__all__ = [*_HOMES, "plots"]

if TYPE_CHECKING:
    from sweep.analyses.bifurcations.bifurcation import bifurcation as bifurcation
    from sweep.analyses.dynamics.simulate import simulate as simulate
    from sweep.api.equilibria import equilibria as equilibria
    from sweep.api.fit import fit as fit
    from sweep.api.importing import import_table as import_table
    from sweep.api.new import new as new
    from sweep.api.optimize import optimize as optimize
    from sweep.api.run import run as run
    from sweep.errors import SweepError as SweepError
    from sweep.model.catalogue import models as models
    from sweep.model.definition import Model as Model
    from sweep.results.queries.api import query as query
    from sweep.results.queries.discover import discover as discover
    from sweep.results.sensitivity.api import sensitivity as sensitivity
    from sweep.results.statistics.summary import info as info
    from sweep.store.reading import open as open
    from sweep.store.verifying import verify as verify
    from sweep.study.pipeline import Pipeline as Pipeline
    from sweep.views.explorer.api import explore as explore
    from sweep.views.report.api import report as report


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("sweep.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    from sweep.io.arguments import checked

    return globals().setdefault(name, checked(getattr(import_module(_HOMES[name]), name)))


def __dir__() -> list[str]:
    return __all__
