"""A model's rates and outputs as a `Graph`."""

from collections.abc import Callable
from functools import partial, reduce
from math import log, pi

import numpy as np

from sweep.analyses.equilibria.structure.graph import NUMBER, ON_ARRAYS, PARAMETER, Graph, Node
from sweep.errors import SweepError
from sweep.model import expression as ex
from sweep.model.definition import Model, definitions
from sweep.model.kinds import kind_of
from sweep.model.removable import Limits
from sweep.numerics import tape
from sweep.numerics.tape import COS, FLOOR, LOG, MAX, MIN, SELECT, SIN

_ELEMENTARY = ("exp", "expm1", "log", "log1p", "tanh", "atan", "erf", "sin", "cos", "floor", "exprel", "bernoulli")
_NEAR_FOX = 1e-3  # an exponent beyond this costs (y^p - 1)/p under three digits


class ModelGraph(Graph):
    """`rates` are flat sums. `per_capita` has each divided by its state, or None. Outputs are those at rest."""

    def __init__(self, model: Model) -> None:
        super().__init__()
        self.model, self._kind, self._definitions = model, kind_of(model), definitions(model)
        self.states = [self.state(k) for k in range(len(model.states))]
        self.parameters = [self.parameter(k) for k in range(len(model.parameters))]
        self._leaves = dict(zip([*model.states, *model.parameters], self.states + self.parameters, strict=True))
        self._leaves |= {"pi": self.number(pi)} | dict.fromkeys(model.noise, self.zero)
        self._built: dict[tuple[str, bool], Node] = {}
        self._functions, self._with_limits = self._grammar(), Limits(model)
        self.rates = [self.flat(self._text(self._kind.change(name), False)) for name in model.states]
        self.per_capita = [self.divided(rate, k) for k, rate in enumerate(self.rates)]
        self.outputs = [self._text(output.value, True) for output in model.outputs.values()]

    def _text(self, text: str, at_rest: bool) -> Node:
        key = text, at_rest
        if key not in self._built:
            self._built[key] = self._build(ex.parse(text), at_rest)
        return self._built[key]

    def _build(self, tree: ex.Node, at_rest: bool) -> Node:
        match tree:
            case ex.Number(digits):
                return self.number(float(digits))
            case ex.Name(name):
                return self._leaves.get(name) or self._text(self._definitions[name], at_rest)
            case ex.Call("rate", (ex.Name(name),)):
                return self.zero if at_rest else self._text(self._kind.change(name), False)
            case ex.Call(function, operands):
                return self._functions[function](*(self._build(operand, at_rest) for operand in operands))
            case ex.Chain():
                chain = self._with_limits(tree)
                return self._joined(chain.operators, [self._build(operand, at_rest) for operand in chain.operands])
        raise SweepError("quoted text has no value here. Remove it.")

    def _joined(self, operators: tuple[str, ...], parts: list[Node]) -> Node:
        result, *others = parts
        if operators[0] in "+-":
            weights = [self.minus_one if sign == "-" else self.one for sign in ("+", *operators)]
            return self.total(zip(weights, parts, strict=True))
        if operators[0] in ex.COMPARISONS:
            pairs = zip(operators, parts, others, strict=False)
            return reduce(self._functions["and"], (self._functions[sign](a, b) for sign, a, b in pairs))
        for joiner, other in zip(operators, others, strict=True):
            result = self._functions[joiner](result, other)
        return result

    def _switch(self, test: Node, a: Node, b: Node) -> Node:
        """`a` where the test is 0 or more."""
        return self.apply(SELECT, a, b, test)

    def _choose(self, condition: Node, a: Node, b: Node) -> Node:
        """`a` where the condition is not 0. The tests of a comparison become those of the result."""
        if condition.operation == SELECT:
            above, below, test = condition.operands
            return self._switch(test, self._choose(above, a, b), self._choose(below, a, b))
        return self._switch(condition, self._switch(self.negative(condition), b, a), a)

    def _boxcox(self, y: Node, p: Node) -> Node:
        """(y^p - 1)/p. It is left as that where it can be, since the bend of a power is known."""
        with np.errstate(all="ignore"):
            if abs(self._nominal(p)) > _NEAR_FOX:
                return self.quotient(self.subtract(self.power(y, p), self.one), p)
        return self.product(self.apply(LOG, y), self.apply(tape.EXPREL, self.product(p, self.apply(LOG, y))))

    def _nominal(self, constant: Node) -> np.float64:
        if constant.operation == PARAMETER:
            return np.float64(list(self.model.values.values())[int(constant.value)])
        if constant.operation == NUMBER:
            return np.float64(constant.value)
        return np.float64(ON_ARRAYS[constant.operation](*map(self._nominal, constant.operands)))

    def _grammar(self) -> dict[str, Callable[..., Node]]:
        apply, less, switch, choose, yes, no = (
            self.apply,
            self.subtract,
            self._switch,
            self._choose,
            self.one,
            self.zero,
        )
        return {
            "*": self.product,
            "/": self.quotient,
            "negative": self.negative,
            "power": self.power,
            "boxcox": self._boxcox,
            **{name: partial(apply, getattr(tape, name.upper())) for name in _ELEMENTARY},
            "sqrt": lambda a: self.power(a, self.number(0.5)),
            "log10": lambda a: self.quotient(apply(LOG, a), self.number(log(10))),
            "tan": lambda a: self.quotient(apply(SIN, a), apply(COS, a)),
            "abs": lambda a: apply(MAX, a, self.negative(a)),
            "min": lambda *many: reduce(partial(apply, MIN), many),
            "max": lambda *many: reduce(partial(apply, MAX), many),
            "clip": lambda a, low, high: apply(MIN, apply(MAX, a, low), high),
            "mod": lambda a, b: less(a, self.product(b, apply(FLOOR, self.quotient(a, b)))),
            "sign": lambda a: switch(a, switch(self.negative(a), no, yes), self.minus_one),
            "if": choose,
            "not": lambda a: choose(a, no, yes),
            "and": lambda a, b: choose(a, choose(b, yes, no), no),
            "or": lambda a, b: choose(a, yes, choose(b, yes, no)),
            ">=": lambda a, b: switch(less(a, b), yes, no),
            "<=": lambda a, b: switch(less(b, a), yes, no),
            ">": lambda a, b: switch(less(b, a), no, yes),
            "<": lambda a, b: switch(less(a, b), no, yes),
            "==": lambda a, b: switch(less(a, b), switch(less(b, a), yes, no), no),
            "!=": lambda a, b: switch(less(a, b), switch(less(b, a), no, yes), yes),
        }
