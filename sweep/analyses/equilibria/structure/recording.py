"""Nodes of a graph as a `tape`."""

from collections.abc import Iterable, Sequence
from itertools import count

import numpy as np

from sweep.analyses.equilibria.structure.graph import NUMBER, Node, needed
from sweep.arrays import Floats
from sweep.numerics.bundle import bundle
from sweep.numerics.tape import FLOOR, PARTIALS, SUM, WIDTH


class Recorder:
    """Records tapes in the states, and then the one tape in the parameters that computes all their coefficients."""

    def __init__(self, parameters: Sequence[Node], constants: Sequence[Node]) -> None:
        """`constants` are all the coefficients that tapes may ask for."""
        nodes = needed(constants, lambda _: True)
        numbers = [node for node in nodes if node.operation == NUMBER]
        self._coefficients = _Recording(numbers, parameters, [node for node in nodes if node.operands])
        self._coefficients.cells[: WIDTH * len(numbers) : WIDTH] = [node.value for node in numbers]

    def coefficients(self, results: Sequence[Node]) -> Floats:
        return self._coefficients.packed([0] * len(self._coefficients.constants), results, gradients=False)

    def tape(self, unknowns: Sequence[Node], results: Sequence[Node], *, gradients: bool = False) -> Floats:
        steps = [node for node in needed(results, lambda node: node.states) if node.states and node.operands]
        recording = _Recording(constants_in(results), unknowns, steps)
        sources = [self._coefficients.cell[node] for node in recording.constants]
        return recording.packed(sources, results, gradients=gradients)


def constants_in(results: Sequence[Node]) -> list[Node]:
    """The largest parts that hold no state."""
    return [node for node in needed(results, lambda node: node.states) if not node.states]


class _Recording:
    def __init__(self, constants: Sequence[Node], unknowns: Sequence[Node], steps: Sequence[Node]) -> None:
        self.constants, self.unknowns, self.steps = constants, unknowns, steps
        self.cell = {node: WIDTH * k for k, node in enumerate([*constants, *unknowns, *steps])}
        self.cells = np.zeros(WIDTH * len(self.cell) + 1)
        self.cells[-1] = 1.0

    def packed(self, sources: Sequence[int], results: Sequence[Node], *, gradients: bool) -> Floats:
        steps: list[tuple[int, ...]] = []
        terms: list[int] = []
        for node in self.steps:
            operands = [self.cell[operand] for operand in node.operands]
            if node.operation == SUM:
                steps.append((SUM, len(terms) // 2, (len(terms) + len(operands)) // 2, 0))
                terms += operands
            else:
                steps.append((node.operation, *(operands * 3)[:3]))
        rule, entries, size = self._chain_rule(results) if gradients else ([], [], len(self.cells))
        cells = np.pad(self.cells, (0, size - len(self.cells)))
        return bundle(len(self.unknowns), sources, steps, terms, rule, [self.cell[r] for r in results], entries, cells)

    def _chain_rule(self, results: Sequence[Node]) -> tuple[list[list[int]], list[list[int]], int]:
        """The parts CHAIN_RULE and ENTRIES, and the number of cells. A gradient has a cell for each unknown in it."""
        size = len(self.cells)
        rule: list[list[int]] = []
        gradients = {node: {j: size - 1} for j, node in enumerate(self.unknowns)}
        for node in self.steps:
            if node.operation == SUM:
                partials = [(self.cell[weight], operand) for weight, operand in node.terms]
            else:
                operands = () if node.operation == FLOOR else node.operands[:2]
                partials = [(self.cell[node] + PARTIALS + k, operand) for k, operand in enumerate(operands)]
            held = sorted({j for _, operand in partials for j in gradients.get(operand, ())})
            own = gradients[node] = dict(zip(held, count(size)))
            for partial, operand in partials:
                rule += [
                    [*run, partial] for run in _runs((own[j], cell) for j, cell in gradients.get(operand, {}).items())
                ]
            size += len(own)
        width = len(self.unknowns) + 2
        pairs = ((i * width + j, cell) for i, r in enumerate(results) for j, cell in gradients.get(r, {}).items())
        return rule, _runs(pairs), size


def _runs(pairs: Iterable[tuple[int, int]]) -> list[list[int]]:
    """Each stretch in which both numbers count up, as its first pair and its length."""
    runs: list[list[int]] = []
    for target, source in pairs:
        if runs and target - runs[-1][0] == source - runs[-1][1] == runs[-1][2]:
            runs[-1][2] += 1
        else:
            runs.append([target, source, 1])
    return runs
