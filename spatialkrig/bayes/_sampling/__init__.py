"""The two samplers, and the approximate posterior that both start from."""
