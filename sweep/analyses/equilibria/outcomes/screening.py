"""Quick numerical tests, so that a plain model never waits for the algebra that finds its pieces."""

import numpy as np

from sweep.analyses.equilibria.assumptions import Extents
from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.model.checks import reachable_names
from sweep.model.definition import Model, definitions
from sweep.model.evaluate import evaluate
from sweep.model.expression import Call, Node, Number, is_condition, parse, walk
from sweep.model.kinds import kind_of
from sweep.model.scope import Scope

_JUMPS = ("if", "sign", "floor", "mod", "abs")
_DEPENDENT = 1e-11  # a singular value this far below the largest is rounding


def may_have_pieces(model: Model, extents: Extents) -> bool:
    """Whether it has a domain, a jump, or a rate without a value at the origin, as it has if one is 0/0 on any face."""
    texts, named = [state.equation for state in model.states.values()], definitions(model)
    texts += [named[name] for name in reachable_names(texts, named) if name in named]
    parts = (part for text in texts for part in walk(parse(text)))
    if kind_of(model).domain or any(map(_may_switch, parts)):
        return True
    return not np.isfinite(_rates(model, extents, np.zeros((len(model.states), 1)))).all()


def _may_switch(part: Node) -> bool:
    """A corner at 0 counts, since a rate may be 0 just there."""
    if isinstance(part, Call) and part.function in ("min", "max"):
        return Number("0") in part.operands
    return is_condition(part) or (isinstance(part, Call) and part.function in _JUMPS)


def count_totals(model: Model, extents: Extents) -> int:
    """How many weighted sums of the rates vanish at random states. Algebra has to confirm each."""
    n = len(model.states)
    rates = _rates(model, extents, np.random.default_rng(0).lognormal(0, 1, (n, 2 * n + 8)))
    rates = rates[:, np.isfinite(rates).all(axis=0)]
    if rates.shape[1] < n:
        return n
    for axis in (1, 0):
        rates = rates / np.maximum(abs(rates).max(axis=axis, keepdims=True), 1e-300)
    sizes = np.linalg.svd(rates, compute_uv=False)
    return int(np.count_nonzero(sizes <= _DEPENDENT * sizes[0]))


def _rates(model: Model, extents: Extents, states: Floats) -> Floats:
    """Shaped (state, point), with each varied parameter at a value that is no coincidence."""
    trees = {name: parse(text) for name, text in definitions(model).items()}
    scope = Scope(trees, model.values | dict.fromkeys(model.noise, 0.0))
    for k, (name, (low, high)) in enumerate(extents.items(), 1):
        share = 0.3 + 0.4 * (k * 0.618034 % 1)
        scope[name] = low + share * (high - low) if np.isfinite(high - low) else share + scope[name]
    scope.update(zip(model.states, states, strict=True))
    kind = kind_of(model)
    try:
        rates = [evaluate(parse(kind.change(name)), scope, as_number=True) for name in model.states]
    except SweepError:  # one rate refers to another, which only the algebra follows
        return np.full(states.shape, np.nan)
    return np.array([np.broadcast_to(rate, states.shape[1]) for rate in rates], np.float64)
