"""A grid over scenario keys, run on local cores or a Dask cluster and saved point by point."""
