"""Rasters, which GDAL reads."""
