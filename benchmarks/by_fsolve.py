"""All equilibria by a loop over `scipy.optimize.fsolve` and `numpy.linalg.eigvals`.

The loop is given every advantage: analytic Jacobians, and the list of faces that can hold an equilibrium.
"""

import numpy as np
import sympy as sp
from scipy.optimize import fsolve

import sweep
from sweep.model.symbolic import Equations


class Loop:
    def __init__(self, model: sweep.Model, faces: list[int]) -> None:
        equations = Equations(model)
        self.states, p = equations.states, equations.parameters
        self.initial = np.array([state.initial for state in model.states.values()])
        self.jacobian = sp.lambdify([self.states, p], sp.Matrix(equations.rates).jacobian(self.states))
        self.faces = []
        for bits in faces:
            present = [k for k in range(len(self.states)) if bits >> k & 1]
            unknown = [self.states[k] for k in present]
            zeros = {state: 0 for state in self.states if state not in unknown}
            rates = [(equations.per_capita[k] or equations.rates[k]).subs(zeros) for k in present]
            slopes = [[rate.diff(state) for state in unknown] for rate in rates]
            self.faces.append((present, sp.lambdify([unknown, p], rates), sp.lambdify([unknown, p], slopes)))

    def largest_real_parts(self, p: list[float], starts: int) -> list[float]:
        """One for each equilibrium found."""
        rng, found = np.random.default_rng(0), []
        for present, rates, slopes in self.faces:
            for attempt in range(starts if present else 1):
                x = np.zeros(len(self.states))
                if present:
                    start = self.initial[present] * (10 ** rng.uniform(-1.5, 1, len(present)) if attempt else 3)
                    x[present], _, outcome, _ = fsolve(rates, start, (p,), slopes, full_output=True, xtol=1e-10)
                    if outcome != 1 or (x[present] < 1e-7).any():
                        continue
                found.append(np.linalg.eigvals(self.jacobian(x, p)).real.max())
                break  # it is also told that no face holds two
        return found
