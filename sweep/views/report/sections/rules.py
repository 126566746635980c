"""The sections on harvest rules: how those of a grid compare, and where they leave the stock."""

from functools import partial

from sweep.io.words import percent
from sweep.model.elements import canonical
from sweep.results.queries.selection import Selection
from sweep.study.structure import axes_of
from sweep.views.plots.rules import comparison, kobe, msy_ratios, risks_in, rule_trade_off
from sweep.views.report.parts import Paragraph, Part, Picture, Results, Section, Table, figure, series

_USUAL_LIMIT = 0.05  # ICES calls a rule precautionary up to this risk
_MOST_RULES = 60  # rows of the table


def rules_compared(results: Results) -> Section | None:
    """The measures of each rule of a grid, as means over the uncertain parameters."""
    selection, table, levers = Selection(results.dataset), results.pipeline.trajectory, axes_of(results.pipeline)
    if table is None or not levers or not results.evaluated or not (risks := risks_in(selection)):
        return None
    of_stocks = [canonical(f"{name}_{what}") for name in table.below for what in ("years_below", "final")]
    catch = "mean_catch" if "mean_catch" in results.dataset else "total_catch"
    if catch not in results.dataset:
        return None
    names = [name for name in (catch, "catch_aav", "present_value", *risks, *of_stocks) if name in results.dataset]
    rows = comparison(selection, names)
    if rows.empty:
        return None
    policy = results.pipeline.policy
    limit = policy.risk if policy and policy.risk is not None else _USUAL_LIMIT
    safe = rows[rows[risks[0]] <= limit]
    finding = f"None of the {len(rows)} rules keeps `{risks[0]}` within {100 * limit:g}%."
    if len(safe):
        best = safe.loc[safe[catch].idxmax()]
        finding = (
            f"{len(safe)} of the {len(rows)} rules keep `{risks[0]}` within {100 * limit:g}%. Of these, "
            f"{series(f'`{name}` = {best[name]:g}' for name in levers)} catches most: `{catch}` is "
            f"{figure(best[catch])}, at a risk of {percent(best[risks[0]])}."
        )
    caption = "Means over the `samples` that have results. Every rule meets the same parameters and the same noise."
    if len(rows) > _MOST_RULES:
        rows = rows.loc[(rows[risks[0]] - limit).abs().nsmallest(_MOST_RULES).index.sort_values()]
        caption += f" These are the {_MOST_RULES} rules nearest to the limit."
    shares = [name for name in names if name in risks or name == "catch_aav" or "_years_below" in name]
    parts: list[Part] = [
        Paragraph(finding),
        Picture(partial(rule_trade_off, results.dataset), "Catch against risk: up and to the left is better."),
        Table(rows.assign(**{name: rows[name].map(percent) for name in shares}), caption),
    ]
    return Section("Which rule is safe", parts, [finding])


def stock_status(results: Results) -> Section | None:
    """Stock and fishing against their MSY levels."""
    if not results.evaluated or not (ratios := msy_ratios(Selection(results.dataset))):
        return None
    stock, fishing = ratios
    if not results.count(f"{stock} >= 0 and {fishing} >= 0"):
        return None
    when = "At the end of the projection" if "_final" in stock else "At the reference equilibrium"
    finding = (
        f"{when} the stock lies below its MSY level in {percent(results.share(f'{stock} < 1'))} of samples, "
        f"and fishing exceeds its MSY level in {percent(results.share(f'{fishing} > 1'))}."
    )
    caption = f"The Kobe plot. The stock is `{stock}`, and fishing is the yield over the stock."
    return Section("Stock and fishing", [Paragraph(finding), Picture(partial(kobe, results.dataset, *ratios), caption)])
