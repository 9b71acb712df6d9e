"""Files: tables and grids in, results out."""
