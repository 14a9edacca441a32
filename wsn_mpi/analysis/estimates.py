"""The one record of a run's estimates, which every analysis is given."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base.notes import Notes
from wsn_mpi.deployment.deploy import Deployment
from wsn_mpi.model.arrays import Indices, Mask, Reals
from wsn_mpi.model.fields.basis import WorkingBasis
from wsn_mpi.model.fields.regression import Regression
from wsn_mpi.results.warnings import Shortfall

if TYPE_CHECKING:
    from wsn_mpi.model.mismatch import Errors

Findings: TypeAlias = dict[str, Any]
"""Attributes of the result, by name."""


class ErrorChanges(NamedTuple):
    """How gaps or fading change the lasting error, the part that estimated channels cause."""

    differing: Reals | float = 0
    """By epoch, the variance of its change from the error with all sensors, over its own."""
    scattering: Reals | float = 0
    """The same for short gaps alone, whose changes do not last. It is used with `jumps`."""
    jumps: Reals | None = None
    """Between epochs, the covariance of the jumps that long gaps cause in the estimate."""


class Estimates(NamedTuple):
    """What the reported nodes agreed on, for N sensors, T epochs and p coefficients.

    The paper's θ is the case p = 1. An epoch with no estimate has NaN.
    """

    basis: WorkingBasis
    """All but `bounds` is in this basis, whose methods convert it to the user's."""
    regression: Regression
    coefficients: NDArray[Any]
    """Shape (T, p); real if the readings are."""
    bounds: Reals
    """Shape (T, p): proved, on the errors of the coefficients in the user's basis."""
    covariance: Reals
    """Shape (sets, p, p): what the noise causes. Epochs with the same readings may share a set."""
    set_of_epoch: Indices
    last: int
    """The epoch that the result describes."""
    sums: tuple[Reals, NDArray[Any]] | None
    """J without the prior, and r, by epoch; 0 for none. A field's are sent only if needed."""
    unused: Mask | None
    """Shape (N, T): after a loss, the logged or weighted readings that no estimate rests on."""
    shared: Reals | None = None
    """Shape (T, p, p): what the errors of any offsets add to the covariance."""
    heard_since: Indices | None = None
    """Under `--track`, the first epoch whose sums hold each sensor's reading; T for none."""
    weights: Reals | None = None
    """Shape (N, T), under `--robust`; NaN for a reading that was not used."""
    unsettled: Indices | None = None
    """The epochs whose weights did not settle."""
    node_coefficients: NDArray[Any] | None = None
    """Shape (N, p): each node's own in the last epoch, for a vector θ."""
    whole_variance: float | None = None
    """After a loss, that of a field's mean if all readings of the last epoch had been left."""
    is_converged: bool = True
    shortfall: Shortfall | None = None
    """Why a method that proves its stop did not converge."""
    errors: Errors | None = None
    """Those of `sums` in the true model, if they are not fresh errors of the covariance J."""
    changes: ErrorChanges = ErrorChanges()

    def total_covariance(self) -> tuple[Reals, Indices]:
        """Return `covariance` and `set_of_epoch`, with `shared` added."""
        if self.shared is None:
            return self.covariance, self.set_of_epoch
        return self.covariance[self.set_of_epoch] + self.shared, np.arange(len(self.shared))


class Run(NamedTuple):
    """The argument of an analysis. It may add to `notes`, and must change nothing else."""

    deployed: Deployment
    """The settings, the network, the readings and the model."""
    found: Estimates
    earlier: Mapping[str, Any]
    """The result's attributes so far: those of the run, and the findings of the rows above."""
    notes: Notes
