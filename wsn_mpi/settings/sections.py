"""Small records of settings, so that each part of the package gets only those that it needs.

A record's fields have the names, types and meanings of `Scenario`'s, and `section` copies them.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar

from wsn_mpi.consensus.tuning import MethodSpec, method_spec
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.gains.spec import DesignSpec, split_energy
from wsn_mpi.model.arrays import Reals
from wsn_mpi.model.fields import FIELDS, FieldSpec
from wsn_mpi.settings.option import flag

DEFAULT_STD_TOL = 0.01

Data: TypeAlias = Any
"""A file, or a table in memory. A `Scenario` holds it as a path or as an `InlineTable`."""
Method: TypeAlias = Any
"""A name, a class or a function. A `Scenario` holds it as a built-in name or as a `Plugin`."""


class NetworkSettings(NamedTuple):
    """Which nodes there are, and which of them are linked."""

    nodes: int | None
    topology: str | None
    radius: float | None
    positions: Data | None
    largest_component: bool
    min_pdr: float
    seed: int


class ChannelSettings(NamedTuple):
    """How the links' channels are drawn."""

    channel_model: str
    rician_k: float | None
    path_loss_exponent: float | None
    shadowing: float | None
    noise_floor_dbm: float
    link_noise: float
    seed: Any
    """For an ensemble, `Seeds`."""


class RadioSettings(NamedTuple):
    """Where the radio and the noise differ from the paper's, and whether the nodes allow for it."""

    channel_error: float | None
    pilot_share: float | None
    channel_age: int | None
    noise_correlation: float | None
    assume: str
    budget: str
    signal_power: float | None
    fading: float | None
    energy: float | None
    fusion: str

    @property
    def asks_for_estimates(self) -> bool:
        return bool(self.channel_error or self.pilot_share or self.channel_age)

    @property
    def estimates_channels(self) -> bool:
        """With no analog hop, there are none to estimate."""
        return self.asks_for_estimates and SCHEMES[self.fusion].hop is not None

    def equal_shares(self, sensors: int) -> tuple[float, float]:
        """Return one sensor's equal share of the energy for the readings, and for the pilots."""
        readings, pilots = split_energy(self.energy, self.pilot_share, sensors)
        return readings / sensors, pilots / sensors


class SensorSettings(NamedTuple):
    """Where the sensors' noise variances come from."""

    sensors: Data | None
    sensor_noise: float | None
    seed: int


class FileSettings(NamedTuple):
    """The user's files and tables, and how to read them."""

    readings: Data | None
    links: Data | None
    positions: Data | None
    sensors: Data | None
    regressors: Data | None
    predict: Data | None
    covariates: Sequence[str] | None
    field: str
    encoding: str | None
    delimiter: Sequence[str] | None
    decimal: Sequence[str] | None
    header_row: Sequence[str] | int | None
    sheet: Sequence[str] | int | None
    where: Sequence[str] | Mapping[str, object] | None
    node_column: str | None
    time_column: str | None
    value_column: str | None
    columns: Sequence[str] | None
    date_order: str | None
    timezone: str | None
    missing: str | None
    valid_range: Sequence[float] | str | None
    variable: str | None
    src_column: str | None
    dst_column: str | None
    matrix_entries: str | None
    coordinates: str | None
    position_columns: Sequence[str] | None


class FieldSettings(NamedTuple):
    """What is estimated, beyond one constant in each epoch."""

    field: str
    basis: int | None
    covariates: Sequence[str] | None
    regressors: Data | None
    predict: Data | None
    track: float | Literal["auto"] | None
    offsets: bool
    robust: bool

    @property
    def spec(self) -> FieldSpec:
        return FIELDS[self.field]

    @property
    def is_constant(self) -> bool:
        """Whether all sensors read the same θ."""
        return not self.spec.axes and not self.covariates and not self.regressors

    @property
    def is_scalar(self) -> bool:
        """Whether the nodes agree on a scalar pair, once for each epoch, as in the paper."""
        return self.is_constant and not self.robust

    @property
    def is_plain(self) -> bool:
        return self.is_scalar and not self.predict and self.track is None and not self.offsets


class DesignSettings(NamedTuple):
    """What the gains are designed for."""

    fusion: str
    constraint: str
    optimizer: Method
    energy: float | None
    peak: float | None
    phase_levels: int | None
    active: int | None
    target_variance: float | None
    budget: str
    pilot_share: float | None
    seed: int

    def spec(self, sent_power: Reals | None = None, own_peak: Reals | None = None) -> DesignSpec:
        """`sent_power` is E|z_i|², and `own_peak` each sensor's peak. A design needs both."""
        return DesignSpec(
            spell=flag,
            constraint=self.constraint,
            optimizer=self.optimizer,
            energy=self.energy,
            peak=self.peak,
            phase_levels=self.phase_levels,
            active=self.active,
            target_variance=self.target_variance,
            pilot_share=self.pilot_share,
            sent_power=sent_power if self.budget == "radiated" else None,
            own_peak=own_peak,
        )


class ConsensusSettings(NamedTuple):
    """The consensus method, and when it stops."""

    consensus: Method
    rho: float | Literal["auto"]
    relax: float | Literal["auto"]
    tol: float
    std_tol: float | Literal["auto"] | None
    max_rounds: int | None

    @property
    def std_share(self) -> float:
        """The share of the standard deviation to prove, or 0 for none."""
        return DEFAULT_STD_TOL if self.std_tol == "auto" else self.std_tol or 0


class FaultSettings(NamedTuple):
    """What goes wrong with the consensus messages, the nodes and the ranks."""

    loss: float | Literal["measured"] | None
    burst: float | None
    wake: float | None
    delay: int | None
    crash: Sequence[str] | None
    cut: Sequence[str] | None
    patience: int | None
    bits: int | None
    message_noise: float | None
    survive: bool
    asynchronous: bool

    @property
    def active(self) -> list[str]:
        """The names of the settings that are switched on."""
        named = self._asdict().items()
        return [name for name, value in named if value and (name, value) != ("wake", 1)]


Section = TypeVar("Section", bound=NamedTuple)


def section(kind: type[Section], scenario: object) -> Section:
    """Return a scenario's settings of one kind.

    >>> from wsn_mpi import Scenario
    >>> section(SensorSettings, Scenario(sensor_noise=2))
    SensorSettings(sensors=None, sensor_noise=2.0, seed=0)
    """
    return kind._make(getattr(scenario, name) for name in kind._fields)


def method_in(scenario: Any) -> MethodSpec:
    """Return the row of a scenario's consensus method, as it runs under the scenario's faults."""
    return method_spec(scenario.consensus, section(FaultSettings, scenario).active)


def verdict_on_std(field: str) -> str:
    """Say what a failed model check means. A process that misfits may also overstate the noise."""
    return "std cannot be trusted" if FIELDS[field].has_process else "std is too small"
