"""Sensitivity indices for people: one table, with the strongest parameters of each output first."""

import numpy as np
import xarray as xr

from sweep.cli.printing import columns, note, plain
from sweep.io.words import figure
from sweep.model import elements
from sweep.results.sensitivity.result import of_output
from sweep.results.sensitivity.screening import OK

_BAR = 20  # characters for an index of 1
_MOST_PAIRS = 10
_MOST_CELLS = 6
_MEANINGS = {
    "S1": "S1: share of the variance due to a parameter alone.",
    "ST": "ST: with its interactions.",
    "mu_star": "mu_star: mean size of the effect across a parameter's range. sigma: how much it varies.",
}


def print_indices(result: xr.Dataset, *, most: int | None = None) -> None:
    """With `most`, only so many parameters for each output, and no detail."""
    indices = [index for index in result.attrs["indices"] if index != "S2"]
    rows, pairs, thinned = [["output", "parameter", *indices]], [["output", "pair", "S2"]], False
    outputs = result["output"].values.tolist()
    for output in elements.thinned(outputs, 3) if most else outputs:
        cells, skipped = _cells(of_output(result, output), 1 if most else _MOST_CELLS)
        thinned |= skipped
        for label, cell in cells.items():
            rows += _rows(output + label, cell, indices, most)
            pairs += _pairs(output + label, cell, most or _MOST_PAIRS) if "S2" in cell else []
    tables = [columns(table, "<") for table in (rows, pairs) if len(table) > 1]
    legend = [f"± is the {100 * result.attrs['confidence']:g}% interval."]
    legend += ["~ cannot be told from zero."] if any("~" in cell for row in rows + pairs for cell in row[2:]) else []
    legend += ["`sweep sensitivity STORE` lists every parameter."] if most and result.sizes["parameter"] > most else []
    legend += ["--format csv gives every value."] if thinned and not most else []
    meanings = " ".join(_MEANINGS[index] for index in indices if index in _MEANINGS)
    closing = [*([] if most else _convergence(result)), *filter(None, [meanings]), " ".join(legend)]
    paragraphs = [[result.attrs["heading"]], *tables, *([closing] if (result["verdict"] == OK).any() else [])]
    print("\n\n".join("\n".join(lines) for lines in paragraphs), flush=True)
    note(*(plain(line) for text in result.attrs["notes"] for line in text.split("\n")))


def _cells(part: xr.Dataset, most: int) -> tuple[dict[str, xr.Dataset], bool]:
    """Some cells of an output, evenly spaced up to the last, and whether any are skipped."""
    verdict, cells = part["verdict"], {}
    for position in np.unique(np.linspace(verdict.size - 1, 0, most).round().astype(int)):
        cell = part.isel(dict(zip(verdict.dims, np.unravel_index(position, verdict.shape), strict=True)))
        labels = [(dim, cell[dim].item()) for dim in verdict.dims]
        cells["".join(f" {dim}={at if isinstance(at, str) else figure(at, 6)}" for dim, at in labels)] = cell
    return cells, len(cells) < verdict.size


def _rows(title: str, cell: xr.Dataset, indices: list[str], most: int | None) -> list[list[str]]:
    if (verdict := cell["verdict"].item()) != OK:
        return [[title, verdict.replace("_", " ")]]
    leading = "ST" if "ST" in indices else indices[0]
    sizes = np.abs(cell[leading].values)
    scale = max(sizes.max(), 1e-300) if leading in ("mu_star", "CvM") else max(sizes.max(), 1)
    order = np.argsort(-sizes, kind="stable")[:most]
    if most:
        order = order[: max(1, int(cell[f"{leading}_distinct"].values[order].sum()))]
    texts = [*(_texts(cell, index) for index in indices), ["#" * round(_BAR * size / scale) for size in sizes]]
    return [
        ["" if rank else title, cell["parameter"].values[k], *(text[k] for text in texts)]
        for rank, k in enumerate(order)
    ]


def _pairs(title: str, cell: xr.Dataset, most: int) -> list[list[str]]:
    if cell["verdict"].item() != OK:
        return []
    names, values, texts = cell["parameter"].values, cell["S2"].values, _texts(cell, "S2")
    pairs = sorted(zip(*np.triu_indices(len(names), 1), strict=True), key=lambda pair: -values[pair])[:most]
    return [
        ["" if rank else title, f"{names[i]}:{names[j]}", texts[i * len(names) + j]]
        for rank, (i, j) in enumerate(pairs)
    ]


def _texts(cell: xr.Dataset, index: str) -> list[str]:
    value, low, high, distinct = (cell[index + end].values.ravel() for end in ("", "_low", "_high", "_distinct"))
    form = "{0: .4g} ±{1:.2g}" if cell.attrs["method"] == "morris" else "{0: z.3f} ±{1:.3f}"
    if "noise" in cell:  # the interval allows for bias, so it is lopsided
        form = "{0: z.3f} ({2:z.3f} to {3:z.3f})"
    return [
        "" if np.isnan(mid) else form.format(mid, max(top - mid, mid - foot), foot, top) + ("" if clear else " ~")
        for mid, foot, top, clear in zip(value, low, high, distinct, strict=True)
    ]


def _convergence(result: xr.Dataset) -> list[str]:
    if result.sizes.get("base", 0) < 2:
        return []
    moves = xr.concat([abs(result[f"{index}_by_base"] - result[index]) for index in ("S1", "ST")], "index")
    rows = [["Base size", *(f"{base:,}" for base in result["base"].values)]]
    for title, array in (("Widest interval", result["width"]), ("Furthest from the last", moves)):
        largest = np.fmax.reduce(array.transpose(..., "base").values.reshape(-1, result.sizes["base"]))
        rows.append([title, *("" if np.isnan(value) else f"{value:.3f}" for value in largest)])
    return [*columns(rows, "<>"), ""]
