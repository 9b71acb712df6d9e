"""The fitted state of a model with time, and its values at new places and times."""
