"""The ways to fit, and `Fit`: input is checked once here, and results get their names and units."""
