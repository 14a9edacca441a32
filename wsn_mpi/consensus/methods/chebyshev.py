"""Metropolis averaging with Chebyshev acceleration, for a Laplacian L with spectrum in low..high.

With c the middle of that interval, the usual three-term recurrence is

    q⁺ = q + (ω − 1)(q − q⁻) − (ω / c) L q.

Here the momentum goes into the message: m⁺ = (ω − 1) m + (ω / c) q, and q⁺ = q − L m⁺. The iterates
are the same, but q changes only by flows along links, so rounding cannot build up in its sum.

The recurrence shrinks all modes equally, though most of the initial error lies in fast ones.
So a few plain rounds come first, and remove those.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wsn_mpi.consensus.method import ByNode, Method, Parameters, Tuning, either
from wsn_mpi.consensus.methods.mixing import metropolis_spectrum, rounded, safety_factor
from wsn_mpi.model.graph import Graph

_GREATEST_EIGENVALUE = 2.0  # of any Metropolis Laplacian


@dataclass(frozen=True)
class ChebyshevTuning(Tuning):
    low: ByNode
    high: ByNode
    plain_rounds: ByNode

    @classmethod
    def between(cls, low: ByNode, high: ByNode) -> "ChebyshevTuning":
        """Return the tuning for a spectrum, whose rate is (1 − r) / (1 + r), r = √(low / high)."""
        is_plain = isinstance(low, float)
        root = math.sqrt(low / high) if is_plain else np.sqrt(low / high)
        plain_rounds = int(0.2 / root + 0.5) if is_plain else np.floor(0.2 / root + 0.5)
        return cls((1 - root) / (1 + root), low, high, plain_rounds)

    def method(self, degree: ByNode) -> Method:
        return Method(self._coefficients())

    def describe(self) -> Parameters:
        return {"low": self.low, "high": self.high, "plain_rounds": self.plain_rounds}

    def safer(self) -> "ChebyshevTuning | None":
        """Widen the interval upwards: an eigenvalue above it diverges, and one below only slows."""
        is_safe = self.high >= _GREATEST_EIGENVALUE
        return None if is_safe else self.between(self.low, _GREATEST_EIGENVALUE)

    def _coefficients(self) -> Iterator[tuple[ByNode, ByNode]]:
        middle, plain, omega = (self.low + self.high) / 2, self.plain_rounds, 2.0
        spread = (1 - self.low / middle) * (1 - self.low / middle) / 4
        for done in range(int(plain if isinstance(plain, int) else plain.max()) + 1):
            omega = either(done > plain, 1 / (1 - spread * omega), omega)
            share = either(done > plain, omega / middle, either(done < plain, 1.0, 1 / middle))
            yield share, either(done > plain, (omega - 1) * middle / omega, 0.0)
        while True:
            omega = 1 / (1 - spread * omega)
            yield omega / middle, (omega - 1) * middle / omega


def tune_chebyshev(graph: Graph, rho: None, relax: None) -> ChebyshevTuning:
    (low, high), safety = metropolis_spectrum(graph), safety_factor(graph)
    high = np.minimum(rounded(high * safety), _GREATEST_EIGENVALUE)
    return ChebyshevTuning.between(graph.by_node(rounded(low / safety)), graph.by_node(high))
