"""The mathematics of a vector parameter: sensor i reads z_i = b_iᵀ θ + v_i.

The p real numbers b_i are the sensor's *regressors*, and θ has p *coefficients*. With the
information f_i of each reading and a prior precision Λ,

    J = Λ + Σ f_i b_i b_iᵀ,    r = Σ f_i z_i b_i,    θ̂ = J⁻¹ r,    Cov θ̂ = J⁻¹.

Arrays of regressors are (N, p), and readings and weights are (N, T) for T epochs.
"""
