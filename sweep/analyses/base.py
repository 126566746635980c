"""The interface between an analysis and all that runs and stores it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Arrays, Floats, Integers
from sweep.model.definition import Model

# Words by which a store's notes are known again.
MIXED = "Warning: Version 0.1 began this store"
UNREPEATABLE = "So its sweep cannot be repeated, and has no Sobol or Morris indices."


@dataclass(frozen=True)
class Variable:
    """A stored array. Its first dimension is `sample`, and `dims` names any others."""

    name: str
    dtype: str
    about: str
    unit: str = ""
    dims: tuple[str, ...] = ()
    flags: Mapping[int, str] = field(default_factory=dict)  # the meaning of each code of a label
    fill: float | None = None  # where nothing was computed; by default NaN, False or -1
    role: Literal["parameter", "state", "output", "result", "error", "status"] = "result"
    status: str = "status"  # the variable that says where it was computed; the evaluator sets it

    @property
    def fill_value(self) -> Any:
        default = {"f": np.nan, "b": False}.get(np.dtype(self.dtype).kind, -1)
        return np.dtype(self.dtype).type(default if self.fill is None else self.fill)


def flags_in(attrs: Mapping[Any, Any]) -> dict[int, str]:
    """`Variable.flags`, from the attributes of a stored array."""
    return dict(zip(attrs.get("flag_values", ()), attrs.get("flag_meanings", "").split(), strict=True))


def status_in(attrs: Mapping[Any, Any], stored: Container[Any]) -> str:
    """`Variable.status`, from the attributes of a stored array: its CF ancillary variable, if that is `stored` too."""
    return str(name) if (name := attrs.get("ancillary_variables")) in stored else "status"


@dataclass(frozen=True)
class StoredLabels:
    """Those of a store that is being continued. An earlier version may have planned for other equilibria."""

    equilibria: tuple[str, ...]
    regimes: dict[int, str]
    regular_only: bool = False  # begun by version 0.1, which knew no singular points, switches or conserved totals


@dataclass(frozen=True)
class Space:
    """What an analysis may know of a design before it sees any row."""

    extents: dict[str, tuple[float, float]]  # of each varied parameter, in the order of the design's rows
    samples: int
    zeros: tuple[str, ...] = ()  # the parameters that can be exactly 0
    notes: tuple[str, ...] = ()  # for the store and the screen
    examples: tuple[tuple[float, ...], ...] = ()  # some rows of a table, for workers that lack its file
    stored: StoredLabels | None = None


@dataclass(frozen=True)
class Setup:
    """What an analysis is built from, besides its own table."""

    model: Model  # with the values of the pipeline's [set]
    space: Space
    held: Mapping[str, float]  # the pipeline's [set]
    examples: Callable[[], Sequence[Sequence[float]]]  # draws a few hundred rows of the design
    probed: Any = None  # on a worker: `Analysis.probed` of the process that began the run
    labels: Mapping[str, Sequence[str | bool]] = field(default_factory=dict)  # of parameters whose values are codes
    whole: Collection[str] = ()  # the varied parameters that take only whole numbers


@dataclass
class Block:
    """Samples on their way through the analyses."""

    values: Floats  # (varied parameter, sample)
    valid: NDArray[np.bool_]  # the samples to compute; the others get fill values
    status: NDArray[np.int8]  # of this analysis
    results: Arrays  # of the analyses before this one
    stream: Integers  # of each sample's random numbers; samples that must meet the same chance share one
    seed: int  # with the stream, all that random numbers may depend on

    def report(self, status: NDArray[np.int8]) -> None:
        """Record statuses. A sample keeps its first failure."""
        np.copyto(self.status, status, where=self.status == 1)


class Analysis(ABC):
    """Built from `(setup, table)`, which checks the table and compiles. `fill` may run in many threads."""

    variables: Sequence[Variable]
    coords: Mapping[str, Sequence[Any]] = {}  # the labels along each dimension other than `sample`
    notes: Sequence[str] = ()  # caveats, for the store and the screen
    seconds_per_sample: float  # a rough guess, from which the size of a chunk is chosen
    probed: Any = None  # what it had to run the model to learn, so that workers need not
    measured_seconds = 0.0  # for a sample, if it has been timed
    unrepeatable = ""  # why the same sample does not always give the same results, and the remedy

    @abstractmethod
    def fill(self, block: Block) -> Arrays:
        """An array for each variable. A sample's results must not depend on the others in its block."""
