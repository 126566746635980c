"""The status of a fitted stock: each draw's MSY, and its stock and fishing against their MSY levels."""

from dataclasses import replace

import numpy as np

from sweep.analyses.base import Analysis, Block, Setup, Variable
from sweep.analyses.harvest import PolicyTable
from sweep.analyses.harvest.analysis import Policy
from sweep.analyses.harvest.stock import HARVEST_RATE, catch_of, for_msy, now, stock_of, value_of
from sweep.arrays import Arrays, Floats
from sweep.errors import SweepError
from sweep.model.elements import canonical


class Assessment(Analysis):
    """Fishing is the catch over the stock, in the last year of the data."""

    def __init__(self, setup: Setup, table: None) -> None:
        model, extents = setup.model, setup.space.extents
        stock, catch = stock_of(model), catch_of(model)
        assert stock and catch
        self._model, self._stock = model, stock
        self.variables, self.seconds_per_sample = [], 0.0
        try:
            largest = float(self._stock_in({name: high for name, (_, high) in extents.items()}))
            steady = for_msy(model, stock, catch, largest)
            self._policy = Policy(replace(setup, model=steady, held={}), PolicyTable())
        except SweepError as error:  # nobody asked for it, so the study goes on
            self.notes = [f"The stock's status is not given, for want of an MSY: {error}"]
            return
        self._steady, self.seconds_per_sample = steady, self._policy.seconds_per_sample
        unit = (model.states.get(stock) or model.outputs[stock]).unit
        self.variables = [
            Variable("max_sustainable_yield", "float64", "MSY", unit=steady.outputs["yield"].unit, role="output"),
            Variable("stock_at_msy", "float64", f"{stock} at MSY", unit),
            Variable("stock_over_msy", "float64", f"{stock} now, over its MSY level", role="output"),
            Variable("fishing_over_msy", "float64", "harvest rate now, over its MSY level", role="output"),
        ]

    def _stock_in(self, rows: dict[str, float] | Arrays) -> Floats:
        model = self._model
        past = {name: series.values[-1] for name, series in model.series.items()} | dict.fromkeys(model.noise, 0.0)
        states = {name: rows[now(name)] for name in model.states}
        return value_of(self._stock, model, model.values | past | {"t": 0.0} | rows | states)  # type: ignore[no-any-return]

    def fill(self, block: Block) -> Arrays:
        if not self.variables:
            return {}
        best = {canonical(name): values for name, values in self._policy.fill(block).items()}
        assert self._steady.harvest is not None
        inside = np.ones(len(block.valid), bool)
        for name, (low, high) in self._steady.harvest.controls.items():
            if name not in self._model.parameters:  # a bound of ours, and no limit of the fishery
                inside &= abs(best[f"msy_{name}"] - (low + high) / 2) < 0.4999 * (high - low)
        msy, stock = (np.where(inside, best[canonical(f"msy_{name}")], np.nan) for name in ("yield", self._stock))
        with np.errstate(all="ignore"):
            ratios = self._stock_in(block.results) / stock, block.results[HARVEST_RATE] * stock / msy
        return {variable.name: values for variable, values in zip(self.variables, (msy, stock, *ratios), strict=True)}
