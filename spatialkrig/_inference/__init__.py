"""The likelihood, its maximisation and the conditional distribution, on float64 arrays."""
