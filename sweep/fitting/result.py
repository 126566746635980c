"""What a fit found."""

import json
from os import PathLike
from typing import Any

import pandas as pd
import xarray as xr


class Fit:
    """The result of `sweep.fit`.

    Attributes
    ----------
    best : dict
        The values of greatest likelihood within the priors' bounds.
    nll : float
        The negative log-likelihood there.
    share : float or None
        With `keep`, the share of the prior that meets it. There is then no likelihood, so no `best` or `nll`.
    posterior : pandas.DataFrame or None
        For each parameter its `mean`, `sd`, `q05`, `median`, `q95`, `ess`, `ess_tail` and `r_hat`.
    warnings : list of str
        The reasons not to trust the fit, the gravest first.
    notes : list of str
        On how the data were read, and on parameters that were not fitted.
    converged : bool
        False if the chains did not reach a good R-hat and effective size.
    tree : xarray.DataTree
        Everything, in ArviZ's layout: the draws, the states, predictions, residuals and the retrospective.
    """

    def __init__(self, tree: xr.DataTree) -> None:
        self.tree = tree

    @property
    def best(self) -> dict[str, float]:
        summary = self.tree["summary"].dataset
        return dict(summary.best.to_series().items()) if "best" in summary else {}

    @property
    def nll(self) -> float:
        return float(self.tree.attrs.get("nll", "nan"))

    @property
    def share(self) -> float | None:
        return self.tree.attrs.get("share")

    @property
    def posterior(self) -> pd.DataFrame | None:
        summary = self.tree["summary"].to_dataset()
        columns = ["mean", "sd", "q05", "median", "q95", "ess", "ess_tail", "r_hat"]
        return summary.to_dataframe().filter(columns) if "mean" in summary else None

    @property
    def warnings(self) -> list[str]:
        return [warning["message"] for warning in json.loads(self.tree.attrs["warnings"])]

    @property
    def notes(self) -> list[str]:
        return list(json.loads(self.tree.attrs["notes"]))

    @property
    def converged(self) -> bool:
        return bool(self.tree.attrs["converged"])

    def to_dict(self) -> dict[str, Any]:
        """What `sweep fit --format json` prints."""
        found: dict[str, Any] = {"warnings": self.warnings}
        found |= {"best": self.best, "nll": self.nll} if self.share is None else {"share": self.share}
        if (posterior := self.posterior) is not None:
            found |= {"posterior": posterior.to_dict("index"), "converged": self.converged}
        if "retrospective" in self.tree:
            found["mohn_rho"] = dict(self.tree["retrospective"].dataset.rho.to_series().items())
        if "modes" in self.tree and (modes := self.tree["modes"].to_dataset()).sizes["mode"] > 1:
            rows = zip(modes.value.to_pandas().to_dict("records"), modes.share.values, modes.nll.values, strict=True)
            found["modes"] = [{"values": row, "share": float(share), "nll": float(nll)} for row, share, nll in rows]
        return found | {"notes": self.notes}

    def to_netcdf(self, path: str | PathLike[str]) -> None:
        """Write a file that `arviz.from_netcdf` reads."""
        self.tree.to_netcdf(path, engine="h5netcdf")

    def __repr__(self) -> str:
        table = self.tree["summary"].to_dataset().to_dataframe().to_string(float_format="{:.4g}".format)
        last = f"nll {self.nll:.7g}" if self.share is None else self.notes[0]
        return "\n".join([*(f"Warning: {warning}" for warning in self.warnings), table, last])


def chain_size(fit: Fit) -> tuple[int, float]:
    """The number of draws, and the least effective size of any parameter."""
    sizes = fit.tree["posterior"].sizes
    return sizes["chain"] * sizes["draw"], float(fit.tree["summary"].dataset.ess.fillna(1).min())
