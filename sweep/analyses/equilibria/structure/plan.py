"""A plan by structure: the problems of a model's faces, packed for the kernels that serve every model."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np

from sweep.analyses.equilibria.kernels import structure as kernels
from sweep.analyses.equilibria.kernels.structure import CONCAVE, DIRECT, FALLING, MAX_ANCHORS, PER_HEAD, SCAN, SEARCH
from sweep.analyses.equilibria.labels import SEARCHED_LABELS
from sweep.analyses.equilibria.structure.forms import unfed_groups
from sweep.analyses.equilibria.structure.graph import NUMBER, Node, needed
from sweep.analyses.equilibria.structure.problems import Problem, problems_of, sparse_order
from sweep.analyses.equilibria.structure.reading import ModelGraph
from sweep.analyses.equilibria.structure.recording import Recorder, constants_in
from sweep.analyses.equilibria.structure.signs import ANY, Premises
from sweep.arrays import Floats
from sweep.model.kinds import kind_of
from sweep.numerics import tape
from sweep.numerics.bundle import bundle
from sweep.numerics.rounding import MAX_SEARCHED
from sweep.numerics.sparse import bits_of

_SURVEYED = 16  # trial samples to learn from, and again as many to test on
_SURVEY_SECONDS = 1.0  # by estimate, never by the clock: a costly model makes do with fewer
_DOUBLINGS = 5  # of a short search, which make it about as long as a thorough one
_APART = 0.2  # of some state's range, or of six decades: Newton's method takes closer starts to the same root
_FEW = 10  # unknowns
_SPARE_ROWS = 32  # more than there are spare labels


class Plan:
    """It holds where each coefficient has the signs that it has over `trials`, or those `given`.

    `trials` has a row for each parameter.
    """

    def __init__(self, graph: ModelGraph, trials: Floats, given: Mapping[Node, int] | None = None) -> None:
        self.graph, self.trials, self.given = graph, trials, dict(given or {})
        premises = Premises(trials, self.given)
        self.problems = problems_of(graph, premises)
        self.premises = {node: s for node, s in premises.signs.items() if s != ANY and node.operation != NUMBER}
        self.faces = [face for problem in self.problems for face in problem.faces]
        self.most_roots = [1 if p.proven else SEARCHED_LABELS for p in self.problems for _ in p.faces]
        self.proven_complete = all(problem.proven for problem in self.problems)
        self.rows = sum(self.most_roots) + _SPARE_ROWS + (0 if self.proven_complete else MAX_SEARCHED)
        self._surveyed: Floats | None = None

    def pack(self, *, detailed: bool, survey: bool) -> None:
        """Make `work`. With a `survey` of trial samples first, each sample needs only a short search."""
        graph = self.graph
        rows = [each or whole for each, whole in zip(graph.per_capita, graph.rates, strict=True)]
        results = [*rows, *graph.outputs, *(node for p in self.problems for node in p.equations + p.states)]
        finite, constants = constants_in(graph.rates), constants_in(results)
        recorder = self._recorder = Recorder(graph.parameters, [*self.premises, *finite, *constants])
        order, pattern = sparse_order(graph.rates, list(range(len(rows))))
        rates = recorder.tape([graph.states[k] for k in order], [rows[k] for k in order], gradients=True)
        per_capita = [graph.per_capita[k] is not None for k in order]
        self._tapes = [self._record(problem) for problem in self.problems]
        self._head = (
            recorder.coefficients([*self.premises, *finite, *constants]),
            [*self.premises.values(), *[0] * len(finite)],
        )
        self._tail = (
            recorder.tape(graph.states, graph.outputs),
            bundle(rates, per_capita, pattern, order, kind_of(graph.model).discrete),
            self.rows,
            detailed,
            np.zeros(kernels.scratch_size(len(rows))),
        )
        self._assemble()
        if survey and any(problem.method in (FALLING, CONCAVE, SEARCH) for problem in self.problems):
            self._learn()

    @property
    def seconds_per_sample(self) -> float:
        """Roughly. It must not depend on the machine, since the size of a chunk does on it."""
        n, seconds = len(self.graph.states), 3e-9 * len(needed(self.graph.rates, lambda _: True))
        for problem in self.problems:
            k, size = len(problem.unknowns), len(needed(problem.equations, lambda node: node.states))
            steps = {PER_HEAD: len(problem.faces) / 8, SCAN: 250, SEARCH: 8 * self._patience(problem)}.get(
                problem.method, 10
            )
            seconds += steps * (1e-8 * size + 3e-10 * k**3) + 3e-7 * n
        return seconds

    def broken_premises(self, p: Floats) -> tuple[tuple[Node, int], ...]:
        """The coefficients that have another sign than was assumed, at these parameters, and that sign."""
        signs = np.zeros(len(self.premises), np.int64)
        kernels.premise_signs(self.work.copy(), p, signs)
        pairs = zip(self.premises.items(), signs.tolist(), strict=True)
        return tuple((node, sign) for (node, allowed), sign in pairs if sign & ~allowed)

    def _record(self, problem: Problem) -> tuple[Floats, Floats]:
        unknowns, record = [self.graph.states[k] for k in problem.unknowns], self._recorder.tape
        return record(unknowns, problem.equations, gradients=problem.method != PER_HEAD), record(
            unknowns, problem.states
        )

    def _assemble(self) -> None:
        packed, first = [], 0
        for problem, tapes in zip(self.problems, self._tapes, strict=True):
            anchors = self._anchors(problem, first)
            packed.append(bundle(problem.method, first, *tapes, anchors, self._extra(problem)))
            first += len(problem.faces)
        self.work = bundle(*self._head, bundle(*packed), *self._tail)

    def _extra(self, problem: Problem) -> Floats:
        unknowns = problem.unknowns
        if problem.method == PER_HEAD:
            place = {state: k for k, state in enumerate(unknowns)}
            return bundle(*([place[k] for k in bits_of(face) if k in place] for face in problem.faces))
        if problem.method == CONCAVE:
            return bundle(problem.pattern, unfed_groups(problem.equations, unknowns))
        if problem.method == SEARCH:
            thorough, size = self._surveyed is None, problem.faces[0].bit_count()
            return bundle(tape.system.address, self._patience(problem), thorough, self._box(unknowns), unknowns, size)
        return bundle(tape.curve.address) if problem.method == SCAN else bundle()

    def _patience(self, problem: Problem) -> int:
        """Starts in a row that must find nothing new. Many unknowns make each costly, and no surer."""
        k = len(problem.unknowns)
        starts = 60 + 45 * min(k, 8) if self._surveyed is None else (3 + 3 * min(k, 6)) * problem.effort
        return max(starts * _FEW // max(k, _FEW), starts // 5)

    def _learn(self) -> None:
        """Search some trial samples thoroughly, so that every sample can start from their roots.

        Then try the short search on as many others, and make it longer on each face where it misses a root.
        """
        count = 2 if self.proven_complete else int(np.clip(_SURVEY_SECONDS / self.seconds_per_sample, 3, _SURVEYED))
        taught, examined = self.trials.T[:count], self.trials.T[count : 0 if self.proven_complete else 2 * count]
        self._surveyed, expected = self._roots(taught), self._roots(examined)
        for _ in range(_DOUBLINGS if len(expected) else 0):
            self._assemble()
            missed = Counter(expected[:, -2]) - Counter(self._roots(examined)[:, -2])
            if not missed:
                break
            for face in missed:
                self.problems[int(face)].effort *= 2
        self._surveyed = np.concatenate([self._surveyed, expected])
        self._assemble()

    def _roots(self, samples: Floats) -> Floats:
        """Rows as in `found`."""
        found, work = np.zeros((self.rows, len(self.graph.states) + 2)), self.work.copy()
        return np.concatenate(
            [found[:0], *(found[: max(kernels.candidates(p.copy(), found, work), 0)].copy() for p in samples)]
        )

    def _box(self, unknowns: list[int]) -> Floats:
        """The least and the greatest value to expect of each: from the survey, or else from its initial value."""
        initial = [state.initial or 1.0 for state in self.graph.model.states.values()]
        box = np.outer([0.03, 3.0], np.take(initial, unknowns))
        for k, values in enumerate(() if self._surveyed is None else self._surveyed[:, unknowns].T):
            if len(seen := values[values > 0]):
                box[:, k] = min(np.quantile(seen, 0.1), 0.3 * max(seen)), max(seen)
        return box

    def _anchors(self, problem: Problem, face: int) -> Floats:
        """Roots of the survey that lie far apart, chosen greedily (Gonzalez 1985). One start is always there."""
        if problem.method in (DIRECT, PER_HEAD, SCAN):
            return np.empty(0)
        roots = np.empty((0, 0)) if self._surveyed is None else self._surveyed[self._surveyed[:, -2] == face]
        if len(roots) == 0:
            return self._box(problem.unknowns)[1:] / 3
        points = roots[:, problem.unknowns]
        logs = np.hstack([points / points.max(axis=0), np.log10(points).clip(-12) / 6])
        chosen = [np.abs(logs - np.median(logs, axis=0)).max(axis=1).argmin()]
        while len(chosen) < (MAX_ANCHORS if problem.method == SEARCH else 1):
            distances = np.abs(logs[:, None] - logs[chosen]).max(axis=2).min(axis=1)
            if distances.max() < _APART:
                break
            chosen.append(distances.argmax())
        return np.asarray(roots[chosen][:, problem.unknowns])
