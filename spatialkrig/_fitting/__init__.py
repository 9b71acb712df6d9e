"""The three entry points, and the one path from their data to a model."""
