"""Many independent fits, on local processes or a Dask cluster, and the table of their results."""
