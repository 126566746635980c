"""Running chunks on dask."""
