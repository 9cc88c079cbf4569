"""Independent tasks on the local cores or on Dask, and resuming them."""
