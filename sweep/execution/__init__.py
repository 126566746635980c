"""Run a pipeline into its store.

The `runner` makes a `job` and hands its missing shards to an engine: `local` threads or processes, a `remote` dask
scheduler, or one that `queues` starts on a batch system.
"""
