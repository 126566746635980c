"""What the samples settle on."""

import pandas as pd

from sweep.io.words import percent
from sweep.views.report.parts import Paragraph, Part, Results, Section, Table
from sweep.views.report.summaries import histogram, shares, spread_in_words, spreads
from sweep.views.report.words import series

ORDER = 52

_FATES = {"equilibrium": "on an equilibrium", "cycle": "on a cycle", "neither": "on neither within the budget of steps"}


def section(results: Results) -> Section | None:
    if results.pipeline.long_run is None or not results.evaluated:
        return None
    means = [f"{name}_mean" for name in results.model.outputs]
    ranges = [f"{state}_{end}" for state in results.model.states for end in ("trough", "peak")]
    rows = spreads(results, ["cycle_period", *means, *ranges])
    fates = series(f"{_FATES[fate]} in {percent(share)}" for fate, share in shares(results, "settles_on").items())
    finding = f"From its initial state the system settles {fates} of the samples."
    parts: list[Part] = [Paragraph(f"{finding} Means are over whole periods."), Table(rows)]
    if reached := {name: share for name, share in shares(results, "reached").items() if name != "none"}:
        table = pd.DataFrame({"equilibrium": list(reached), "share of samples": list(map(percent, reached.values()))})
        parts.append(Table(table, "The equilibria that are reached."))
    parts += [histogram(results, name, f"The {rows.loc[name, 'about']}.") for name in means[:1] if name in rows.index]
    if "cycle_period" in rows.index:
        finding += f" A cycle lasts {spread_in_words(rows.loc['cycle_period'])}."
        parts.append(histogram(results, "cycle_period", "The period, in the samples that cycle."))
    return Section("The long run", parts, [finding])
