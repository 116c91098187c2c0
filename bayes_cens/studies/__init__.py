"""Monte Carlo studies of estimators, on local cores or a Dask cluster."""
