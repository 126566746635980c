"""What `sweep info` says of the samples, in a form that is merged exactly from any parts of them."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweep.arrays import Arrays, Floats
from sweep.model.elements import thinned
from sweep.numerics.sketch import Sketch
from sweep.status import Status
from sweep.store.layout import Document, Layout
from sweep.store.parts import Part, statuses_of
from sweep.store.reading import names_with_role
from sweep.store.subsample import lowest, random_keys

EXACT_SAMPLES = 2**20  # a store of no more is soon read, and each of its values can have a bin: 16 MB a variable
_BINS = 2**14  # of a larger store; a bin is then 0.1 to 0.2% wide where the values have one sign and reach down to 0
_MULTISTABLE = 2000  # samples with several stable equilibria that are kept: enough for a mean to a few percent


@dataclass(frozen=True)
class Contents:
    """What is summarised. Each variable counts where its status, which is given here, is ok; a status, everywhere."""

    numbers: dict[str, str]
    labels: dict[str, str]  # with truth values, whole numbers and statuses
    parameters: list[str]  # that are kept of samples with several stable equilibria
    bins: int

    @classmethod
    def of(cls, dataset: xr.Dataset, names: Iterable[str], *, multistable: bool = False) -> "Contents":
        own, statuses = statuses_of(dataset), ["status", *names_with_role(dataset, "status")]
        multistable = multistable and "n_stable" in dataset
        kinds = {name: dataset.variables[name].dtype.kind for name in [*names, *statuses, *["n_stable"] * multistable]}
        return cls(
            {name: own[name] for name, kind in kinds.items() if kind == "f"},
            {name: name if name in statuses else own[name] for name, kind in kinds.items() if kind in "biu"},
            names_with_role(dataset, "parameter") if multistable else [],
            EXACT_SAMPLES if dataset.sizes["sample"] <= EXACT_SAMPLES else _BINS,
        )

    def covers(self, other: "Contents") -> bool:
        variables = (other.numbers | other.labels).items() <= (self.numbers | self.labels).items()
        return variables and other.parameters in ([], self.parameters) and other.bins == self.bins

    def read(self, part: Part) -> "Summary":
        summary = Summary(self)
        for block in part.blocks(["sample", *self.numbers, *self.labels, *self.parameters]):
            summary.add(block, block["sample"])
        return summary.flush()


class Summary:
    def __init__(self, contents: Contents) -> None:
        self.contents = contents
        self.numbers = {name: Sketch(contents.bins) for name in contents.numbers}
        self.labels = {name: Counter[int]() for name in contents.labels}
        self.failed_regimes = Counter[int]()  # the regimes of the samples whose `status` is not ok
        self.multistable: Floats = np.empty((1 + len(contents.parameters), 0))  # random keys, then the parameters

    def add(self, block: Arrays, samples: NDArray[Any]) -> None:
        own = self.contents.numbers | self.contents.labels
        ok = {status: block[status] == Status.OK.value for status in set(own.values())}
        for name, sketch in self.numbers.items():
            sketch.add(_chosen(block[name], ok[own[name]] & np.isfinite(block[name])))
        for name, counter in self.labels.items():
            counter.update(counted(block[name] if name in ok else _chosen(block[name], ok[own[name]])))
        if "regime" in self.labels and not ok["status"].all():
            self.failed_regimes.update(counted(block["regime"][~ok["status"]]))
        if self.contents.parameters and len(rows := np.flatnonzero(ok[own["n_stable"]] & (block["n_stable"] > 1))):
            keys, rows = lowest(_MULTISTABLE, np.array([random_keys(samples[rows]), rows]))
            values = (block[name][rows.astype(np.intp)] for name in self.contents.parameters)
            self.multistable = lowest(_MULTISTABLE, self.multistable, np.array([keys, *values]))

    def flush(self) -> "Summary":
        for sketch in self.numbers.values():
            sketch.flush()
        return self

    def merged(self, other: "Summary") -> "Summary":
        """Take in one whose contents cover these."""
        for name, sketch in self.numbers.items():
            sketch.merge(other.numbers[name])
        for name, counter in self.labels.items():
            counter.update(other.labels[name])
        self.failed_regimes.update(other.failed_regimes)
        if self.contents.parameters:
            self.multistable = lowest(_MULTISTABLE, self.multistable, other.multistable)
        return self

    def document(self) -> Document:
        return {
            "contents": vars(self.contents),
            "numbers": {name: sketch.document() for name, sketch in self.numbers.items()},
            "labels": {name: sorted(counter.items()) for name, counter in self.labels.items()},
            "failed_regimes": sorted(self.failed_regimes.items()),
            "multistable": self.multistable.tolist(),
        }

    @classmethod
    def from_document(cls, document: Document) -> "Summary":
        summary = cls(Contents(**document["contents"]))
        summary.numbers = {name: Sketch.from_document(document["numbers"][name]) for name in summary.numbers}
        summary.labels = {name: Counter(dict(document["labels"][name])) for name in summary.labels}
        summary.failed_regimes = Counter(dict(document["failed_regimes"]))
        summary.multistable = np.array(document["multistable"], np.float64)
        return summary


def keeps_summary(layout: Layout) -> bool:
    return layout.chunking.samples > EXACT_SAMPLES


def summarised(dataset: xr.Dataset, *, in_brief: bool = False) -> list[str]:
    """The results with one value for a sample; `in_brief`, only a few elements along a long dimension."""
    results = names_with_role(dataset, "state", "output", "result")
    omitted = {*names_with_role(dataset, "parameter"), *(set(results) - set(thinned(results)) if in_brief else ())}
    return [str(name) for name, array in dataset.data_vars.items() if array.ndim == 1 and name not in omitted]


def _chosen(values: NDArray[Any], mask: NDArray[np.bool_]) -> NDArray[Any]:
    return values if mask.all() else values[mask]


def counted(values: NDArray[Any]) -> Counter[int]:
    if values.dtype.kind == "b":
        return +Counter({1: (yes := int(np.count_nonzero(values))), 0: len(values) - yes})
    if len(values) and int(values.max()) - (least := int(values.min())) < 16:  # so few are faster counted than sorted
        return +Counter({code: int(np.count_nonzero(values == code)) for code in range(least, int(values.max()) + 1)})
    return Counter(dict(zip(*(part.tolist() for part in np.unique(values, return_counts=True)), strict=True)))
