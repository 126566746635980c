"""Which method of sensitivity analysis fits which design."""

from sweep.errors import SweepError
from sweep.model.kinds import kind_of
from sweep.study.structure import correlated_pairs, pair_across_groups
from sweep.study.tables import PipelineKeys, SensitivityTable

_ALTERNATIVE = "Use --method binned, pawn or prcc, which work on the stored rows."


def method_for(pipeline: PipelineKeys, asked: SensitivityTable, *, subset: bool = False, evaluable: bool = True) -> str:
    """The method asked for, if it fits, or else the right one. `evaluable` says whether the model may be run."""
    design = pipeline.design.method
    subset = subset or asked.where is not None or asked.undefined == "drop"
    if design == "morris":
        if subset or asked.method not in (None, "morris"):
            raise SweepError(
                "a Morris design feeds only --method morris, on all its rows. "
                'For other methods or for a subset, run the pipeline with method = "lhs" in [design].'
            )
        method = "morris"
    elif asked.method == "morris":
        raise SweepError(
            f"the Morris method needs its own trajectories, and this design is {design}. "
            'Leave the method out, or run the pipeline with method = "morris" in [design].'
        )
    else:
        obstacle = _against_sobol(pipeline, subset, evaluable)
        if kind_of(pipeline.model).imported and not subset and needs_companion(pipeline, asked):
            obstacle = "need other rows than these, and the model ran elsewhere. Draw them with SALib's Sobol sampler"
        wants_sobol = asked.method == "sobol" or (not asked.method and (asked.second_order or asked.precision))
        if wants_sobol and obstacle:
            raise SweepError(f"Sobol indices {obstacle}. {_ALTERNATIVE}")
        dependent = correlated_pairs(pipeline) and design != "saltelli"
        method = "sobol" if wants_sobol else asked.method or ("binned" if obstacle or dependent else "sobol")
    if method != "sobol" and (asked.second_order or asked.precision):
        raise SweepError(f"second order and precision belong to Sobol indices, not to {method}. Remove them.")
    if method == "binned" and asked.samples:
        raise SweepError("the binned method reads every stored row, so samples has no effect. Remove it.")
    return method


def needs_companion(pipeline: PipelineKeys, asked: SensitivityTable) -> bool:
    """Whether Sobol indices need other rows than the stored ones."""
    design = pipeline.design
    other_rows = asked.samples or asked.precision or asked.seed not in (None, design.seed)
    return design.method != "saltelli" or bool(other_rows) or (asked.second_order and not design.second_order)


def _against_sobol(pipeline: PipelineKeys, subset: bool, evaluable: bool) -> str | None:
    if subset:
        return "need the whole space, and in a subset of the rows the parameters are no longer independent"
    if pipeline.fit is not None:
        return "need independent parameters, and those of a posterior depend on each other"
    if pipeline.design.method == "table":
        return "need new samples, and a table gives no distributions to draw them from"
    if pipeline.design.method == "grid" or pipeline.design.grid:
        return "need a Saltelli design, which a grid is not"
    if pair := pair_across_groups(pipeline):
        return f"need independent parameters, but {pair[0]} and {pair[1]} are correlated and share none of [groups]"
    if not evaluable:
        return "need new samples of the function, and a store runs no code unless you name it: --model FILE.py:FUNCTION"
    return None
