import sweep
from sweep.cli.options import Format, FormatOption, ModelArgument, SetOption, assignments
from sweep.cli.printing import note, show


def equilibria(model: ModelArgument, set_: SetOption = None, form: FormatOption = Format.table) -> None:
    """List every non-negative equilibrium of a model, with its stability and outputs."""
    table = sweep.equilibria(model, set=assignments(set_))
    show(table, form, labelled=True)
    if table.empty:
        note("There is no non-negative equilibrium at these values.")
