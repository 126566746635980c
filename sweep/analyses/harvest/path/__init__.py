"""The optimal controls over a finite horizon."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

from sweep.analyses.harvest.problem import Problem
from sweep.model.kinds import kind_of

if TYPE_CHECKING:
    from sweep.analyses.harvest.path.search import PathPolicy


def path_policy(problem: Problem, varied: Collection[str] = ()) -> PathPolicy:
    # CasADi takes long to import.
    from sweep.analyses.harvest.path.discrete import MapPathPolicy
    from sweep.analyses.harvest.path.search import PathPolicy

    return (MapPathPolicy if kind_of(problem.model).discrete else PathPolicy)(problem, varied)
