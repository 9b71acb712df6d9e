"""The searches: for the variances, the shape, and the automatic model."""
