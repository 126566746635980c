"""The model, typeset."""

from sweep.model.tables import Output, State
from sweep.views.report.parts import Equation, Paragraph, Part, Results, Section

ORDER = 80


def section(results: Results) -> Section | None:
    model = results.model
    parts: list[Part] = [Paragraph(f"Source: {model.reference}")] if model.reference else []
    if function := getattr(model, "function", None):
        parts.append(Paragraph(f"The model is the Python function `{function}`. The store does not hold its code."))
    groups = {
        "": [Equation(f"rate({name})", state.rate, _about(state)) for name, state in model.states.items()],
        "with": [Equation(name, text) for name, text in model.terms.items()],
        "The outputs are": [Equation(name, output.value, _about(output)) for name, output in model.outputs.items()],
        "A sample is valid only if": [Equation("", text) for text in model.requires],
    }
    for lead, equations in groups.items():
        parts += [Paragraph(lead), *equations] if lead and equations else equations
    return Section("The model", parts)


def _about(described: State | Output) -> str:
    return " ".join(filter(None, [described.about, described.unit and f"({described.unit})"]))
