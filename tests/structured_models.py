"""Random models of the kinds that are solved by structure, as flows and as maps."""

import numpy as np

import sweep


class _Draw:
    def __init__(self, rng, discrete):
        self.rng, self.discrete, self.values = rng, discrete, {}

    def k(self, low, high):
        """A new parameter."""
        name = f"k{len(self.values)}"
        self.values[name] = float(np.exp(self.rng.uniform(np.log(low), np.log(high))))
        return name

    def one_of(self, *options):
        return options[self.rng.integers(len(options))]()

    def recruits(self, s):
        k = self.k
        return self.one_of(
            lambda: f"{k(2, 30)}*({s})/(1 + {k(0.1, 2)}*({s}))",
            lambda: f"{k(2, 30)}*({s})*exp(-{k(0.1, 2)}*({s}))",
            lambda: f"{k(2, 30)}*({s})/(1 + ({s})^{k(1.2, 3)})",
            lambda: f"{k(5, 30)}*({s})^2/({k(0.3, 2)} + ({s})^2)",
            lambda: f"{k(2, 30)}*(1 - exp(-{k(0.3, 2)}*({s})))",
        )

    def chain(self, n):
        k, ages = self.k, n - int(self.rng.random() < 0.3)
        spawners = " + ".join(f"{k(0.3, 2)}*x{a}" for a in range(self.rng.integers(ages - 1), ages))
        gains = [self.recruits(spawners), *(f"{k(0.4, 0.9)}*x{a}" for a in range(ages - 1))]
        if self.rng.random() < 0.3:  # crowded juveniles
            gains[1] += f"/(1 + {k(0.02, 0.3)}*x0)"
        if self.discrete:
            changes = [*gains[:-1], f"{gains[-1]} + {k(0.1, 0.6)}*x{ages - 1}"]
        else:
            changes = [f"{gain} - {k(0.8, 1.3)}*x{a}" for a, gain in enumerate(gains)]
        if ages < n:  # a predator of the second age
            changes[1] += f"*exp(-x{ages})" if self.discrete else f" - x1*x{ages}"
            growth = f"{k(0.3, 1)}*x1 - {k(0.1, 0.5)} - {k(0.1, 1)}*x{ages}"
            changes.append(f"x{ages}*exp({growth})" if self.discrete else f"x{ages}*({growth})")
        return changes

    def patches(self, n):
        k, changes, larval = self.k, [], self.rng.random() < 0.5
        for i in range(n):
            sources = {(i + 1) % n, self.rng.integers(n)} - {i} if self.rng.random() < 0.8 else set()
            inflow = " + ".join([*(f"{k(0.02, 0.3)}*x{j}" for j in sorted(sources)), f"{k(0.1, 0.6)}*x{i}"])
            if larval:
                change = self.one_of(
                    lambda s=inflow: f"{k(1, 5)}*({s})/(1 + {k(0.1, 2)}*({s}))",
                    lambda s=inflow, i=i: f"{k(1, 5)}*({s})*exp(-{k(0.1, 2)}*x{i})",
                )
                changes.append(f"{change} + {k(0.1, 0.6)}*x{i}" if self.discrete else f"{change} - {k(0.3, 2)}*x{i}")
            elif self.discrete:
                changes.append(f"{k(0.3, 3)}*x{i}*exp(-x{i}) + {inflow}")
            else:
                power = self.one_of(lambda: "1", lambda: k(0.6, 2))
                changes.append(f"{k(0.3, 2)}*x{i}*(1 - x{i}^{power}) + {inflow} - {k(0.3, 2.5)}*x{i}")
        return changes

    def per_head(self, n):
        k, changes = self.k, []
        for i in range(n):
            others = [j for j in range(n) if j != i and self.rng.random() < 0.7]
            crowding = " + ".join([f"{k(0.5, 2)}*x{i}", *(f"{k(0.05, 1)}*x{j}" for j in others)])
            if self.discrete:
                forms = f"x{i}*exp({k(0.3, 2.5)} - ({crowding}))*{k(0.5, 0.7)}", f"{k(1.2, 4)}*x{i}/(1 + {crowding})"
            else:
                forms = f"x{i}*({k(0.5, 2)} - ({crowding}))", f"x{i}*({k(0.5, 2)}*x{(i - 1) % n} - {k(0.1, 0.5)})"
            changes.append(forms[int(i > 0 and self.rng.random() < 0.4)])
        return changes

    def web(self, n):
        k, hill = self.k, self.one_of(lambda: "1.3", lambda: self.k(1.1, 2))
        growth = [f"1 - x0/{k(1, 4)}", *(f"-{k(0.05, 0.3)} - {k(0.01, 0.1)}*x{i}" for i in range(1, n))]
        for i in range(1, n):
            prey = sorted({self.rng.integers(i), self.rng.integers(i)})
            full = f"({k(0.2, 1)} + {' + '.join(f'x{j}^{hill}' for j in prey)})"
            for j in prey:
                attack = k(0.5, 2)
                growth[i] += f" + {k(0.3, 0.7)}*{attack}*x{j}^{hill}/{full}"
                growth[j] += f" - {attack}*x{i}*x{j}^({hill} - 1)/{full}"
        return [f"x{i}*exp({g})" if self.discrete else f"x{i}*({g})" for i, g in enumerate(growth)]


KINDS = ("chain", "patches", "per_head", "web")


def structured_model(kind, discrete, n, rng):
    draw = _Draw(rng, discrete)
    states = {f"x{i}": {"next" if discrete else "rate": text} for i, text in enumerate(getattr(draw, kind)(n))}
    return sweep.Model(parameters=draw.values, states=states)


_FORMS = (
    *["{} + {}", "{} - {}", "({})*({})", "({})/({})"] * 3,
    *["({})^({})", "min({}, {})", "max({}, {})", "mod({}, {})", "if({} > {}, {}, {})", "clip({}, {}, {})", "({})^2"],
    *(f"{name}({{}})" for name in ("exp", "log", "sqrt", "tanh", "abs", "sin", "tan", "erf", "log1p", "floor", "sign")),
)


def arbitrary_model(n, discrete, rng):
    """Valid, but with no sense in it."""
    leaves = [*(f"x{i}" for i in range(n)), *(f"x{i}" for i in range(n)), "a", "b", "c", "0", "1", "2.5"]

    def text(depth):
        form = rng.choice(_FORMS) if depth and rng.random() < 0.8 else rng.choice(leaves)
        return form.format(*(text(depth - 1) for _ in range(form.count("{}"))))

    changes = [rng.choice([f"x{i}*({text(2)} - x{i})", f"{text(2)} - b*x{i}", text(3)]) for i in range(n)]
    states = {f"x{i}": {"next" if discrete else "rate": str(change), "initial": 1} for i, change in enumerate(changes)}
    return sweep.Model(parameters={"a": 1.3, "b": 0.4, "c": 0}, states=states, outputs={"y": str(text(2))})
