"""The one list of analyses. The pipeline file takes its tables from here, and the evaluator what it computes."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any


@dataclass(frozen=True)
class Entry:
    """`name` is the key in a pipeline file. The classes are imported on first use, since an analysis compiles code."""

    name: str
    analysis: str  # as "folder.module:Class"
    table: str | None = None  # as "folder:Class"
    optional: bool = True  # it runs if the pipeline has its table; else if the model's kind asks for it
    reads: tuple[str, ...] = ()  # the analyses whose results it needs: where they fail, so does it

    @property
    def analysis_class(self) -> Any:
        return resolve_name(f"sweep.analyses.{self.analysis}")

    @property
    def table_class(self) -> Any:
        return resolve_name(f"sweep.analyses.{self.table}")


# In the order in which they run: each sees the results of those before it.
ANALYSES = (
    Entry("formulas", "outputs.formulas:Formulas", optional=False),
    Entry("function", "outputs.function:Function", optional=False),
    Entry("equilibria", "equilibria.analysis:Equilibria", "equilibria:EquilibriaTable", optional=False),
    Entry("trajectory", "dynamics.trajectory:trajectory_of", "dynamics:TrajectoryTable"),
    Entry("long_run", "dynamics.long_run:LongRun", "dynamics:LongRunTable"),
    Entry("thresholds", "bifurcations.thresholds:Thresholds", "bifurcations:ThresholdsTable", reads=("equilibria",)),
    Entry("policy", "harvest.analysis:Policy", "harvest:PolicyTable"),
    Entry("assessment", "harvest.assessment:Assessment", optional=False),
)
