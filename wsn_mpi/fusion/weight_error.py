"""How far rounding in the solve for the weights can move an estimate from the ML estimate.

Let B = H diag(a), V = diag(σ_i²), the signal s = B 1 and the covariance C = B V Bᴴ + σ_n² I. The
exact weights solve C w = s. For computed weights w and information f, with the residual
ρ = s − C w, and the exact ML estimate θ̂,

    wᴴ y / f − θ̂ = (wᴴ s / f − 1) θ̂ − ρᴴ C⁻¹ (y − s θ̂) / f.

Cauchy-Schwarz bounds the last term by ‖ρ‖ ‖y − s θ̂‖ / f, in the norm ‖v‖² = vᴴ C⁻¹ v. That needs
no exact inverse, because ‖v‖² ≤ xᴴ V⁻¹ x + |v − B x|² / σ_n² for every x.

Errors in the channels add to σ_n² in C, and correlation changes V. The norms are then taken with
the least noise, and with the least eigenvalue's share of diag(V), which can only enlarge them.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from wsn_mpi.model.arrays import EPSILON, Complexes
from wsn_mpi.model.coupled import CoupledModel
from wsn_mpi.model.draws import MOST_NORMAL_POWER
from wsn_mpi.model.likelihood import Unsolvable
from wsn_mpi.model.mixed import MixedModel

# A residual is a difference of nearly equal numbers, so it uses extended precision if there is any.
_WIDE = np.clongdouble
WIDE_EPSILON = float(np.finfo(np.longdouble).eps)
_SMALL = 2500  # entries; up to here, building a sparse matrix costs more than it saves
_NEGLIGIBLE = 1e-13  # of a standard deviation; a better x would not be worth its solve


@dataclass(frozen=True)
class WeightError:
    """The bounds for one set of weights that do not depend on the readings."""

    bias: float
    """A bound on |wᴴ s / f − 1|."""
    residual: float
    """A bound on ‖ρ‖ / f."""
    receptions: int
    hop_rounding: float
    """A bound on what the rounding of y adds to ‖y − s θ̂‖, for readings of modulus 1."""
    noise: float = 1
    """The least noise on any reception."""
    least: float = 1
    """The least eigenvalue of the sensors' correlation."""

    @classmethod
    def of(
        cls,
        model: CoupledModel[Any],
        gains: Complexes,
        weights: Complexes,
        information: float,
        precondition: Callable[[Complexes], Complexes],
        is_real: bool,
        mixed: MixedModel | None = None,
    ) -> "WeightError":
        """Compute the bounds. `precondition` multiplies a vector by an approximation of C⁻¹.

        For real readings, every product with Bᴴ is replaced by its real part.
        """
        if not information:
            return cls(0, 0, 0, 0)
        paths: Any
        if isinstance(model.channel, np.ndarray) and model.channel.size <= _SMALL:
            paths, degree = model.channel.astype(_WIDE) * gains, max(model.channel.shape)
        else:
            paths = csr_array(model.channel).astype(_WIDE) @ diags_array(gains.astype(_WIDE))
            degree = int(max(np.diff(paths.indptr).max(), np.bincount(paths.indices).max()))
        w: Any = weights.astype(_WIDE)
        sizes, w_sizes = abs(paths), abs(w)
        variance, noise = model.sensor_variance, model.link_variance
        ones = np.ones(len(gains))

        def adjoint(vector: Any) -> Any:
            pulled = paths.T.conj() @ vector
            return pulled.real if is_real else pulled

        def length(vector: Any) -> float:
            return float(np.sqrt(np.sum(abs(vector) ** 2)))

        slack = 4 * (degree + 4) * WIDE_EPSILON
        noises, correlation = (mixed.noise(gains), mixed.correlation) if mixed else (noise, None)
        noise, least = float(np.min(noises)), correlation.least if correlation else 1
        times = partial(correlation.times if correlation else np.multiply, variance)
        inner, inner_sizes = 1 - times(adjoint(w)), 1 + times(sizes.T @ w_sizes)
        residual, variance = paths @ inner - noises * w, least * variance
        # Rounding in `inner` is multiplied by B, so it counts as a part of x.
        inner_slack = slack + (len(gains) * WIDE_EPSILON + 4 * EPSILON) * bool(correlation)
        rounding = inner_slack * length(inner_sizes / variance**0.5)
        rounding += slack * length(sizes @ abs(inner) + noises * w_sizes) / noise**0.5
        if mixed:  # the noises were summed in double precision
            rounding += (degree + 8) * EPSILON * length(noises**0.5 * w_sizes)
        norm = length(residual) / noise**0.5  # with x = 0
        if norm > _NEGLIGIBLE * information**0.5:
            with suppress(Unsolvable):
                x = variance * adjoint(precondition(residual.astype(np.complex128)).astype(_WIDE))
                rest = length(residual - paths @ x) + slack * length(sizes @ abs(x))
                norm = min(norm, math.hypot(length(x / variance**0.5), rest / noise**0.5))

        response = adjoint(w).sum()
        spread = float(w_sizes @ (sizes @ ones))
        bias = abs(response - information) + (slack + np.log2(len(w)) * WIDE_EPSILON) * spread
        return cls(
            float(bias / information),
            float(norm + rounding) / information,
            len(w) * (2 if is_real else 1),  # with real readings, σ_n² is half a reception's noise
            (degree + 8) * EPSILON * length(sizes @ ones) / noise**0.5,
            noise,
            least,
        )

    def with_unknown_paths(self, length: float) -> "WeightError":
        """Allow for true paths h a that differ from the model's by this sum of moduli."""
        return replace(self, hop_rounding=self.hop_rounding + length / math.sqrt(self.noise))

    def bound(self, scatter: float, largest: float) -> tuple[float, float]:
        """Return (a, b) such that e = wᴴ y / f is within a |e| + b of the ML estimate.

        `scatter` bounds Σ |z_i − t|² / σ_i² for some t, and `largest` every |z_i|. As θ̂ minimises
        ‖y − s t‖, any t serves, with x = z − t.
        """
        if self.bias >= 1 / 2:
            return 0, math.inf
        misfit = math.sqrt(scatter / self.least + MOST_NORMAL_POWER * self.receptions)
        misfit += self.hop_rounding * largest
        spare = (1 + 1e-6) / (1 - self.bias)
        return self.bias * spare, self.residual * misfit * spare
