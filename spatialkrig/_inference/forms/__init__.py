"""The two ways to compute the likelihood, sparse and dense, behind one contract."""
