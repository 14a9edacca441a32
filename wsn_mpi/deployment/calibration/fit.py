"""What rank 0 fits to logged readings before a run: variances, offsets, and a process's kernel."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.deployment.calibration import offsets as offset_model
from wsn_mpi.deployment.calibration.field_noise import estimate_noise_about
from wsn_mpi.deployment.calibration.noise import (
    STUCK_VARIANCE,
    Noise,
    estimate_noise,
    resolution,
    stuck,
)
from wsn_mpi.deployment.regressors import Model, Sites
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Mask, Reals, squared_modulus
from wsn_mpi.model.fields.regression import Regression
from wsn_mpi.model.fields.reweighting import TUKEY, pooled_variance, robust_residuals
from wsn_mpi.settings.sections import FieldSettings

if TYPE_CHECKING:
    from wsn_mpi.model.fields.kriging import Eigenfunctions, Kernel, KernelFit

MOST_DEFAULT_BASIS = 32
_LEFT_OUT = 0.1  # of the noise: the variance that the default basis may leave out
_FEW_READINGS = 30  # degrees of freedom, below which a kernel is too uncertain to ignore that
_SETTLED = 1e-3  # changes of the wild readings in an epoch, at which the screening ends
_FIRST_SHARE = 0.3  # of the first variance, which a quarter of wild readings raises threefold
_SCREENINGS = 6  # in each, a noisy sensor's variance can grow about sevenfold


class Calibration(NamedTuple):
    model: Model
    noise: Noise
    """The variance of each sensor's readings about the model."""
    offsets: offset_model.Offsets | None = None
    kernel_fit: KernelFit | None = None


def calibrate(
    settings: FieldSettings, model: Model, sensors: Sites, readings: NDArray[Any], given: Reals
) -> Calibration:
    """Fit what the settings leave open. `given` has each sensor's variance, or NaN for none."""
    if settings.offsets:
        _check_offsets(readings)
    calibrator = _Calibrator(settings, model, sensors, given)
    is_fitted = settings.offsets or settings.spec.has_process or np.isnan(given).any()
    return (
        calibrator.without_wild(readings) if settings.robust and is_fitted else calibrator(readings)
    )


def describe(found: Calibration, unit: str, notes: Notes) -> None:
    """Note what was fitted. `unit` follows a distance."""
    if found.offsets:
        notes.add(
            NoteKind.CALIBRATION,
            f"removed an offset from each sensor (standard deviation {found.offsets.spread:.3g}); "
            "what they share cannot be seen, and is counted in std",
        )
    if (process := found.model.process) and (fit := found.kernel_fit):
        kernel, functions = process.kernel, counted(len(process.variances), "eigenfunction")
        notes.add(
            NoteKind.CALIBRATION,
            f"fitted a process with range {kernel.range:.4g}{unit}, sill {kernel.sill:.3g} and "
            f"nugget {kernel.nugget:.3g}, and took {functions}",
        )
        if fit.freedom < _FEW_READINGS:
            notes.warn(
                NoteKind.UNCERTAIN_KERNEL,
                f"the kernel rests on only {counted(fit.freedom, 'degree')} of freedom, as a "
                "pattern that lasts counts once, so std may be far too small; give more "
                "sensors, or epochs in which the field differs, or use --field plane",
            )
        elif not fit.knows_noise:
            notes.warn(
                NoteKind.NOISE_LIKE_FIELD,
                "the readings cannot tell the sensors' noise from the field, so std may be far "
                "too small; give --sensor-noise, or if a sensor fails, add --robust",
            )


