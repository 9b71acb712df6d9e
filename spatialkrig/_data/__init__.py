"""The caller's data with their names and units: tables and grids in, labelled xarray out."""
