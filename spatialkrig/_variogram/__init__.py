"""The empirical variogram of data or of a fit, and what the model expects of it."""
