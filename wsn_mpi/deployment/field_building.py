"""Builds the linear model of a run: its regressors, its noise, and where it is to be evaluated."""

from __future__ import annotations

import numpy as np

from wsn_mpi.base import values
from wsn_mpi.base.limits import MOST_READINGS
from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import listed
from wsn_mpi.deployment.calibration import fit, variances
from wsn_mpi.deployment.field import Evaluated, Field
from wsn_mpi.deployment.inputs import Inputs
from wsn_mpi.deployment.places import map_grid, places_to_predict, warn_of_far_places
from wsn_mpi.deployment.regressors import Model, Sites, check_regressors
from wsn_mpi.deployment.series import Series
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals
from wsn_mpi.model.draws import Purpose, complex_normal
from wsn_mpi.model.fields import FIELDS
from wsn_mpi.model.fields.basis import WorkingBasis
from wsn_mpi.model.network import Layout
from wsn_mpi.settings.scenario import Scenario
from wsn_mpi.settings.sections import FieldSettings, SensorSettings, section

_MOST_LEVERAGE = 0.99
_SIMULATED_RANGE = 0.3  # of the network's diagonal


def build_field(
    scenario: Scenario,
    inputs: Inputs,
    layout: Layout,
    series: Series | None,
    given: dict[str, float],
    notes: Notes,
) -> Field:
    """Build the model. `given` has the variances that the user's files give, by node."""
    settings, noise = section(FieldSettings, scenario), section(SensorSettings, scenario)
    table, is_on_earth = inputs.columns, bool(inputs.places and inputs.places.is_on_earth)
    columns = table.of(layout.names) if table else np.zeros((len(layout.names), 0))
    sensors = Sites(layout.names, _positions(scenario, inputs, layout), columns)
    model = Model.of(settings, table.titles if table else ())
    reports = series.reports if series else np.ones(len(layout.names), bool)
    check_regressors(settings, model, sensors, reports)
    heights = np.zeros(1) if sensors.positions is None or is_on_earth else sensors.positions[:, 2:]
    if len(model.powers) > 1 and heights.size and np.ptp(heights) and not settings.covariates:
        notes.add(
            NoteKind.FIELD_MODEL,
            f"--field {settings.field} leaves out z; to use it, add --covariates z",
        )
    places = places_to_predict(settings, inputs, model, sensors) if settings.predict else None
    if places:
        _check_size(places, len(series.times) if series else scenario.epochs)
        warn_of_far_places(places, sensors, reports, notes)

    offsets = None
    if series:
        default = np.nan if noise.sensor_noise is None else noise.sensor_noise
        known = np.array([given.get(name, default) for name in layout.names])
        if not np.isnan(known[reports]).any():  # a silent sensor's variance is never used
            known[np.isnan(known)] = np.nanmedian(known)
        found = fit.calibrate(settings, model, sensors, series.readings, known)
        model, offsets = found.model, found.offsets
        variance = found.noise.variance.clip(values.SMALLEST, values.LARGEST)
        fit.describe(found, " m" * is_on_earth, notes)
        if len(wanted := np.flatnonzero(np.isnan(known) & reports)):
            variances.note_estimates(found.noise, wanted.tolist(), series, layout.names, notes)
            _warn_of_unchecked(model, sensors, reports, wanted, notes)
        if offsets and places:
            notes.add(
                NoteKind.FIELD_MODEL,
                "the predictions take the offsets for the sensors' errors; if they may belong to "
                "the places, rely on std_reading and not on std",
            )
    else:
        variance = variances.for_nodes(noise, layout.names, given)
        model = _with_simulated_process(settings, model, sensors, variance)

    def points(sites: Sites) -> Evaluated:
        regressors, left_out = model.at(sites)
        return Evaluated(
            sites, regressors, left_out * bool(series)
        )  # simulation leaves nothing out

    own, grid = points(sensors), None
    if sensors.positions is not None and settings.spec.axes and not model.titles:
        grid = map_grid(sensors.positions, is_on_earth=is_on_earth)
    return Field(
        settings,
        model.names,
        own.regressors,
        model.prior,
        own.left_out,
        variance,
        _typical(variance - own.left_out, reports) + (offsets.spread**2 if offsets else 0),
        model.process.kernel if model.process else None,
        offsets,
        points(places) if places else None,
        (grid[0], grid[1], points(grid[2])) if grid else None,
        None if series else _draw(own.regressors, model.prior, scenario.theta, scenario.seed),
    )


