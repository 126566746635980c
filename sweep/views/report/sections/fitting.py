"""The sections on a fit: the doubts about it, the stock's status, and how the model meets the data."""

import json
from functools import partial

import pandas as pd

from sweep.errors import SweepError
from sweep.io.words import percent
from sweep.store.fits import fit_in
from sweep.study.present import present_of
from sweep.views.plots import fits
from sweep.views.plots.rules import STATUS, kobe
from sweep.views.report.parts import Paragraph, Part, Picture, Results, Section, Table, figure, spread_in_words

_HEADINGS = {"q05": "5%", "q95": "95%", "ess": "effective draws", "r_hat": "R-hat"}


def doubts(results: Results) -> Section | None:
    """The reasons not to trust the fit, on which all else rests."""
    notes = results.dataset.attrs.get("notes", ()) if results.pipeline.fit else ()
    found = [note for note in notes if note.startswith("Warning: ")]
    if not found:
        return None
    lead = Paragraph("Every number on this page rests on the fit, so settle these first.")
    return Section("Doubts about the fit", [lead, *(Paragraph(x.removeprefix("Warning: ")) for x in found)], found)


def status_now(results: Results) -> Section | None:
    """MSY, and stock and fishing against their MSY levels, at the end of the data."""
    if results.pipeline.fit is None or not results.evaluated:
        return None
    rows, (stock, fishing) = results.spreads(["max_sustainable_yield", "stock_at_msy", *STATUS]), STATUS
    if not {stock, fishing} <= set(rows.index):
        return None
    unit = results.dataset["max_sustainable_yield"].attrs.get("unit")
    low, hard = (results.count(text) / rows.loc[name, "samples"] for name, text in _BAD.items())
    findings = [
        f"MSY{f', in {unit},' if unit else ''} is {spread_in_words(rows.loc['max_sustainable_yield'])}.",
        f"At t = {present_of(results.pipeline):g} the stock over its MSY level is {spread_in_words(rows.loc[stock])}. "
        f"The chance that it lies below that level is {percent(low)}.",
        f"The last harvest rate over its MSY level is {spread_in_words(rows.loc[fishing])}. "
        f"The chance that it lies above that level is {percent(hard)}.",
    ]
    parts: list[Part] = [
        Table(rows.drop(columns="samples"), "MSY is that of each draw's model without noise."),
        Picture(partial(kobe, results.dataset), "The Kobe plot at the end of the data. Each dot is a posterior draw."),
        Picture(partial(fits.history, results.dataset), "The stock over the years of the data."),
    ]
    return Section("The stock's status", parts, findings)


_BAD = {STATUS[0]: f"{STATUS[0]} < 1", STATUS[1]: f"{STATUS[1]} > 1"}


def the_fit(results: Results) -> Section | None:
    """The posterior, and the checks on it."""
    if (table := results.pipeline.fit) is None:
        return None
    try:
        fit = fit_in(results.dataset)
    except SweepError as error:
        return Section("The fit", [Paragraph(f"Not shown: {error}")])
    rows = fit.tree["summary"].to_dataset().to_dataframe().drop(columns="ess_tail", errors="ignore")
    finding = f"`{table.keep}` holds in {100 * (fit.share or 0):.3g}% of the prior, and those draws are the samples."
    pictures = {
        fits.predictions: "The data against the posterior. The pale band should hold nine points in ten.",
        fits.residuals: "Residuals. A run of one sign shows something that the model lacks.",
        fits.retrospective: "The fit again with the last years left out. A rho beyond ±0.2 is a bias to look into.",
        fits.history: "The states over the years of the data.",
    }
    if fit.share is None:
        finding = (
            f"The chains {'agree' if fit.converged else 'have not converged'}: R-hat is at most "
            f"{rows['r_hat'].max():.3f}, with at least {rows['ess'].min():,.0f} effective draws of each parameter."
        )
    has_history = json.loads(fit.tree.attrs["states"]) and "stock_over_msy" not in results.dataset
    shown = [fit.share is None, fit.share is None, "retrospective" in fit.tree, has_history]
    parts: list[Part] = [
        *map(Paragraph, [finding, *(fit.notes if fit.share is None else ())]),
        *(Paragraph(_observed(name, each.value, each.dist, each.sd)) for name, each in table.observe.items()),
        Table(_tidy(rows), f"The posterior.{_best(fit.nll) if fit.share is None else ''}"),
        *(Picture(partial(draw, fit), text) for (draw, text), on in zip(pictures.items(), shown, strict=True) if on),
        Picture(partial(fits.prior_and_posterior, fit), "Where prior and posterior are alike, the data say nothing."),
    ]
    if len(rows) > 1:
        caption = "Pairs, with their rank correlations. A thin ridge shows two that are known only together."
        parts.append(Picture(partial(fits.pairs, fit), caption))
    return Section("The fit", parts, [finding])


def _observed(name: str, value: str, dist: str, sd: str) -> str:
    return f"`{name}` is observed as `{value}`, with a {dist} error of sd `{sd}`."


def _best(nll: float) -> str:
    return f" `best` has the greatest likelihood, whose negative logarithm is {figure(nll, 6)}."


def _tidy(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.astype({"ess": int}).rename(columns=_HEADINGS).reset_index()
