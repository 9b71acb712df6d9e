"""Names and units: the caller's tables and grids in, labelled xarray objects out."""
