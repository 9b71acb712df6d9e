"""Several variables, whose coefficients at a node and whose noise in a sample are correlated.

Each level l, and the noise as one more, has a k × k covariance B_l among the variables. With Φ_l
the level's functions at all values, one variable's after another's, those have the covariance

    V = Σ_l B_l[variable, variable] ∘ Φ_l Q_l⁻¹ Φ_lᵀ.
"""
