"""What a sweep found, for people: the end of `sweep run`, and part of `sweep info`."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

from sweep.cli.printing import columns, note, plain
from sweep.errors import SweepError
from sweep.io.words import DESIGNS, figure, percent

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from sweep.study.pipeline import Pipeline

_SPREAD = {"mean": "mean", "sd": "sd", "q05": "5%", "median": "median", "q95": "95%"}
_MOST_LABELS = 8
_DRIVERS = 4


def print_findings(dataset: xr.Dataset) -> None:
    """The summary, then the main drivers if the pipeline has `[sensitivity]`: those kept, or else computed now."""
    from sweep.cli.index_tables import print_indices
    from sweep.store.reading import flat, pipeline_of

    dataset = flat(dataset)
    print_summary(dataset)
    if pipeline_of(dataset).sensitivity is None:
        return
    from sweep.results.sensitivity.api import recalled, sensitivity

    try:
        result = recalled(dataset) or sensitivity(dataset)
    except SweepError as error:  # the sweep itself went well
        note(f"No indices: {error}")
        return
    print()
    own = [text for text in result.attrs["notes"] if text not in dataset.attrs["notes"]]  # the store's are printed last
    print_indices(result.assign_attrs(notes=own), most=_DRIVERS)


def print_summary(dataset: xr.Dataset) -> None:
    """How many samples failed and why, how often each outcome occurs, and the spread of each number."""
    from sweep.model.elements import thinned
    from sweep.results.statistics.summary import info, note_on_later_failures
    from sweep.store.reading import flat, names_with_role, pipeline_of

    dataset = flat(dataset)
    results = names_with_role(dataset, "state", "output", "result")
    own = {*pipeline_of(dataset).model.states, *pipeline_of(dataset).model.outputs}
    hidden = set(results) - {*thinned(name for name in results if name in own), *thinned(results, 2)}
    table, pipeline = info(dataset.drop_vars(["max_real", *hidden], errors="ignore")), pipeline_of(dataset)
    caveats = table.attrs.pop("notes")
    statuses = table["variable"].isin(names_with_role(dataset, "status"))
    failures = _failures(table, table[statuses], pipeline) + _labelled("", note_on_later_failures(dataset))
    table = table[~statuses]
    outcomes = columns([*failures, *_coexistence(dataset, table), *_outcomes(table)], "<")
    paragraphs = [
        _doubts(dataset) if pipeline.fit else [],
        [_title(dataset, pipeline)],
        outcomes,
        _spread(dataset, table),
        caveats,
    ]
    if hidden:
        paragraphs.append(["Long dimensions are shown in part. `sweep info STORE --format csv` has every element."])
    print("\n\n".join("\n".join(lines) for lines in paragraphs if lines))


def _doubts(dataset: xr.Dataset) -> list[str]:
    doubts = [text for text in dataset.attrs["notes"] if text.startswith("Warning: ")]
    return [textwrap.fill(plain(text), 110, subsequent_indent="  ") for text in doubts]


def later_notes(dataset: xr.Dataset) -> list[str]:
    """Without the doubts about a fit, with which the summary opens."""
    from sweep.store.reading import pipeline_of

    return [text for text in dataset.attrs["notes"] if not (text.startswith("Warning: ") and pipeline_of(dataset).fit)]


def design_in_words(pipeline: Pipeline) -> str:
    crossed = f" crossed with a grid of {', '.join(pipeline.design.grid)}" if pipeline.design.grid else ""
    return ("the posterior" if pipeline.fit else DESIGNS[pipeline.design.method]) + crossed


def _title(dataset: xr.Dataset, pipeline: Pipeline) -> str:
    from sweep.store.reading import names_with_role

    count = len(pipeline.vary if pipeline.fit else names_with_role(dataset, "parameter"))
    varied = f"{count} parameter{'' if count == 1 else 's'}"
    return plain(f"{pipeline.name}: {dataset.sizes['sample']:,} samples of {varied}, from {design_in_words(pipeline)}")


def _failures(table: pd.DataFrame, by_analysis: pd.DataFrame, pipeline: Pipeline) -> list[list[str]]:
    from sweep.model.kinds import kind_of

    why = {status.name.lower(): text for status, text in kind_of(pipeline.model).explanations.items()}
    statuses = table[table["variable"] == "status"]
    lines = [
        f"{count:,} ({percent(share)}) {label}: {why.get(label, 'unknown to this version')}"
        for label, share, count in statuses.loc[statuses["label"] != "ok", ["label", "value", "count"]].to_numpy()
    ]
    ok = statuses.loc[statuses["label"] == "ok", "count"].sum()
    own = {
        str(name).rstrip("_").removesuffix("_status"): rows.loc[rows["label"] == "ok", "count"].sum()
        for name, rows in by_analysis.groupby("variable", sort=False)
    }
    if any(count != ok for count in own.values()):
        counts = ", ".join(f"{count:,} for {name}" for name, count in own.items())
        lines.append(f"Each result below uses the samples for which it was computed: {counts}.")
    elif lines and ok:
        lines.append(f"The shares below are of the {ok:,} samples that are ok.")
    title = "Unfinished" if set(statuses["label"]) - {"ok"} == {"not_run"} else "Failed"
    return _labelled(title, lines or ["none"])


def _coexistence(dataset: xr.Dataset, table: pd.DataFrame) -> list[list[str]]:
    from sweep.results.statistics.alternatives import shortfall

    chances = table[table["statistic"] == "probability"].set_index("variable")
    if not {"exists", "stable"} <= set(chances.index):
        return []
    lines = [f"exists in {_chance(chances.loc['exists'])} and is stable in {_chance(chances.loc['stable'])} of samples"]
    stable = table[table["variable"] == "n_stable"]
    cases = {"no": stable["label"] == "0", "more than one": ~stable["label"].isin(["0", "1"])}
    shares = {words: stable.loc[rows, "count"].sum() / stable["count"].sum() for words, rows in cases.items()}
    unusual = [f"{percent(share)} have {words} stable equilibrium" for words, share in shares.items() if share]
    if shares["more than one"] and (loss := shortfall(dataset)):
        unusual.append(f"there {loss.in_words()}")
    return [*_labelled("Coexistence", lines), *_labelled("Stability", unusual)]


def _outcomes(table: pd.DataFrame) -> list[list[str]]:

    rows = []
    told = ["status", "exists", "stable", "n_equilibria", "n_stable", "function_failure"]
    outcomes = table[table["statistic"].isin(["share", "probability"]) & ~table["variable"].isin(told)]
    for name, own in outcomes.groupby("variable", sort=False):
        if own["statistic"].iloc[0] == "probability":
            rows += _labelled(str(name), [f"yes in {_chance(own.iloc[0])}"])
            continue
        own = own.sort_values("value", ascending=False, kind="stable")
        shares = [[percent(share), label] for share, label in zip(own["value"], own["label"], strict=True)]
        if len(shares) > _MOST_LABELS:
            rest = own["value"].iloc[_MOST_LABELS - 1 :]
            shares[_MOST_LABELS - 1 :] = [[percent(rest.sum()), f"{len(rest)} others"]]
        rows += _labelled("Regimes" if name == "regime" else str(name), columns(shares, "><"))
    return rows


def _spread(dataset: xr.Dataset, table: pd.DataFrame) -> list[str]:
    from sweep.results.sensitivity.screening import differ_by_rounding

    numbers = table[~table["statistic"].isin(["share", "probability"])]
    names = sorted(numbers["variable"].unique(), key=lambda name: dataset[name].attrs.get("role") != "output")
    names = [name for name in names if dataset[name].attrs.get("role") != "error"]
    rows = [["", "mean", "±", *list(_SPREAD.values())[1:]]]
    remarks = [""]
    for name in names:
        own = numbers[numbers["variable"] == name].set_index("statistic")
        value, cells = own["value"], []
        remark = [f"undefined in {percent(value['undefined'])}"] if "undefined" in value else []
        if "mean" in value and differ_by_rounding(value["min"], value["max"]):
            cells, remark = [figure(value["min"])], ["constant", *remark]
        elif "mean" in value:
            cells = [figure(value[statistic]) for statistic in _SPREAD]
            cells.insert(1, figure(own.loc["mean", "high"] - value["mean"], 2))
        rows.append([name, *cells, *[""] * (len(rows[0]) - 1 - len(cells))])
        remarks.append(", ".join(remark))
    return columns([[*row, remark] for row, remark in zip(rows, remarks, strict=True)], "<>>>>>><") if names else []


def _chance(row: pd.Series) -> str:
    half = 100 * max(row["high"] - row["value"], row["value"] - row["low"])
    return percent(row["value"]) + (f" (±{half:.1f})" if half >= 0.05 else "")


def _labelled(title: str, lines: list[str]) -> list[list[str]]:
    return [["" if k else title, line] for k, line in enumerate(lines)]
