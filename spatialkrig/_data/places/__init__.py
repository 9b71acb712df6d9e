"""Where a result is wanted: points, grids, masks and regions."""
