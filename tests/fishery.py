"""A small real store for the tests of queries, figures and reports, and its rows as pandas sees them."""

import pandas as pd
import xarray as xr

import sweep

# A growth rate below 0 is invalid, so a sixth of the samples fail.
VARY = {"r": [-0.2, 1.0], "K": [60, 100], "E": [0, 100], "p": {"dist": "loguniform", "low": 0.2, "high": 5}}


def fishery(path, samples=3000, chunk_size=500, **tables):
    pipeline = sweep.Pipeline(**{"model": "schaefer", "design": {"samples": samples, "seed": 3}, "vary": VARY} | tables)
    sweep.run(pipeline, path, chunk_size=chunk_size)
    return path


def rows_of(path):
    """Read by plain xarray, with labels as text. Only the samples that have results."""
    dataset = xr.open_zarr(path).drop_dims("equilibrium")
    rows = dataset.to_dataframe().reset_index()
    for name in ("status", "regime"):
        attrs = dataset[name].attrs
        rows[name] = rows[name].map(pd.Series(attrs["flag_meanings"].split(), attrs["flag_values"]))
    return rows[rows["status"] == "ok"]
