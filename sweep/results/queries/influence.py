"""Which parameters make the best axes for a picture of a result. For indices, see `sweep.sensitivity`."""

import numpy as np
import pandas as pd

from sweep.analyses.conditions import Formula
from sweep.results.queries.draws import lots
from sweep.results.queries.selection import Selection

_ROWS = 20_000
_CLASSES = 12


def leading_parameters(selection: Selection, formula: Formula) -> list[str]:
    """The varied parameters, by the variance of the result's mean across their classes, in a random few samples."""
    names = selection.with_role("parameter")
    chance, parts = _ROWS / max(selection.dataset.sizes["sample"], 1), []
    for block in selection.blocks(["sample", *names, *formula.names]):
        chosen = np.flatnonzero(lots(block["sample"]) < chance)
        few = {name: values[chosen] for name, values in block.items()}
        parts.append(np.array([selection.value(formula, few), *(few[name] for name in names)]))
    rows = pd.DataFrame(np.hstack(parts).T if parts else None).dropna()
    if rows.empty:
        return names
    variable, result = selection.variable(formula), rows.pop(0)
    target = pd.get_dummies(result) if variable and variable.flags else result.rank().to_frame()
    classes = (rows.rank(pct=True) * _CLASSES).to_numpy().clip(max=_CLASSES - 1).astype(int)
    explained = [target.groupby(column).transform("mean").var(ddof=0).sum() for column in classes.T]
    return [names[k] for k in np.argsort(np.negative(explained), kind="stable")]
