"""Larger models of each kind, against a scipy loop that is told the model's structure. About two minutes.

python benchmarks/structure.py [KIND...]

Every parameter varies by 30%. Both sides list the equilibria and take the eigenvalues only of those that cannot be
invaded. Each loop is checked against the product before it is timed. Times are CPU times on one thread.
"""

import os
import sys
import time
from collections.abc import Callable
from itertools import combinations

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from by_fsolve import Loop
from scipy.optimize import brentq, fsolve

import sweep
from sweep.analyses.equilibria.resting import Resting

Values = dict[str, float]
Case = tuple[sweep.Model, Callable[[Values], float]]  # the loop gives `max_real` at the reference equilibrium

RECRUITMENT = {  # the text; and recruits per spawner, with its slope
    "holt": ("alpha*S/(1 + beta*S)", lambda z: 1 / (1 + z), lambda z: 1 / (1 + z) ** 2),
    "ricker": ("alpha*S*exp(-beta*S)", lambda z: np.exp(-z), lambda z: (1 - z) * np.exp(-z)),
}


def ages(n: int, curve: str, *, yearly: bool = False) -> Case:
    text, per_spawner, slope = RECRUITMENT[curve]
    flow = {"rate": f"if(a == 1, R, N[a - 1]) - ((a < {n}) + Z[a])*N[a]"}
    step = {"next": f"if(a == 1, R, N[a - 1]*exp(-Z[a - 1])) + (a == {n})*N[a]*exp(-Z[a])"}
    model = sweep.Model(
        dimensions={"age": {"from": 1, "to": n}},
        parameters={"M": 3 / n, "F": 3 / n, "a50": n / 5, "k": 3.75 / n, "alpha": 90 / n, "beta": 1e-3},
        states={"N": {"over": "a in age", **(step if yearly else flow)}},
        terms={
            "Z": {"over": "a in age", "value": "M + F/(1 + exp(a50 - a))"},
            "S": "sum((1 - exp(-k*a))^3*N[a] for a in age)",
            "R": text,
        },
    )
    age = np.arange(1, n + 1)

    def loop(p: Values) -> float:
        z, weight = p["M"] + p["F"] / (1 + np.exp(p["a50"] - age)), (1 - np.exp(-p["k"] * age)) ** 3
        passing, loss = (np.exp(-z), np.ones(n)) if yearly else (np.ones(n), 1 + z)
        loss[-1] -= passing[-1]
        lifetime = p["alpha"] * weight @ np.cumprod(np.append(1, passing[:-1]) / loss)
        crowding = brentq(lambda z: lifetime * per_spawner(z) - 1, 0, lifetime, xtol=1e-12) if lifetime > 1 else 0
        jacobian = np.diag(passing[:-1], -1) - np.diag(loss)
        jacobian[0] += p["alpha"] * slope(crowding) * weight
        values = np.linalg.eigvals(jacobian)
        return np.log(abs(1 + values).max()) if yearly else values.real.max()

    return model, loop


def patches(n: int, kind: str) -> Case:
    """A ring, of which a fifth is closed to fishing. In a `pool`, larvae go to every patch alike."""
    beside = f"(x[if(i == 1, {n}, i - 1)] + x[if(i == {n}, 1, i + 1)])/2"
    growth = "r*x[i]*(1 - b*x[i]) + L[i] - x[i]" if kind == "adults" else "r*L[i]/(1 + b*L[i])"
    model = sweep.Model(
        dimensions={"patch": {"from": 1, "to": n}},
        parameters={"r": 1.2, "b": 0.01, "M": 0.2, "F": 0.3, "s": 0.6},
        states={"x": {"over": "i in patch", "rate": f"{growth} - (M + F*(i > {n // 5}))*x[i]", "initial": 50}},
        terms={
            "L": {"over": "i in patch", "value": f"s*x[i] + (1 - s)*{'mean' if kind == 'pool' else beside}"},
            "mean": f"sum(x[j] for j in patch)/{n}",
        },
    )
    own, fished = np.eye(n), np.arange(1, n + 1) > n // 5
    others = np.full((n, n), 1 / n) if kind == "pool" else (np.roll(own, 1, 0) + np.roll(own, -1, 0)) / 2

    def loop(p: Values) -> float:
        r, b, mixing, death = p["r"], p["b"], p["s"] * own + (1 - p["s"]) * others, p["M"] + p["F"] * fished

        def rates(x: np.ndarray) -> np.ndarray:
            mixed = mixing @ x
            return (r * x * (1 - b * x) + mixed - x if kind == "adults" else r * mixed / (1 + b * mixed)) - death * x

        def jacobian(x: np.ndarray) -> np.ndarray:
            if kind == "adults":
                return mixing + np.diag(r * (1 - 2 * b * x) - 1 - death)
            return (r / (1 + b * mixing @ x) ** 2)[:, None] * mixing - np.diag(death)

        above = np.full(n, 1 / b) if kind == "adults" else r / (b * death)
        return np.linalg.eigvals(jacobian(fsolve(rates, above, fprime=jacobian, xtol=1e-10))).real.max()

    return model, loop


