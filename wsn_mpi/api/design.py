"""`wsn_mpi.design_gains`, and the checks that make each refusal name one of its arguments."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from wsn_mpi.base import values
from wsn_mpi.base.limits import MOST_CORRELATED
from wsn_mpi.base.plugins import Plugin
from wsn_mpi.errors import InputError
from wsn_mpi.gains.design import Design
from wsn_mpi.gains.spec import DesignSpec
from wsn_mpi.model.arrays import Complexes, Reals
from wsn_mpi.model.structure import Entries, model_of
from wsn_mpi.readers import checked_channel, checked_numbers
from wsn_mpi.settings.compatibility import check_design
from wsn_mpi.settings.keywords import naming_keywords
from wsn_mpi.settings.parameters import ready_to_run
from wsn_mpi.settings.scenario import OPTIONS

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray
    from scipy.sparse import sparray, spmatrix

    from wsn_mpi.model.correlation import Correlation

_ASYMMETRY = 1e-6  # as a correlation; what single precision may leave


@naming_keywords()
def design_gains(
    H: ArrayLike | sparray[Any, Any] | spmatrix[Any],
    sensor_variance: ArrayLike,
    link_variance: float,
    constraint: str = "phase",
    optimizer: str | Callable[..., ArrayLike] = "cyclic",
    start: ArrayLike | None = None,
    seed: int = 0,
    *,
    energy: float | None = None,
    peak: float | None = None,
    phase_levels: int | None = None,
    active: int | None = None,
    target_variance: float | None = None,
) -> Design:
    """Design the gains that give the ML estimate of θ its least variance, for any channel matrix.

    N sensors read z_i = θ + v_i and amplify by the gains a. M receivers get

        y = H diag(a) z + n.

    Every variance is that of the whole complex number. No MPI is needed.

    Args:
        H: The channels, of shape (M, N): an array or a SciPy sparse matrix, real or complex.
        sensor_variance: The variance of v_i: one number, or shape (N,). Or else the covariance
            matrix of v, of shape (N, N), for up to 2,000 sensors.
        link_variance: The variance of each entry of n.
        constraint: `"phase"` (equal moduli), `"energy"`, `"quantized"` or `"selection"`. Note that
            the default of the command and of `Scenario` is `"energy"`.
        optimizer: `"cyclic"`, `"power"`, `"waterfill"`, `"sdp"` or `"none"`; or your own
            function, as `GainSpec` shows.
        start: Gains of shape (N,). The search then begins there alone, and ends no worse.
        seed: Fixes the optimiser's random starts.
        energy: The budget for Σ |a_i|². The default is N.
        peak: The greatest |a_i|, under `"energy"` or `"selection"`.
        phase_levels: The number of phases under `"quantized"`. The default is 4.
        active: The number of sensors that may send, which `"selection"` requires.
        target_variance: In place of `energy`, spend the least energy that reaches this variance.

    Returns:
        The gains, their variance, and a proved bound on the variance of any feasible gains.

    Raises:
        InputError: An argument is malformed, two conflict, or the target cannot be reached.

    Examples:
        >>> design = design_gains([[1, 1j, -1]], 1.0, 3.0)
        >>> round(design.variance, 12), round(design.variance_bound, 9)
        (0.666666666667, 0.666666667)
    """
    optional = {
        "energy": energy,
        "peak": peak,
        "phase_levels": phase_levels,
        "active": active,
        "target_variance": target_variance,
    }
    constraint, method = _checked("constraint", constraint), _checked("optimizer", optimizer)
    if isinstance(method, Plugin):
        method = ready_to_run({"optimizer": method})["optimizer"]
    spec = DesignSpec(
        spell=str,
        constraint=constraint,
        optimizer=method,
        **{name: _checked(name, value) for name, value in optional.items() if value is not None},
    )
    check_design(spec)
    channel = checked_channel(H, "H")
    sensors = channel.shape[1]
    given = checked_numbers(sensor_variance, "sensor_variance")
    is_matrix = given.shape == (sensors, sensors)
    variance = _variances(_diagonal(given) if is_matrix else given, sensors)
    noise = values.checked(values.variance, link_variance, "link_variance")
    model = model_of(channel, variance, noise)
    if is_matrix and np.count_nonzero(given) > sensors:
        from wsn_mpi.model.mixed import imperfect_model

        entries, correlation = Entries.of(channel), _correlation(given, variance)
        ends, exact = (entries.senders, entries.rows), np.zeros(len(entries.values))
        model = imperfect_model(model, ends, entries.values, exact, variance, correlation)
    return spec.design(
        model, None if start is None else _start(start, sensors), _checked("seed", seed)
    )


def _checked(name: str, value: object) -> Any:
    return values.checked(OPTIONS[name].parse, value, name)


def _diagonal(covariance: NDArray[Any]) -> NDArray[Any]:
    """Return the variances of a matrix that is Hermitian, but for rounding."""
    deviation = np.sqrt(abs(covariance.diagonal()))
    with np.errstate(invalid="ignore"):
        is_off = ~(
            abs(covariance - covariance.conj().T) <= _ASYMMETRY * np.outer(deviation, deviation)
        )
    if is_off.any():
        row, column = divmod(int(is_off.argmax()), len(deviation))
        raise InputError(
            f"sensor_variance[{row}, {column}] is {covariance[row, column]:.6g}, and "
            f"[{column}, {row}] is {covariance[column, row]:.6g}; give a covariance matrix, which "
            "is finite and Hermitian"
        )
    return covariance.diagonal().real


def _correlation(covariance: NDArray[Any], variance: Reals) -> Correlation:
    from wsn_mpi.model.correlation import Correlation

    if len(variance) > MOST_CORRELATED:
        raise InputError(
            f"a covariance matrix may have at most {MOST_CORRELATED:,} sensors, not "
            f"{len(variance):,}; take fewer, or give only their variances"
        )
    matrix = covariance.astype(complex if np.iscomplexobj(covariance) else float)
    matrix = (matrix + matrix.conj().T) / np.outer(2 * variance**0.5, variance**0.5)
    np.fill_diagonal(matrix, 1)
    if correlation := Correlation.of(matrix):
        return correlation
    raise InputError(
        "sensor_variance is not positive definite: its correlations have the eigenvalue "
        f"{np.linalg.eigvalsh(matrix)[0]:.3g}; add a little to its diagonal, or estimate it from "
        "more readings than there are sensors"
    )


def _variances(array: NDArray[Any], sensors: int) -> Reals:
    if array.shape not in ((), (sensors,)):
        raise InputError(
            f"sensor_variance has shape {array.shape}, but H has {sensors:,} columns; "
            "give one number, one for each column, or their covariance matrix"
        )
    if array.dtype.kind in "bc":
        raise InputError(f"sensor_variance holds {array.dtype} values; give real variances")
    variances = array.astype(np.float64) if array.ndim else np.full(sensors, array, np.float64)
    for place in (int(variances.argmin()), int(variances.argmax())):  # either finds a NaN
        subject = f"sensor_variance[{place}]" if array.ndim else "sensor_variance"
        values.checked(values.variance, variances.item(place), subject)
    return variances


def _start(given: ArrayLike, sensors: int) -> Complexes:
    start = checked_numbers(given, "start").astype(np.complex128)
    if start.shape != (sensors,):
        raise InputError(
            f"start has shape {start.shape}, but H has {sensors:,} columns; give a gain for each"
        )
    if not 1e-100 < (largest := np.abs(start).max()) < 1e100:
        raise InputError(
            f"start's largest modulus is {largest}; give finite gains that are not all zero"
        )
    return start
