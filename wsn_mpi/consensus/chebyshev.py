"""Metropolis averaging with Chebyshev acceleration, for a Laplacian L with spectrum in low..high.

The usual three-term recurrence, with c the middle of the interval, is

    q⁺ = q + (ω − 1)(q − q⁻) − (ω / c) L q.

Here the momentum goes into the message, m⁺ = (ω − 1) m + (ω / c) q and q⁺ = q − L m⁺. The iterates
are the same, but q changes by flows alone, and rounding cannot build up in its sum.

The recurrence shrinks all modes alike, though most of the error starts in fast ones. So a few
plain rounds come first, and remove those.
"""

import math
from dataclasses import dataclass

import numpy as np

from wsn_mpi.consensus.method import Method, Tuning
from wsn_mpi.model.arrays import Indices, Reals

SURE_HIGH = 2.0  # no Metropolis Laplacian has a greater eigenvalue


@dataclass(frozen=True)
class ChebyshevTuning(Tuning):
    low: float
    high: float
    plain_rounds: int

    @classmethod
    def between(cls, low: float, high: float) -> "ChebyshevTuning":
        root = math.sqrt(low / high)
        return cls((1 - root) / (1 + root), low, high, int(0.2 / root + 0.5))

    def start(self, degree: Indices, held: Reals, said: Reals) -> "Chebyshev":
        return Chebyshev(self, held, said)

    def describe(self) -> dict[str, float | bool]:
        return {"low": self.low, "high": self.high, "plain_rounds": self.plain_rounds}

    def safer(self) -> "ChebyshevTuning | None":
        """An eigenvalue below the interval only slows it, but one far above makes it diverge."""
        return self.between(self.low, SURE_HIGH) if self.high < SURE_HIGH else None


class Chebyshev(Method):
    def __init__(self, tuning: ChebyshevTuning, held: Reals, said: Reals) -> None:
        super().__init__(held, said)
        self._middle = (tuning.low + tuning.high) / 2
        self._spread = (1 - tuning.low / self._middle) ** 2 / 4
        self._omega, self._previous, self._spare = 1.0, 2.0, np.empty_like(held)
        self._plain_rounds = tuning.plain_rounds
        said[:] = 0

    def speak(self) -> None:
        if self._plain_rounds:
            self._plain_rounds -= 1
            np.copyto(self.said, self.held)
            return
        self.said *= self._omega - 1
        self.said += np.multiply(self.held, self._omega / self._middle, self._spare)
        self._omega = self._previous = 1 / (1 - self._spread * self._previous)
