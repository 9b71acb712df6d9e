"""Stations over time: separable fields, by a Kalman smoother."""