def _positions(scenario: Scenario, inputs: Inputs, layout: Layout) -> Reals | None:
    """Return the sensors' positions. Those that were drawn say nothing of logged readings."""
    places = inputs.places
    unplaced = [name for name in layout.names if name not in places.points] if places else []
    positions = None if unplaced or (inputs.log and not places) else layout.positions
    if positions is None and FIELDS[scenario.field].axes:
        which = f"for {listed(unplaced)}" if unplaced else "in this network"
        drawn = ", or use --topology geometric or grid" * (not inputs.log and not inputs.links)
        raise InputError(
            f"--field {scenario.field} needs the sensors' positions, and there is none {which}; "
            f"give them with --positions{drawn}"
        )
    return positions


def _warn_of_unchecked(
    model: Model, sensors: Sites, reports: Mask, estimated: Indices, notes: Notes
) -> None:
    """Warn of sensors that have no residuals from which their variances could be estimated."""
    if model.process:
        return
    rows = WorkingBasis.of(model.at(sensors)[0], model.prior, reports.astype(float))[1]
    leverage = np.sum(rows[estimated] ** 2, axis=1)
    if names := [sensors.names[node] for node in estimated[leverage > _MOST_LEVERAGE]]:
        notes.warn(
            NoteKind.GUESSED_VARIANCE,
            f"the field follows whatever {listed(names)} reads, so that variance is a guess "
            "and std may be far too small; give it with --sensors, or use fewer regressors",
        )


def _check_size(places: Sites, epochs: int) -> None:
    if len(places.names) * epochs > MOST_READINGS:
        raise InputError(
            f"{len(places.names):,} places in {epochs:,} epochs pass the limit of "
            f"{MOST_READINGS:,} predictions; give --predict fewer, or take fewer epochs"
        )


def _typical(variance: Reals, reports: Mask) -> float:
    """Return the mean variance of the sensors that are neither stuck nor wild."""
    own = variance[reports].clip(min=0)
    return float(own[own <= variances.WILD * np.median(own)].mean())


def _with_simulated_process(
    settings: FieldSettings, model: Model, sensors: Sites, variance: Reals
) -> Model:
    """Under `gp`, add the process that the simulation draws from and the nodes assume."""
    if not settings.spec.has_process or sensors.positions is None:
        return model
    from wsn_mpi.model.fields.kriging import Kernel

    diagonal = float(np.linalg.norm(np.ptp(sensors.positions, axis=0)))
    kernel, noise = Kernel(_SIMULATED_RANGE * diagonal, 1.0, 0.0), float(np.median(variance))
    return model._replace(
        process=fit.leading_functions(kernel, sensors.positions, settings.basis, noise)
    )


def _draw(regressors: Reals, prior: Reals, theta: complex, seed: int) -> Complexes:
    """Draw the coefficients of a field that varies by about 1, with the mean θ over the sensors."""
    size, flat = len(regressors), int(np.sum(prior == 0))
    basis, _ = WorkingBasis.of(regressors[:, :flat], prior[:flat], np.full(size, 1 / size))
    draws = complex_normal(seed, Purpose.FIELD, np.arange(len(prior)))
    process = draws[flat:] / np.sqrt(prior[flat:])
    trend = draws[:flat] / max(flat - 1, 1) ** 0.5
    if basis.mean.any():
        lacking = theta - basis.mean @ trend - regressors[:, flat:].mean(axis=0) @ process
        trend += lacking * basis.mean / (basis.mean @ basis.mean)
    return np.append(basis.users_coefficients(trend), process)