def competitors(n: int) -> Case:
    overlap = np.random.default_rng(n).uniform(0.02, 0.2, (n, n)) + np.eye(n)
    model = sweep.Model(
        dimensions={"species": {"from": 1, "to": n}},
        parameters={"r": {"over": "species", "value": 1}, "A": {"over": ["species"] * 2, "value": overlap.tolist()}},
        states={"x": {"over": "i in species", "rate": "x[i]*(r[i] - sum(A[i, j]*x[j] for j in species))"}},
    )
    faces = [np.array(list(combinations(range(n), k))) for k in range(1, n + 1)]

    def loop(p: Values) -> float:
        r, a = np.split(np.array(list(p.values())), [n])
        a, rate = a.reshape(n, n), np.nan
        for present in faces:  # all the faces of one size in one call
            x = np.zeros((len(present), n))
            roots = np.linalg.solve(a[present[:, :, None], present[:, None]], r[present][..., None])[..., 0]
            np.put_along_axis(x, present, roots, axis=1)
            growth = r - x @ a.T
            for k in np.flatnonzero((roots > 0).all(axis=1) & (growth < 1e-9).all(axis=1)):
                rate = np.linalg.eigvals(np.diag(growth[k]) - x[k][:, None] * a).real.max()
        return rate

    return model, loop


def searched(model: sweep.Model) -> Case:
    """Only the faces are known, so the loop starts `fsolve` eight times on each, which can still miss a root."""
    equations = Loop(model, list(Resting(model, {}).solver.labels.most_roots))
    starts = equations.initial * 10 ** np.random.default_rng(0).uniform(-1.5, 0.7, (8, len(model.states)))

    def loop(p: Values) -> float:
        values, roots = list(p.values()), [np.zeros(len(model.states))]
        for present, rates, slopes in equations.faces[1:]:
            for start in starts:
                x = np.zeros(len(start))
                x[present], _, outcome, _ = fsolve(rates, start[present], (values,), slopes, full_output=True)
                if outcome == 1 and (x[present] > 1e-7).all() and all(abs(x - y).max() > 1e-6 for y in roots):
                    roots.append(x)
        growth = [np.linalg.eigvals(equations.jacobian(x + 1e-100, values)).real.max() for x in roots]
        stable = [(np.count_nonzero(x), x.sum(), rate) for x, rate in zip(roots, growth, strict=True) if rate < 0]
        return max(stable)[-1] if stable else np.nan

    return model, loop


def food_web(n: int, hill: float | None) -> Case:
    """A resource, its consumers, and an omnivore. Without a Hill exponent the rates are rational."""
    consumers, power = [f"C{i}" for i in range(1, n - 1)], "^h" if hill else ""
    values = {"B": 0.5, "y": 3.0, "z": 0.25, "w": 0.3, "F": 0.08} | ({"h": hill} if hill else {})
    values |= {f"m{c}": 0.2 + 0.03 * k for k, c in enumerate(consumers)}
    rates = {"R": f"R*(1 - R) - 2*y*grazed*({' + '.join(f'm{c}*{c}' for c in consumers)}) - z*w*P*R{power}/food"}
    rates |= {c: f"m{c}*{c}*(y*grazed - 1 - 0.1*{c}) - z*P*{c}{power}/food" for c in consumers}
    rates["P"] = "P*(z*(1 - B/food) - F)"
    terms = {
        "grazed": f"R{power}/(B + R{power})",
        "food": f"B + w*R{power} + {' + '.join(c + power for c in consumers)}",
    }
    states = {x: {"rate": rate, "initial": 0.3} for x, rate in rates.items()}
    return searched(sweep.Model(parameters=values, states=states, terms=terms))


