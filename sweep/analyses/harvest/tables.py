"""An answer of `optimize` as a table, or as the nested keys of its JSON form."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

_GROUPS = {"controls": "control", "state": "state", "costate": "costate", "outputs": "output"}


def with_role(answer: xr.Dataset, role: str) -> dict[str, Any]:
    """The arrays that have a role, by their names without it in front."""
    arrays = {str(name): array for name, array in answer.data_vars.items() if array.attrs["role"] == role}
    own = role in ("control", "state", "output", "result", "check")
    return {name if own else name.removeprefix(f"{role}_"): array.to_numpy()[()] for name, array in arrays.items()}


def mean_of(objective: str, quote: str = "") -> str:
    """Over the cases. A name that says "mean" already, as one over the years does, is not made to stutter."""
    return f"{'expected' if 'mean' in objective.split('_') else 'mean'} {quote}{objective}{quote}"


def risk_in_words(answer: xr.Dataset, quote: str = "") -> str:
    """What a choice under uncertainty holds to its limit."""
    if measure := answer.attrs.get("risk_of"):
        return f"mean of {quote}{measure}{quote}"
    return f"risk that {quote}{answer.attrs['safe']}{quote} fails"


def as_document(answer: xr.Dataset) -> dict[str, Any]:
    controls, policy = list(with_role(answer, "control")), answer.attrs["policy"]

    def nested(flat: dict[str, Any]) -> dict[str, Any]:
        return {"controls": {name: flat.pop(name) for name in controls}, **flat}

    document = {key: with_role(answer, role) for key, role in _GROUPS.items()} | with_role(answer, "result")
    if policy == "path":
        document |= {"t": answer["t"].to_numpy(), "checks": with_role(answer, "check")}
        for role in ("constant", "best_constant"):
            flat = with_role(answer, role)
            document[role] = nested({name: value for name, value in flat.items() if np.ndim(value) == 0})
    elif policy == "robust":
        document["nominal"] = nested(with_role(answer, "nominal"))
        rows = pd.DataFrame({"limit": answer["limit"].to_numpy(), **with_role(answer, "trade_off")})
        document["trade_off"] = [nested({str(k): v for k, v in row.items()}) for row in rows.to_dict("records")]
    return document | dict(answer.attrs)


def as_table(answer: xr.Dataset) -> pd.DataFrame:
    """One row for a steady policy, a row for each time of a path, and one for each choice under uncertainty."""
    if answer.attrs["policy"] == "robust":
        return _choices(answer)
    names = [name for role in _GROUPS.values() for name, a in answer.data_vars.items() if a.attrs["role"] == role]
    columns = {name: np.atleast_1d(answer[name].to_numpy()) for name in names}
    if answer.attrs["policy"] == "path":
        return pd.DataFrame({"t": answer["t"].to_numpy(), **columns})
    return pd.DataFrame(columns | with_role(answer, "result"))


def _choices(answer: xr.Dataset) -> pd.DataFrame:
    rows = pd.DataFrame({"limit": answer["limit"].to_numpy(), **with_role(answer, "trade_off")})
    chosen = rows["limit"] == answer.attrs["limit"]
    nominal = pd.DataFrame([{"limit": np.nan, **with_role(answer, "nominal")}])
    parts = {"robust": rows[chosen], "nominal": nominal[nominal["value"].notna()], "trade-off": rows[~chosen]}
    table = pd.concat([part for part in parts.values() if len(part)], ignore_index=True)
    table.insert(0, "choice", [name for name, part in parts.items() for _ in range(len(part))], allow_duplicates=True)
    return table
