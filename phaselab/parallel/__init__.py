"""Running many small tasks, on local processes or on a Dask cluster."""
