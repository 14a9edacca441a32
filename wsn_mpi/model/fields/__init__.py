"""The mathematics of a vector parameter: sensor i reads z_i = b_iᵀ θ + v_i.

The p real numbers b_i are the sensor's *regressors*, and θ has p *coefficients*. With the
information f_i of each reading and a prior precision Λ,

    J = Λ + Σ f_i b_i b_iᵀ,    r = Σ f_i z_i b_i,    θ̂ = J⁻¹ r,    Cov θ̂ = J⁻¹.

Arrays of regressors are (N, p), and readings and weights are (N, T) for T epochs.
"""

from typing import NamedTuple


class FieldSpec(NamedTuple):
    """A row of `FIELDS`."""

    terms: int
    """How many of 1, x, y, x², xy and y² are regressors with a flat prior."""
    axes: str
    """The coordinates along which it varies."""
    has_process: bool = False
    """Whether the leading eigenfunctions of a Gaussian process are added."""


FIELDS = {
    "constant": FieldSpec(1, ""),
    "plane": FieldSpec(3, "xy"),
    "quadratic": FieldSpec(6, "xy"),
    "gp": FieldSpec(1, "xyz", has_process=True),
}
