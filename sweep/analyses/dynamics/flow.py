"""A model's rates and outputs as expressions that hold where a state is 0."""

from functools import cached_property

import sympy as sp

from sweep.analyses.dynamics.seasons import season_of
from sweep.model.definition import Model
from sweep.model.expression import Call, Name, Node
from sweep.model.symbolic import Equations, Select, divided


class _OpaqueRates(Equations):
    """`rate(x)` is `x*own + inflow` in two symbols, so that `rate(x)/x` can be cancelled cheaply."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.own = [sp.Dummy(real=True) for _ in self.states]
        self.inflow = [sp.Dummy(real=True) for _ in self.states]

    def _build(self, node: Node, at_equilibrium: bool) -> sp.Expr:
        match node:
            case Call("rate", (Name(name),)):
                i = list(self.model.states).index(name)
                return self.states[i] * self.own[i] + self.inflow[i]
        return super()._build(node, at_equilibrium)


class FlowEquations:
    """`empty[i]` is a symbol that the generated code makes 0 while state i is held at 0, and negative otherwise."""

    def __init__(self, model: Model) -> None:
        self.model, self.equations, self._opaque = model, Equations(model), _OpaqueRates(model)
        self.states = self.equations.states
        self.logs = [rate is not None for rate in self.equations.per_capita]  # carried as logarithms
        self.signs = dict.fromkeys(self.states, 1)
        self.empty = sp.symbols(f"empty:{len(self.states)}", real=True)

    @cached_property
    def slopes(self) -> list[sp.Expr]:
        """Of each state's logarithm where it has a per-capita rate, and else of the state."""
        pairs = zip(self.equations.rates, self.equations.per_capita, strict=True)
        return [rate if per_capita is None else per_capita for rate, per_capita in pairs]

    def output(self, name: str, *, integrand: bool) -> sp.Expr:
        """Inflow per head of an absent state is shown as 0, but an integral must see that it diverges."""
        output = self._opaque.expression(self.model.outputs[name].value)
        used = output.free_symbols
        for i, state in enumerate(self.states):
            if self.equations.per_capita[i] is None:
                output = self._as_supplied(output, i)
            own, inflow = self._opaque.own[i], self._opaque.inflow[i]
            if own in used:
                per_head, rest = _split(self.equations.rates[i], state)
                rest = stopped(rest, self.empty[i])
                ratio = Select(-abs(rest if integrand else state), 0, rest / state) if rest != 0 else sp.S.Zero
                if output.has(1 / state):
                    output = sp.expand_mul(output).replace(
                        lambda part, a=inflow, b=1 / state: part.is_Mul and a in part.args and b in part.args,
                        lambda part, a=inflow, x=state, ratio=ratio: part * x / a * ratio,
                    )
                output = output.xreplace({own: per_head, inflow: rest})
        return output

    def _as_supplied(self, output: sp.Expr, i: int) -> sp.Expr:
        """An empty stock cannot fill a quota: scale what is taken from it down to what still flows in."""
        rest = _split(self.equations.rates[i], self.states[i])[1]
        drains = [-term for term in sp.Add.make_args(rest) if term.could_extract_minus_sign()]
        if not drains:
            return output
        share = sp.Dummy(real=True)
        if output == sp.Add(*drains):
            output *= share
        elif not any(drain.is_number for drain in drains):
            for drain in drains:
                scaled = output.subs(drain, share * drain)
                expanded = sp.expand_mul(output).subs(drain, share * drain) if scaled == output else scaled
                output = expanded if expanded.has(share) else output
        return output.xreplace({share: Select(self.empty[i], Select(rest, 1, 1 + rest / sp.Add(*drains)), 1)})

    @cached_property
    def season(self) -> sp.Expr | None:
        """The time after which the equations repeat: 0 if they never change, and None if they do not repeat."""
        everything = [*self.equations.rates, *self.equations.outputs(at_equilibrium=False).values()]
        driven = any(expression.has(*self.equations.series.values()) for expression in everything)
        return None if driven else season_of(everything, self.states)


def stopped(rate: sp.Expr, empty: sp.Symbol) -> sp.Expr:
    return Select(empty, Select(rate, rate, 0), rate)


def _split(rate: sp.Expr, state: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """`rate` as `state*own + rest`."""
    if (own := divided(rate, state)) is not None:
        return own, sp.S.Zero
    if rate.is_Add:
        owns, rests = zip(*(_split(term, state) for term in rate.args), strict=True)
        return sp.Add(*owns), sp.Add(*rests)
    factor, inner = rate.as_independent(state, as_Add=False)
    if inner.is_Add:
        own, rest = _split(inner, state)
        return factor * own, sp.Add(*(factor * term for term in sp.Add.make_args(rest)))
    return sp.S.Zero, rate
