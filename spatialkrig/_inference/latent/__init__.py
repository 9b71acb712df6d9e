"""Observations that do not tell their latent value exactly, by expectation propagation."""
