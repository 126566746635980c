"""Choose a method for the roots on each face."""

from dataclasses import dataclass, field

import numpy as np

from sweep.analyses.equilibria.kernels.structure import CONCAVE, DIRECT, FALLING, PER_HEAD, SCAN, SEARCH
from sweep.analyses.equilibria.structure import forms
from sweep.analyses.equilibria.structure.feeding import feasible_faces
from sweep.analyses.equilibria.structure.forms import System
from sweep.analyses.equilibria.structure.graph import Node
from sweep.analyses.equilibria.structure.reading import ModelGraph
from sweep.analyses.equilibria.structure.signs import POSITIVE, ZERO, Premises, Signs
from sweep.arrays import Floats
from sweep.numerics.sparse import bits_of, elimination_order


@dataclass
class Problem:
    """The roots on some `faces`, as `kernels.structure` describes it. States are named by their index."""

    method: int
    faces: list[int]
    unknowns: list[int]
    equations: list[Node]
    states: list[Node]
    pattern: Floats = field(default_factory=lambda: np.empty(0))
    effort: int = 1  # the length of a short search, as a multiple of the shortest

    @property
    def proven(self) -> bool:
        return self.method not in (SCAN, SEARCH)


def problems_of(graph: ModelGraph, premises: Premises) -> list[Problem]:
    faces, everywhere = feasible_faces(graph, premises), Signs(premises, 0)
    everywhere.update(dict.fromkeys(graph.states, ZERO | POSITIVE))
    if rows := _linear_rows(graph, dict(enumerate(graph.per_capita)), everywhere):
        return [Problem(PER_HEAD, faces, list(range(len(graph.states))), rows, graph.states)]
    systems = ((face, forms.on_face(graph, Signs(premises, face))) for face in sorted(faces, key=int.bit_count))
    return [_on_face(graph, system, Signs(premises, face)) for face, system in systems if system]


def _on_face(graph: ModelGraph, whole: System, signs: Signs) -> Problem:
    """Putting states in makes a system cheaper, but can hide its form."""
    short = forms.reduced(graph, whole, signs)
    problem = _by_form(graph, short, signs)
    if problem.proven:
        return problem
    other = _by_form(graph, forms.with_room(graph, whole, signs), signs)
    if other.proven:
        return other
    shorter = forms.reduced_by_total(graph, whole, signs)
    return _by_form(graph, shorter, signs) if shorter and len(shorter.rates) < len(short.rates) / 2 else problem


def _by_form(graph: ModelGraph, system: System, signs: Signs) -> Problem:
    rates, unknowns, states = system.rates, list(system.rates), system.states + system.conditions
    if not rates:
        return Problem(DIRECT, [signs.face], [], [], states)
    per_capita = {k: graph.divided(rate, k) for k, rate in rates.items()}
    if rows := _linear_rows(graph, per_capita, signs):
        return Problem(PER_HEAD, [signs.face], unknowns, rows, states)
    per_head = [per_capita[k] or graph.quotient(rate, graph.state(k)) for k, rate in rates.items()]
    concave = forms.is_concave(graph, rates, signs.premises)
    if len(rates) == 1 or not concave:
        return Problem(
            FALLING if concave else SCAN if len(rates) == 1 else SEARCH, [signs.face], unknowns, per_head, states
        )
    order, pattern = sparse_order(list(rates.values()), unknowns)
    return Problem(CONCAVE, [signs.face], order, [rates[k] for k in order], states, pattern)


def sparse_order(rates: list[Node], unknowns: list[int]) -> tuple[list[int], Floats]:
    """The unknowns in their order of elimination, and the pattern of the Jacobian."""
    place = {state: k for k, state in enumerate(unknowns)}
    order, pattern = elimination_order([sum(1 << place[k] for k in bits_of(rate.states)) for rate in rates])
    return [unknowns[k] for k in order], pattern


def _linear_rows(graph: ModelGraph, per_capita: dict[int, Node | None], signs: Signs) -> list[Node] | None:
    """The cells of [A | b], if every rate per head is as good as linear."""
    columns, cells = [*(graph.state(k) for k in per_capita), graph.one], []
    for rate in per_capita.values():
        if (weights := forms.linear_per_head(graph, rate, signs)) is None:
            return None
        cells += [weights.get(column, graph.zero) for column in columns]
    return cells
