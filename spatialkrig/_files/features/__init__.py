"""Points and polygons with their attributes, as a GIS keeps them."""
