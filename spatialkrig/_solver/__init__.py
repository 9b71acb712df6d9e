"""Sparse symmetric positive definite algebra for unknowns that occupy boxes in space.

Two unknowns may be coupled only if their boxes overlap. From that one fact follow the elimination
tree (`dissection`), the entries that are stored (`pattern`), the factor (`cholesky`) and the same
entries of the inverse (`inverse`).
"""
