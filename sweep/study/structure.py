"""How the varied parameters hang together: `[groups]`, `[correlations]` and the axes of a grid."""

import numpy as np
from numpy.typing import NDArray

from sweep.errors import SweepError, located, suggest
from sweep.model.kinds import kind_of
from sweep.study.tables import PipelineKeys

DRAW = "draw"  # the dimension of the samples with which a grid is crossed
CHANCE = "chance"  # the factor that stands for a random model's random numbers


def factors_of(pipeline: PipelineKeys) -> dict[str, list[str]]:
    """The varied parameters in each group. One that is in no group is a group by itself."""
    homes = {name: group for group, names in pipeline.groups.items() for name in names}
    factors: dict[str, list[str]] = {}
    for name in pipeline.vary:
        factors.setdefault(homes.get(name, name), []).append(name)
    return factors


def sobol_factors(pipeline: PipelineKeys) -> dict[str, list[str]]:
    """`factors_of`, and last, if the model is random, chance: a factor with no parameter in it."""
    factors, chance = factors_of(pipeline), CHANCE
    while chance in factors:
        chance += "_"
    return factors | {chance: []} if kind_of(pipeline.model).random else factors


def axes_of(pipeline: PipelineKeys) -> list[str]:
    """The varied parameters that lie on a grid."""
    return [name for name in pipeline.vary if pipeline.design.method == "grid" or name in pipeline.design.grid]


def correlated_pairs(pipeline: PipelineKeys) -> dict[tuple[str, str], float]:
    pairs = {(one, other): rho for one, row in pipeline.correlations.items() for other, rho in row.items()}
    return {pair: rho for pair, rho in pairs.items() if rho and set(pair) <= set(pipeline.vary)}


def pair_across_groups(pipeline: PipelineKeys) -> tuple[str, str] | None:
    """Two correlated parameters that no group holds together, so that the groups are not independent."""
    groups = [set(names) for names in factors_of(pipeline).values()]
    return next((pair for pair in correlated_pairs(pipeline) if not any(set(pair) <= g for g in groups)), None)


def copula_of(pipeline: PipelineKeys) -> tuple[list[str], NDArray[np.float64]]:
    """The correlated parameters, and the Cholesky factor of the normal scores that give their rank correlations."""
    pairs = correlated_pairs(pipeline)
    names = sorted({name for pair in pairs for name in pair})
    matrix = np.eye(len(names))
    for (one, other), rho in pairs.items():
        i, j = names.index(one), names.index(other)
        matrix[i, j] = matrix[j, i] = 2 * np.sin(np.pi * rho / 6)
    try:
        return names, np.linalg.cholesky(matrix).astype(np.float64)
    except np.linalg.LinAlgError:
        raise SweepError(
            "they cannot all hold at once. A pair left out counts as 0: state it, or weaken one."
        ) from None


def check_structure(pipeline: PipelineKeys) -> None:
    _check_groups(pipeline)
    _check_grid(pipeline)
    with located("correlations"):
        _check_correlations(pipeline)


def _check_varied(pipeline: PipelineKeys, name: str) -> None:
    # A name in [set] is let pass, so that `--set` can fix any parameter.
    if name not in pipeline.vary and name not in pipeline.set:
        raise SweepError(f"{name!r} is not in [vary]. {suggest(name, pipeline.vary)}")


def _check_groups(pipeline: PipelineKeys) -> None:
    grouped = [name for names in pipeline.groups.values() for name in names]
    for group, names in pipeline.groups.items():
        with located(f"groups.{group}"):
            if group in pipeline.vary and group not in grouped:
                raise SweepError("is also the name of a parameter. Rename the group.")
            for name in names:
                _check_varied(pipeline, name)
                if grouped.count(name) > 1:
                    raise SweepError(f"{name!r} is listed twice in [groups]. Keep it in one group.")


def _check_grid(pipeline: PipelineKeys) -> None:
    axes = axes_of(pipeline)
    with located("design.grid"):
        for name in pipeline.design.grid:
            _check_varied(pipeline, name)
        if pipeline.design.grid and len(axes) == len(pipeline.vary):
            raise SweepError('leaves no parameter to sample. Write method = "grid" instead.')
        if pipeline.design.grid and DRAW in pipeline.vary:
            raise SweepError(f"{DRAW!r} names the samples of a crossed grid. Rename the parameter.")
    for name, spec in pipeline.vary.items():
        if spec.levels and name not in axes:
            raise SweepError(f'vary.{name}: levels belongs to a grid. Add grid = ["{name}"] to [design], or remove it.')
        if spec.weights and name in axes:
            raise SweepError(f"vary.{name}: a grid takes each value once. Remove weights.")


def _check_correlations(pipeline: PipelineKeys) -> None:
    for one, row in pipeline.correlations.items():
        for other, rho in row.items():
            with located(f"{one}.{other}"):
                _check_varied(pipeline, one)
                _check_varied(pipeline, other)
                if one == other or pipeline.correlations.get(other, {}).get(one, rho) != rho:
                    raise SweepError("must pair two parameters, once. Write, say, r.K = -0.5.")
                if not -1 < rho < 1:
                    raise SweepError(f"must lie strictly between -1 and 1, not {rho:g}.")
                if {one, other} & set(axes_of(pipeline)):
                    raise SweepError("the axes of a grid cannot be correlated. Sample these parameters instead.")
    copula_of(pipeline)
    if pipeline.design.method == "morris" and correlated_pairs(pipeline):
        raise SweepError('a Morris design needs independent parameters. Use method = "lhs".')
    if pipeline.design.method == "saltelli" and (pair := pair_across_groups(pipeline)):
        raise SweepError(
            f"a Saltelli design needs independent parameters. Put {pair[0]} and {pair[1]} in one of [groups], "
            'or use method = "lhs".'
        )
