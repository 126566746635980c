"""A checked query, whose answer can be read as a stream of tables."""

from collections.abc import Iterable, Iterator, Mapping
from numbers import Integral

import numpy as np
import pandas as pd

from sweep.analyses.base import Variable
from sweep.arrays import Arrays
from sweep.errors import SweepError, located, suggest
from sweep.results.queries.columns import Columns, listed
from sweep.results.queries.groups import summary
from sweep.results.queries.ranking import pareto_front, sorted_pages
from sweep.results.queries.selection import Positions, Selection
from sweep.store.reading import Source

Names = str | Iterable[str] | None

PAGE_CELLS = 1 << 24  # of sorted rows held at once: 128 MB


def check_whole(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise SweepError(f"{name} must be a whole number, {least} or more, not {value!r}.")


class Answer:
    """The keywords are those of `sweep.query`. Nothing is read until `tables` or `count` is called."""

    def __init__(
        self,
        store: Source,
        where: str | None = None,
        *,
        columns: Names = None,
        derive: Mapping[str, str] | None = None,
        sort: str | None = None,
        descending: bool = False,
        limit: int | None = None,
        group_by: Names = None,
        bins: int = 10,
        pareto: Names = None,
    ) -> None:
        self.selection = Selection(store, where, derive)
        self.sort, self.descending, self.limit, self.bins = sort, descending, limit, bins
        formula = self.selection.vocabulary.formula
        with located("group by"):
            self.keys = [formula(text) for text in listed(group_by)]
        self.selection.look_at(*self.keys)
        with located("pareto"):
            self.objectives = [formula(text) for text in listed(pareto)]
        with located("sort"):
            self.order = formula(sort) if sort and not self.keys else None
        with located("columns"):
            self.wanted = (
                self._usual_columns() if columns is None else self.selection.vocabulary.by_element(listed(columns))
            )
            self.columns = Columns(self.selection, self.wanted)
        known = self.selection.vocabulary
        self.selection.shown = self.columns.names if known.statuses(self.columns.names) else list(known.variables)
        self._check()
        self._notes: list[str] = []

    def tables(self) -> Iterator[pd.DataFrame]:
        """At least one table, all with the same columns and types."""
        if self.keys:
            yield self._summary()
            return
        nothing = True
        for block in self._blocks():
            nothing = False
            yield self.columns.table(block)
        if nothing:
            yield self.columns.table(self.columns.empty())

    def count(self) -> int:
        """The number of samples in the answer."""
        limit = np.inf if self.limit is None else self.limit
        if self.objectives:
            return int(min(len(self._front()), limit))
        if self.limit is None:
            return self.selection.count()
        for _ in self.selection.masks():
            if self.selection.matched >= limit:
                break
        return int(min(self.selection.matched, limit))

    def described(self) -> dict[str, Variable]:
        return {} if self.keys else self.columns.described()

    def notes(self) -> list[str]:
        """Known once the answer has been read."""
        return [*self.selection.notes(), *self._notes]

    def _check(self) -> None:
        check_whole("limit", 0 if self.limit is None else self.limit, 0)
        check_whole("bins", self.bins, 1)
        if self.keys and self.objectives:
            raise SweepError("a Pareto front is a list of samples, so it cannot be grouped. Ask for one or the other.")
        if self.descending and not self.sort:
            raise SweepError("descending needs something to sort by. Add --sort NAME.")
        for goal in self.objectives:
            if (variable := self.selection.variable(goal)) and variable.flags:
                raise SweepError(f"pareto: {goal.text!r} is a label, so more of it is not better. Name a number.")

    def _usual_columns(self) -> list[str]:
        derived = list(self.selection.vocabulary.derived)
        if self.keys:
            variables = self.selection.vocabulary.variables
            outputs = [name for name in self.selection.with_role("output") if not variables[name].flags]
            return [name for name in derived or outputs if name not in [key.text for key in self.keys]]
        return [*self.selection.with_role("parameter", "state", "output", "result"), *derived]

    def _blocks(self) -> Iterator[Arrays]:
        if self.limit == 0:
            return
        if self.objectives or self.order:
            for positions in self._pages():
                yield self.selection.rows(positions, self.columns.names)
            return
        given = 0
        for block in self.selection.blocks(self.columns.names, gaps=True):
            yield {name: values[: self.limit and self.limit - given] for name, values in block.items()}
            given += len(block["status"])
            if self.limit and given >= self.limit:
                return

    def _pages(self) -> Iterator[Positions]:
        page = max(PAGE_CELLS // len(self.columns.described()), 1)
        if self.order and not self.objectives:
            yield from sorted_pages(self.selection, self.order, descending=self.descending, limit=self.limit, page=page)
            return
        front = self._front()
        if self.order and len(front):
            front = np.sort(front)
            keys = self.selection.value(self.order, self.selection.rows(front, self.order.names))
            front = front[np.argsort(-keys if self.descending else keys, kind="stable")]
        front = front[: self.limit]
        yield from (front[start : start + page] for start in range(0, len(front), page))

    def _front(self) -> Positions:
        _, positions, undefined = pareto_front(self.selection, self.objectives)
        self._notes = [f"Left out of the front because an aim is undefined: {undefined:,} samples."] * bool(undefined)
        return positions

    def _summary(self) -> pd.DataFrame:
        columns = {text: self.selection.vocabulary.formula(text) for text in self.wanted}
        table = summary(self.selection, self.keys, columns, self.bins)
        self._notes = table.attrs.pop("notes")
        if self.sort:
            name = self.sort if self.sort in table else self.sort.removeprefix("-")
            if name not in table:
                raise SweepError(f"sort: {name!r} is not a column of the summary. {suggest(name, table.columns)}")
            table = table.sort_values(name, ascending=self.descending == (name != self.sort), kind="stable")
        return table.iloc[: self.limit].reset_index(drop=True)
