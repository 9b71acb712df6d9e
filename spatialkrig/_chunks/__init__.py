"""All that knows Dask: observations in chunks, and lazy maps."""
