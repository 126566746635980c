"""What the pages of one store share: its samples, their axes, and the choices that a page starts with."""

from functools import cache

from sweep.analyses.base import Variable
from sweep.errors import SweepError, suggest
from sweep.model.elements import thinned
from sweep.store.reading import Source
from sweep.views.explorer.axes import Axis, axis_of
from sweep.views.explorer.charts import Chart
from sweep.views.explorer.samples import Samples
from sweep.views.explorer.state import State
from sweep.views.explorer.tallies import Tallies

_MOST_PARAMETERS, _MOST_RESULTS = 16, 12  # of the histograms that are shown unasked
_FIRST = ("regime", "stable", "status")


class Study:
    def __init__(self, store: Source) -> None:
        self.samples = samples = Samples(store)
        self.tallies, self.names = Tallies(samples), [*samples.leading, *samples.results]
        self.source = str(samples.dataset.encoding.get("source", f"{samples.pipeline.name}.zarr"))
        self._axis = cache(lambda name: axis_of(samples, name))

    def axis(self, name: str) -> Axis:
        if name not in self.names:
            raise SweepError(f"{name!r} is not in the store. {suggest(name, self.names)}")
        return self._axis(name)

    def shown(self, state: State) -> list[str]:
        """The variables that get a histogram."""
        samples, variables = self.samples, self.samples.vocabulary.variables
        first = [name for name in (*samples.headline, *_FIRST) if name in samples.results]
        others = sorted(thinned(samples.results), key=lambda name: _rank(variables[name]))
        results = [name for name in dict.fromkeys([*first, *others]) if samples.varies(name)]
        asked = [name for name in state.also.split(";") if name in self.names]
        return list(dict.fromkeys([*samples.leading[:_MOST_PARAMETERS], *results[:_MOST_RESULTS], *asked]))

    def completed(self, state: State) -> State:
        """With a choice wherever the address makes none that fits this store."""
        samples = self.samples
        of = next(iter([*samples.headline, *filter(samples.varies, samples.results)]), "status")
        x, y = [*samples.leading, of][:2]
        usual = {"x": x, "y": y, "of": of, "along": x, "sort": f"-{of}"}
        unfit = [key for key in usual if getattr(state, key).removeprefix("-" * (key == "sort")) not in self.names]
        return state.changed({key: usual[key] for key in unfit if key != "along" or not state.along})

    def chart(self, state: State) -> Chart:
        cells = int(min(30, max(6, (self.samples.run / 10) ** 0.5)))  # ten samples to a cell, or more
        return Chart(self.axis(state.x).coarser(cells), self.axis(state.y).coarser(cells), self.axis(state.of))


def _rank(variable: Variable) -> int:
    """Labels, outputs and other numbers come before counts and statuses, which mostly repeat the regime."""
    if variable.flags and variable.role != "status":
        return 0
    return 1 if variable.role == "output" else 2 if variable.dtype == "float64" else 3
