"""Plain averaging, q ← q − L q, for the Laplacian L of the weights 1 / (1 + max(d_i, d_j))."""

from dataclasses import dataclass

import numpy as np

from wsn_mpi.consensus.method import Method, Tuning
from wsn_mpi.model.arrays import Indices, Reals


@dataclass(frozen=True)
class MetropolisTuning(Tuning):
    def start(self, degree: Indices, held: Reals, said: Reals) -> "Metropolis":
        return Metropolis(held, said)


class Metropolis(Method):
    def speak(self) -> None:
        np.copyto(self.said, self.held)
