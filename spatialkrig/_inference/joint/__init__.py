"""Several variables, whose coefficients at a node and whose noise in a sample are correlated.

Each level l, and the noise as one more, has a k × k covariance B_l among the variables. With Φ_l
the level's functions at all values, one variable's after another's, those have the covariance

    V = Σ_l B_l[variable, variable] ∘ Φ_l Q_l⁻¹ Φ_lᵀ.

With B_l = A_l A_lᵀ and A_l triangular, variable j is Σ_l Σ_a A_l[j, a] × (level l of field a). So
field a is what the a-th variable of `Stack.order` has of its own, beyond those before it. Each
field may have a variance surface. One on each variable would bend the line that relates two.
"""
