"""Draws from the posterior, by emcee, until ArviZ's diagnostics are good or the budget is spent.

Each walker is an independent Metropolis-Hastings chain, and what is reported as a chain is several of them end to end.
A walker jumps to a draw from a mixture that mimics the posterior, or moves by a difference of two earlier points
(differential evolution from an archive: ter Braak and Vrugt, 2008). Both are learnt between runs and never within one,
so the last run, which alone is kept, has the right law.
"""

import math
from typing import Any, NamedTuple

import emcee
import numpy as np
from arviz_stats.base import array_stats

from sweep.arrays import Floats
from sweep.fitting.density import Density
from sweep.fitting.mixture import Mixture, mimic
from sweep.fitting.modes import Modes
from sweep.fitting.walled import Walled

GOOD_R_HAT = 1.01  # with an effective size of 400, the advice of Vehtari and others (2021)
_GOOD_ESS = 400
_WARM_UP = (6, 8, 12)  # draws in each run
_LEAST_LEARNERS = 256  # walkers in the warm-up
_FEW_COMPONENTS, _MANY_COMPONENTS = 6, 20  # of the mixture: at first, and once a run has fallen short
_LENGTH = 32  # draws from each walker: enough for one that sticks to show in the effective size
_JUMPS = 0.8  # their share of the moves
_FIRST_THINNING = 4
_SCOUTS, _SCOUTING_ROUNDS = 6000, 8


class Chains(NamedTuple):
    points: Floats  # (chain, draw, parameter), one walker after another
    heights: Floats
    ess: Floats
    ess_tail: Floats
    r_hat: Floats

    @property
    def good_ess(self) -> float:
        """A size far below the aim means that some walkers are stuck, and that a region may have too few of them."""
        return max(min(_GOOD_ESS, self.heights.size / 4), self.heights.size / 5)

    @property
    def doubtful(self) -> Any:
        """For each parameter."""
        return ~((self.r_hat < GOOD_R_HAT) & (np.minimum(self.ess, 2 * self.ess_tail) >= self.good_ess))


class _Proposal(NamedTuple):
    """In the form that emcee's MHMove takes: new points, and the logarithms of Hastings's ratios."""

    mixture: Mixture
    archive: Floats  # the points of the run before

    def jump(self, here: Floats, random: np.random.RandomState) -> tuple[Floats, Floats]:
        there = self.mixture.draw(len(here), random)
        back, forth = self.mixture.log_density(np.vstack([here, there])).reshape(2, -1)
        return there, back - forth

    def evolve(self, here: Floats, random: np.random.RandomState) -> tuple[Floats, Floats]:
        """At the best scale for a normal law, or down to a tenth of it, for where the posterior narrows."""
        one, other = self.archive[random.randint(len(self.archive), size=(2, len(here)))]
        scale = 2.38 / math.sqrt(2 * here.shape[1]) * 0.1 ** random.random((len(here), 1)) ** 2
        return here + scale * (one - other), np.zeros(len(here))


