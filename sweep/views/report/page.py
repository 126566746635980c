"""Sections as HTML."""

import base64
import math
import re
from collections.abc import Sequence
from itertools import groupby
from numbers import Integral, Real
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup

from sweep import __version__
from sweep.errors import SweepError
from sweep.io.words import DESIGNS
from sweep.model.expression import parse
from sweep.store.reading import names_with_role
from sweep.views.plots import style
from sweep.views.report import mathml
from sweep.views.report.parts import Picture, Results, Section, figure


def page(results: Results, sections: Sequence[Section]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sweep.views.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"prose": _prose, "cell": _cell, "drawn": _drawn, "runs": _runs, "is_numeric": _is_numeric}
    environment.filters |= {"terms": lambda text: mathml.terms_of(parse(text))}
    return environment.get_template("page.html").render(
        model=results.model,
        name=results.pipeline.name,
        samples=f"{results.dataset.sizes['sample']:,}",
        design="the posterior" if results.pipeline.fit else DESIGNS[results.pipeline.design.method],
        varied=len(results.pipeline.vary if results.pipeline.fit else names_with_role(results.dataset, "parameter")),
        sections=sections,
        version=__version__,
    )


def _runs(parts: Sequence[Any]) -> list[tuple[str, list[Any]]]:
    """Neighbouring parts of one kind, which are laid out together."""
    return [(kind, list(run)) for kind, run in groupby(parts, lambda part: type(part).__name__)]


def _prose(text: str) -> Markup:
    pieces = re.split("`([^`]+)`", text)
    return Markup().join(mathml.tag("code", piece) if k % 2 else piece for k, piece in enumerate(pieces))


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}"
    if isinstance(value, Real):
        return "" if math.isnan(value) else figure(float(value), 4)
    return "" if value is None or value is pd.NA else str(value)


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "fiu" or all(re.fullmatch(r"[-−\d.,e]*%?", _cell(value)) for value in column)


def _drawn(picture: Picture) -> dict[str, Any]:
    """As an image and not inline SVG: the browser then treats nothing in it as part of the page."""
    ax = style.new_axes(picture.size)
    try:
        picture.draw(ax=ax)
    except SweepError as error:
        return {"source": "", "reason": str(error)}
    svg = re.sub(rb"\s*\n\s*", b" ", style.rendered(ax, "svg"))
    return {"source": f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"}