def mutualists(n: int) -> Case:
    """Plants that need one pollinator, which lives on them."""
    plants = [f"P{i}" for i in range(1, n)]
    values = {"r": 0.1, "m": 0.01, "c": 0.3, "K": 50, "d": 0.1, "e": 0.15} | {f"w{x}": 12 + int(x[1]) for x in plants}
    crowding = {x: " + ".join(y if y == x else f"c*{y}" for y in plants) for x in plants}
    rates = {x: f"{x}*(r*N/(w{x} + 2*N)*(1 - ({crowding[x]})/K) - m)" for x in plants}
    rates["N"] = f"N*({' + '.join(f'e*{x}/(w{x} + 2*N)' for x in plants)} - d)"
    return searched(sweep.Model(parameters=values, states={x: {"rate": f, "initial": 15} for x, f in rates.items()}))


KINDS: dict[str, tuple[Callable[[int], Case], tuple[int, ...]]] = {
    "ages_holt": (lambda n: ages(n, "holt"), (15, 50, 150)),
    "ages_ricker": (lambda n: ages(n, "ricker"), (15, 50, 150)),
    "ages_yearly": (lambda n: ages(n, "ricker", yearly=True), (15, 50, 150)),
    "larval_ring": (lambda n: patches(n, "larvae"), (10, 30, 100)),
    "larval_pool": (lambda n: patches(n, "pool"), (10, 30, 100)),
    "adult_ring": (lambda n: patches(n, "adults"), (10, 30, 100)),
    "competitors": (competitors, (6, 8, 10)),
    "hill_web": (lambda n: food_web(n, 1.5), (3, 4, 5)),
    "omnivory": (lambda n: food_web(n, None), (3, 4, 5)),
    "mutualists": (mutualists, (3, 4, 5)),
}


def seconds_each(task: Callable[[int], object]) -> float:
    """`task` takes a number of samples, which grows until it runs for a fifth of a second."""
    count = 4
    while True:
        began = time.process_time()
        task(count)
        if (spent := time.process_time() - began) > 0.2:
            return spent / count
        count *= 3


def measure(model: sweep.Model, loop: Callable[[Values], float]) -> tuple[float, float, float]:
    """The seconds that the plan takes; and those that a sample takes in the product, and in the loop."""
    extents = {name: (0.7 * value, 1.3 * value) for name, value in model.values.items()}
    began = time.process_time()
    resting = Resting(model, extents, samples=10**5)
    planning = time.process_time() - began
    values = np.random.default_rng(0).uniform(*np.transpose(list(extents.values())), (1000, len(extents)))
    rows, solution = [dict(zip(extents, row, strict=True)) for row in values], resting.solve(values[:20].T)
    assert (solution.status == 1).all()
    theirs = np.array([loop(row) for row in rows[:20]])
    compared = ~np.isnan(theirs)  # where a search has found a stable equilibrium
    assert np.isclose(solution.reference[len(model.states)], theirs, rtol=1e-4)[compared].mean() >= 0.9
    ours = seconds_each(lambda count: resting.solve(values[np.arange(count) % 1000].T))
    return planning, ours, seconds_each(lambda count: [loop(rows[k % 1000]) for k in range(count)])


def main() -> None:
    np.seterr(all="ignore")
    measure(*patches(10, "pool"))  # compiles the shared routines
    print(f"{'':<14}{'states':>7}{'plan, s':>9}{'µs a sample':>13}{'scipy':>9}{'ratio':>7}   cost against the smallest")
    for kind in sys.argv[1:] or KINDS:
        make, sizes = KINDS[kind]
        first = 0.0
        for n in sizes:
            planning, ours, theirs = measure(*make(n))
            first = first or ours
            figures = f"{n:>7}{planning:>9.2f}{ours * 1e6:>13.1f}{theirs * 1e6:>9.0f}{theirs / ours:>7.0f}"
            print(f"{kind:<14}{figures}{ours / first:>8.1f}", flush=True)


if __name__ == "__main__":
    main()