def sample(density: Density, modes: Modes, chains: int, draws: int, budget: int, rng: np.random.Generator) -> Chains:
    """The aim is an effective size of half the `draws`. `budget` counts evaluations of the likelihood."""
    each = math.ceil(draws / chains)
    walkers = chains * math.ceil(max(32 / chains, each / _LENGTH))
    target = Walled(density)
    points = target.positions(_first_points(density, modes, max(walkers, _LEAST_LEARNERS), rng))
    summits = target.carried(modes.summits)
    proposal = _Proposal(summits, points)
    for length in _WARM_UP:
        density.steady(target.points(points[:64]), rng)
        run, _ = _run(target, points, proposal, length, 2, rng)
        points, proposal = run[:, -1], _learnt(run[:, length // 3 :], summits, _FEW_COMPONENTS, rng)
    points, length, thinning = points[:walkers], math.ceil(each * chains / walkers), _FIRST_THINNING
    while True:
        run, heights = _run(target, points, proposal, length, thinning, rng)
        found = _diagnosed(target, run, heights, chains, each)
        shortfall = draws / 2 / max(1.0, np.nan_to_num(np.minimum(found.ess, 2 * found.ess_tail)).min())
        affordable = (budget - density.evaluations) // (walkers * (length + length // 3))
        if (shortfall <= 1 and not found.doubtful.any()) or affordable <= thinning:
            return found
        thinning = min(affordable, 2 * thinning)
        density.steady(target.points(run[:64, -1]), rng)
        proposal = _explored(target, run, proposal, summits, rng)
        points = _run(target, run[:, -1], proposal, length // 3, thinning, rng)[0][:, -1]


def _first_points(density: Density, modes: Modes, count: int, rng: np.random.Generator) -> Floats:
    """Around every mode, more widely than the posterior if that is possible, but not lost on its far slopes."""
    kept, spread = np.empty((0, len(density.names))), 2.0
    while len(kept) < count:
        points = modes.summits.widened(spread).draw(count, rng)
        floors = modes.heights[modes.summits.log_parts(points).argmax(axis=0)] - 2 * len(density.names) - 5
        kept, spread = np.vstack([kept, points[density.log_posterior(points) > floors]]), spread / 2
    return rng.permutation(kept[:count])


def _learnt(run: Floats, summits: Mixture, components: int, rng: np.random.Generator) -> _Proposal:
    """The modes stay within reach, however few walkers they hold, and so do the tails."""
    points = run.reshape(-1, run.shape[-1])
    mixture = mimic(points, summits, components, rng)
    return _Proposal(mixture.joined(mixture.widened(4), 0.1).joined(summits, 0.05), points)


def _explored(
    target: Walled, run: Floats, proposal: _Proposal, summits: Mixture, rng: np.random.Generator
) -> _Proposal:
    """Walkers seep into a long, thin ridge too slowly. Adaptive importance sampling follows it to its end.

    In each round the mixture learns from a quarter of its own draws, chosen by weight and without replacement, so a
    neglected region can quadruple its share. The weights aim at a flattened posterior, to err on the wide side.
    """
    walked, kept = run.reshape(-1, run.shape[-1]), list[Floats]()
    flattening, share = 1 / (1 + run.shape[-1] ** -0.5), _SCOUTS // 4
    for _ in range(_SCOUTING_ROUNDS):
        wide = proposal.mixture.joined(proposal.mixture.widened(3), 0.3)
        scouts = wide.draw(_SCOUTS, rng)
        weights = flattening * target(scouts) - wide.log_density(scouts) + rng.gumbel(size=_SCOUTS)
        kept = [scouts[np.argsort(-weights)[: min(share, np.isfinite(weights).sum())]], *kept[:1]]
        proposal = _learnt(np.vstack([*kept, rng.choice(walked, share)]), summits, _MANY_COMPONENTS, rng)
    return proposal


def _run(
    target: Walled, points: Floats, proposal: _Proposal, length: int, thinning: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Points shaped (walker, draw, parameter), and their heights."""
    walkers, size = points.shape
    run, heights = np.empty((walkers, length, size)), np.empty((walkers, length))
    moves = [(emcee.moves.MHMove(proposal.jump), _JUMPS), (emcee.moves.MHMove(proposal.evolve), 1 - _JUMPS)]
    sampler = emcee.EnsembleSampler(walkers, size, lambda x: target(x).tolist(), moves=moves, vectorize=True)
    start = emcee.State(points, random_state=np.random.RandomState(rng.integers(2**32)).get_state())
    states = sampler.sample(start, iterations=length, thin_by=thinning, store=False, skip_initial_state_check=True)
    with np.errstate(invalid="ignore"):  # a walker whose estimate of the likelihood is 0
        for draw, state in enumerate(states):
            run[:, draw], heights[:, draw] = state.coords, state.log_prob
    return run, heights


def _diagnosed(target: Walled, run: Floats, heights: Floats, chains: int, each: int) -> Chains:
    """R-hat is the worse of that between the chains, and that between the earlier and later draws of all walkers."""
    _, length, size = run.shape
    points = target.points(run.reshape(-1, size))
    walked = target.density.prior.at(points)[0].T.reshape(size, -1, length)
    values, halves = (
        walked.reshape(size, chains, -1)[..., :each],
        [walked[..., : length // 2], walked[..., -(length // 2) :]],
    )
    with np.errstate(all="ignore"):
        drift = array_stats.rhat(np.stack(halves, axis=1).reshape(size, 2, -1), method="identity")
        sizes = array_stats.ess(values), array_stats.ess(values, method="tail", prob=(0.05, 0.95))
        r_hat = np.maximum(array_stats.rhat(values), drift)
    return Chains(points.reshape(chains, -1, size)[:, :each], heights.reshape(chains, -1)[:, :each], *sizes, r_hat)
