"""A model as a notebook shows it."""

from collections.abc import Sequence
from html import escape
from typing import Any


def as_html(model: Any) -> str:
    """Its equations as they were written, and its values."""
    states = [
        (f"d{name}/dt" if state.next is None else f"next {name}", state.equation, state.about, state.unit)
        for name, state in model.states.items()
    ]
    sections: dict[str, Sequence[tuple[str, ...]]] = {
        "Arguments": [(", ".join(getattr(model, "arguments", ())),)] * hasattr(model, "arguments"),
        "States": states,
        "Terms": list(model.terms.items()),
        "Outputs": [(name, output.value, output.about, output.unit) for name, output in model.outputs.items()],
        "Parameters": [(name, f"{p.value:g}", p.about, p.unit) for name, p in model.parameters.items()],
        "Requires": [(text,) for text in model.requires],
    }
    rows = []
    for title, entries in sections.items():
        rows += [f'<tr><th colspan="4" style="text-align:left">{title}</th></tr>'] * bool(entries)
        rows += [_row(entry) for entry in entries]
    heading = escape(f"{model.name}: {model.title}" if model.title else model.name)
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{heading}</b><table>{"".join(rows)}</table></div>'


def _row(entry: tuple[str, ...]) -> str:
    cells = [f"<code>{escape(text)}</code>" if k < 2 else escape(text) for k, text in enumerate(entry)]
    return "<tr>" + "".join(f'<td style="text-align:left">{cell}</td>' for cell in cells) + "</tr>"
