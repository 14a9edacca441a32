"""What rank 0 asks of a design, whether its gains are for a scalar θ or for a vector."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypedDict

from numpy.typing import NDArray

from wsn_mpi.fusion.scheme import GainBroadcast, SetupData
from wsn_mpi.gains.design import DesignStatus
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals, squared_modulus
from wsn_mpi.model.fields.basis import WorkingBasis
from wsn_mpi.model.fields.regression import Regression
from wsn_mpi.model.network import Network
from wsn_mpi.results.field import FieldSummary
from wsn_mpi.settings.sections import DesignSettings

if TYPE_CHECKING:
    from wsn_mpi.fusion.weight_error import WeightError
    from wsn_mpi.model.correlation import Correlation


class DesignFields(TypedDict):
    """The fields of a result that describe its gains."""

    variance: float
    variance_assumed: float
    variance_unit_gains: float
    variance_bound: float
    variance_floor: float
    variance_lossless: float | None
    energy: float
    gains: Complexes
    sensor_variance: Reals
    signal_power: Reals
    radiated: Reals
    sensor_peak: Reals | None
    sensor_covariance: Reals | None
    design_history: Reals
    field: FieldSummary | None


class SensorSet(Protocol):
    """The sensors of a `Network`, or of a fusion centre."""

    @property
    def sensor_variance(self) -> Reals: ...
    @property
    def signal_power(self) -> Reals | float: ...
    @property
    def peak(self) -> Reals | None: ...
    @property
    def correlation(self) -> Correlation | None: ...


def sensor_fields(sensors: SensorSet, gains: Complexes, sends: Mask | bool) -> dict[str, Any]:
    """Return the `DesignFields` that describe the sensors, of which some may never send."""
    variance, correlation = sensors.sensor_variance, sensors.correlation
    return {
        "gains": gains,
        "sensor_variance": variance,
        "signal_power": sensors.signal_power + 0 * variance,
        "radiated": squared_modulus(gains) * (sensors.signal_power + variance) * sends,
        "sensor_peak": sensors.peak,
        "sensor_covariance": correlation.covariance(variance) if correlation else None,
    }


class Holding(NamedTuple):
    """What some epochs' readings tell of θ. Epochs with the same readings may share a *set*."""

    sets: Indices
    """Of each epoch; or a single one for all."""
    heard: Mask
    """Shape (N, sets): the sensors whose readings hold information."""
    covariance: Reals
    """Shape (sets, p, p), in the working basis; NaN for a set that does not fix θ."""


class Announcement(NamedTuple):
    """What the whole network is told of some epochs. Arrays are by column of `present`."""

    broadcast: GainBroadcast
    std: Reals
    holding: Holding
    weight_errors: list[WeightError]


class Gains(Protocol):
    """The gains for one state of the channels.

    `present` marks the sensors whose readings count, with a column for each epoch or one for all.
    `weights` does so for one epoch, and under `--robust` has fractions. A variance is that of θ,
    or of a field's mean over the sensors, as the nodes believe it; see `truth`.
    """

    @property
    def settings(self) -> DesignSettings: ...
    @property
    def network(self) -> Network: ...
    @property
    def setup(self) -> SetupData: ...
    @property
    def values(self) -> Complexes: ...
    @property
    def status(self) -> DesignStatus: ...
    @property
    def basis(self) -> WorkingBasis: ...
    @property
    def regression(self) -> Regression: ...
    @property
    def state_scale(self) -> float:
        """The size of I in the history, summed over the network."""

    def redesigned(self, network: Network, setup: SetupData) -> Gains:
        """Return the gains for the next epoch's channels, in the same basis."""

    def announce(self, present: Mask) -> Announcement: ...

    def holding(self, present: Mask) -> Holding: ...

    def variance(self, weights: NDArray[Any], gains: Complexes | None = None) -> float:
        """Return the variance with these gains, or else the own; infinity if θ is not fixed."""

    def central(
        self, observations: Complexes, weights: NDArray[Any]
    ) -> tuple[complex | None, float]:
        """Return the ML estimate from all receptions, and its variance; (None, inf) for none."""

    def fields(self, weights: NDArray[Any] | None = None) -> DesignFields:
        """Describe the gains for one epoch; by default, one in which all sensors read that ever do.

        This proves the bound, which takes time.
        """