def leading_functions(
    kernel: Kernel, positions: Reals, basis: int | None, noise: float
) -> Eigenfunctions:
    """Return `basis` eigenfunctions, or by default those that matter beside this much noise."""
    from wsn_mpi.model.fields.kriging import Eigenfunctions

    functions = Eigenfunctions.of(kernel, positions)
    if basis and basis > len(positions):
        raise InputError(
            f"--basis {basis} is more than the {counted(len(positions), 'sensor')} with readings "
            f"can fix; give {len(positions)} or fewer, or leave it out"
        )
    left_out = kernel.sill - np.cumsum(functions.variances)
    enough = 1 + int(np.sum(left_out > _LEFT_OUT * noise))
    return functions.leading(basis or min(enough, MOST_DEFAULT_BASIS))


class _Calibrator:
    """Fits a calibration to readings, of which some may have been left out as wild."""

    def __init__(self, settings: FieldSettings, model: Model, sensors: Sites, given: Reals) -> None:
        self._settings, self._model, self._sensors, self._given = settings, model, sensors, given
        self._trend = self._regression(model, np.ones(len(given)))

    def __call__(self, readings: NDArray[Any]) -> Calibration:
        if self._settings.spec.has_process:
            return self._with_process(readings)
        noise = self._noise(readings)
        if not self._settings.offsets:
            return Calibration(self._model, noise)
        counts = np.sum(~np.isnan(readings), axis=1)
        for _ in range(2 if np.isnan(self._given).any() else 0):
            centred = readings - self._offsets(readings, noise).unshrunk[:, None]
            # Each sensor's offset has taken one of its degrees of freedom.
            centred[counts < 2] = np.nan
            noise = self._noise(centred, counts.sum() / max(np.sum(counts[counts > 0] - 1), 1))
        return Calibration(self._model, noise, self._offsets(readings, noise))

    def without_wild(self, readings: NDArray[Any]) -> Calibration:
        """Alternate between leaving out the wild readings and fitting the rest.

        At first all sensors have one variance. So one that fails in part of the series keeps a
        small variance, while one that is always noisy gains a large one within a few turns.
        """
        model, found, is_wild = self._trend, None, np.zeros(readings.shape, bool)
        offsets: NDArray[Any] = np.zeros(len(readings))
        if self._settings.offsets:
            offsets = self._median_residuals(readings)
        variance = self._start(model, readings - offsets[:, None])
        step = resolution(readings, least_values=5)  # one step from the rest is never wild
        for _ in range(_SCREENINGS):
            if not variance.all():  # the model fits exactly, which the plain fit will explain
                return found or self(readings)
            variance = np.where(np.isnan(self._given), variance.clip(min=step**2 / 4), variance)
            before, is_wild = is_wild, self._wild(model, readings - offsets[:, None], variance)
            if found and np.mean(before != is_wild) < _SETTLED / len(readings):
                break
            is_first = found is None
            try:
                found = self(np.where(is_wild, np.nan, readings))
            except InputError:  # the readings that are left agree exactly
                return found or self(readings)
            variance = found.noise.variance
            model = self._regression(found.model, 1 / variance)
            offsets = found.offsets.estimates if found.offsets else offsets
            if is_first and found.model.process:  # the field's variation hid the milder ones
                variance = np.minimum(variance, self._start(model, readings, variance))
        assert found is not None
        return found

    def _start(
        self, model: Regression, readings: NDArray[Any], known: Reals | None = None
    ) -> Reals:
        if known is not None:
            residuals = robust_residuals(model, readings, known)[0]
            return np.full(len(known), np.nanmedian(squared_modulus(residuals)) / 0.4549)
        if not self._settings.spec.has_process and not np.isnan(self._given).any():
            return self._given
        pooled = _FIRST_SHARE * pooled_variance(model, readings)
        is_open = np.isnan(self._given) | (self._settings.spec.has_process)
        return np.where(is_open, np.fmax(pooled, self._given), self._given)

    def _median_residuals(self, readings: NDArray[Any]) -> NDArray[Any]:
        variance = np.full(len(readings), pooled_variance(self._trend, readings) or 1)
        residuals = robust_residuals(self._trend, readings, variance)[0]
        residuals[np.isnan(residuals).all(axis=1)] = 0
        medians: NDArray[Any] = np.nanmedian(residuals.real, axis=1)
        if residuals.dtype.kind == "c":
            medians = medians + 1j * np.nanmedian(residuals.imag + 0 * residuals.real, axis=1)
        return medians

    @staticmethod
    def _wild(model: Regression, readings: NDArray[Any], variance: Reals) -> Mask:
        return robust_residuals(model, readings, variance)[1] > TUKEY

    def _regression(self, model: Model, information: Reals) -> Regression:
        return Regression.of(model.at(self._sensors)[0], model.prior, information)

    def _noise(self, readings: NDArray[Any], factor: float = 1) -> Noise:
        given, is_open = self._given, np.isnan(self._given)
        if not is_open.any():
            return Noise(given, np.zeros(len(given), bool))
        is_constant = self._settings.is_constant
        noise = (
            estimate_noise(readings) if is_constant else estimate_noise_about(self._trend, readings)
        )
        if noise is None:
            without = first = ""
            if names := [self._sensors.names[row] for row in np.flatnonzero(stuck(readings))]:
                sensors = counted(len(names), "sensor")
                without = f" without {sensors} whose readings hardly change ({listed(names)})"
                # With given variances, a stuck sensor would count in full.
                first = "leave out any that is stuck with --columns, then "
            raise InputError(
                f"the sensors' variances cannot be estimated{without}, as the model leaves no "
                f"residual in any epoch; {first}give --sensor-noise or --sensors, or group the "
                "readings with --interval"
            )
        return Noise(np.where(is_open, factor * noise.variance, given), noise.is_stuck & is_open)

    def _offsets(self, readings: NDArray[Any], noise: Noise) -> offset_model.Offsets:
        if (found := offset_model.fit_offsets(self._trend, readings, noise.variance)) is None:
            raise InputError(
                "--offsets needs epochs with more readings than the field has coefficients; "
                "group the readings with --interval, or leave it out"
            )
        return found

    def _with_process(self, readings: NDArray[Any]) -> Calibration:
        from wsn_mpi.model.fields.kriging import fit_kernel

        positions, is_open = self._sensors.positions, np.isnan(self._given)
        assert positions is not None
        given = np.where(is_open, 0 if is_open.all() else np.nanmedian(self._given), self._given)
        is_stuck = stuck(readings) & is_open
        used = ~np.isnan(readings).all(axis=1) & ~is_stuck
        if not used.any() or (used.sum() < 2 and is_stuck.any()):
            raise InputError(
                "--field gp needs readings that differ in time to fit its kernel, and these hardly "
                "ever change; give --sensor-noise, and use --field plane if they are also alike"
            )
        trend = np.linalg.qr(self._trend.regressors[used])[0]
        if (found := fit_kernel(positions[used], trend, readings[used], given[used])) is None:
            raise InputError(
                "--field gp needs epochs in which several sensors read and differ, to fit its "
                "kernel; group the readings with --interval, or use --field plane"
            )
        kernel = found.kernel
        noise = kernel.nugget + float(np.median(given[used]))
        model = self._model._replace(
            process=leading_functions(kernel, positions[used], self._settings.basis, noise)
        )
        variance = given + kernel.nugget + model.at(self._sensors)[1]
        variance[is_stuck] = STUCK_VARIANCE * np.median(variance)
        return Calibration(model, Noise(variance, is_stuck), kernel_fit=found)


def _check_offsets(readings: NDArray[Any]) -> None:
    if len(readings) > offset_model.MOST_SENSORS:
        raise InputError(
            f"--offsets takes at most {offset_model.MOST_SENSORS:,} sensors, not "
            f"{len(readings):,}; calibrate the network in parts, or leave it out"
        )
    if np.sum(~np.isnan(readings), axis=1).max() < 2:
        raise InputError(
            "one reading of a sensor cannot tell its offset from its noise; "
            "give more epochs, or leave --offsets out"
        )
