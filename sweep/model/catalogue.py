"""The shipped models as tables."""

from os import PathLike

import pandas as pd

from sweep.io.shipped import shipped
from sweep.model.definition import Model, as_written


def models(name: Model | str | PathLike[str] | None = None) -> pd.DataFrame:
    """List the shipped models, or all that one model declares.

    Parameters
    ----------
    name : str, path or Model, optional
        The model to show.

    Returns
    -------
    pandas.DataFrame
        A row for each shipped model or, given `name`, for each of its states, terms, outputs and parameters.

    Examples
    --------
    >>> sweep.models("schaefer").query("kind == 'state'")["name"].tolist()
    ['x']
    """
    if name is None:
        every = [Model.load(known) for known in shipped("model")]
        listing = [(m.name, m.title, " ".join(as_written(m).states), len(m.parameters), m.reference) for m in every]
        return pd.DataFrame(listing, columns=["name", "title", "states", "parameters", "reference"])
    model = as_written(Model.load(name))
    rows = [
        *(("state", key, s.initial, s.equation, s.about, s.unit) for key, s in model.states.items()),
        *(("term", key, None, text, "", "") for key, text in model.terms.items()),
        *(("output", key, None, o.value, o.about, o.unit) for key, o in model.outputs.items()),
        *(("parameter", key, p.value, "", p.about, p.unit) for key, p in model.parameters.items()),
    ]
    return pd.DataFrame(rows, columns=["kind", "name", "value", "expression", "about", "unit"])
