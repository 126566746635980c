"""Which states persist, and how stably."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from sweep.analyses.equilibria.labels import regime_name
from sweep.analyses.equilibria.outcomes import kind_variable
from sweep.io.words import percent
from sweep.model.elements import abbreviated, states_in
from sweep.results.queries.api import query
from sweep.results.queries.selection import Selection
from sweep.results.statistics.alternatives import shortfall
from sweep.views.plots.curves import response
from sweep.views.plots.maps import probability_map, regime_map
from sweep.views.report.parts import Paragraph, Part, Picture, Results, Section, Table, series

_REFERENCE = (
    "A sample's regime is the set of states that are present at its reference equilibrium. That is the stable "
    "equilibrium with the most states or, where none is stable, the one that no absent state can invade."
)
_KINDS = {"on_switch": "on a switch", "singular": "at a singular point, where a rate is 0/0"}


def regimes(results: Results) -> Section | None:
    if not results.model.states or "regime" not in results.dataset or not results.count("n_stable >= 0"):
        return None
    regimes = query(results.dataset, group_by="regime", columns="n_stable > 0", sort="-count")
    table = pd.DataFrame(
        {
            "regime": regimes["regime"],
            "samples": regimes["count"],
            "share": regimes["share"].map(percent),
            "of which stable": regimes["n_stable > 0_mean"].map(percent),
            "meaning": [_meaning(results, name) for name in regimes["regime"]],
        }
    )
    stable = results.share("stable")
    parts = [Paragraph(_REFERENCE), Table(table), *_pictures(results, len(regimes) > 1, 0 < stable < 1)]
    return Section("Regimes and stability", parts, [_stability(results, stable), *_others(results, regimes)])


def _stability(results: Results, stable: float) -> str:
    states, exists = list(results.model.states), results.count("exists")
    if len(states) == 1:
        subject, kind = f"The stock {results.named(states[0])} persists", "A positive equilibrium"
    else:
        who = series(f"`{name}`" for name in states) if len(states) <= 4 else f"All {len(states)} states"
        subject, kind = f"{who} coexist", "A coexistence equilibrium"
    if not exists:
        return f"{kind} exists in none of the samples."
    sentence = f"{subject} at a stable equilibrium in {percent(stable)} of the samples."
    if unstable := results.share("exists and not stable"):
        return f"{sentence} In a further {percent(unstable)} such an equilibrium exists but is not stable."
    return f"{sentence} Wherever such an equilibrium exists, it is stable." if stable < 1 else sentence


def _others(results: Results, regimes: pd.DataFrame) -> list[str]:
    lacking = regimes[regimes["regime"] != regime_name(list(results.model.states), 2 ** len(results.model.states) - 1)]
    cases = [f"in {percent(row.share)} {_meaning(results, row.regime, True)}" for row in lacking[:3].itertuples()]
    if len(lacking) > 3:
        cases.append(f"other regimes make up {percent(lacking['share'][3:].sum())}")
    sentences = [f"I{'; '.join(cases)[1:]}."] if cases else []
    if several := results.share("n_stable > 1"):
        sentences.append(
            f"In {percent(several)} several equilibria are stable, so the outcome depends on the starting state."
        )
        if loss := shortfall(results.dataset):
            sentences.append(f"There {loss.in_words()}.")
    kinds = kind_variable(results.model, "reference")
    for kind, where in _KINDS.items() if kinds in results.dataset else ():
        if share := results.share(f'{kinds} == "{kind}"'):
            sentences.append(f"In {percent(share)} the system rests {where}.")
    if results.count('n_stable == 0 and regime != "no_reference"'):
        none = results.share("n_stable == 0")
        sentences.append(f"In {percent(none)} no equilibrium at all is stable.")
    return [" ".join(sentences)] if sentences else []


def _meaning(results: Results, regime: str, described: bool = False) -> str:
    states = list(results.model.states)
    present = set(states_in(regime, states))
    lost = [name for name in states if name not in present]
    if regime == "no_reference":
        return "there is no equilibrium to settle at or near"
    if not lost:
        return "every state is present"
    if len(lost) == len(states) > 1:
        return "every state is lost"
    lost = abbreviated(lost, states)
    return f"{series(map(results.named, lost) if described else lost)} {'are' if lost[1:] else 'is'} lost"


def _pictures(results: Results, regimes_vary: bool, stability_varies: bool) -> list[Part]:
    dataset, selection = results.dataset, Selection(results.dataset)
    varied, pictures = selection.with_role("parameter"), list[Part]()
    rest = " The other parameters vary within each cell." if len(varied) > 2 else ""
    if regimes_vary and len(varied) > 1:
        caption = f"Regimes over the two parameters that tell most about them.{rest}"
        pictures.append(Picture(lambda ax: regime_map(dataset, ax=ax), caption))
    elif regimes_vary:
        pictures.append(results.histogram("regime", "How often each regime occurs."))
    if stability_varies:
        draw: Callable[..., object] = probability_map if len(varied) > 1 else partial(response, y="stable")
        caption = f"The probability of a stable equilibrium with every state present.{rest}"
        pictures.append(Picture(lambda ax: draw(dataset, ax=ax), caption))
    return pictures
