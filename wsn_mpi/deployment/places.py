"""The places at which a field is evaluated: those of `--predict`, and a grid for the map."""

from __future__ import annotations

import numpy as np

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.deployment.inputs import Inputs
from wsn_mpi.deployment.regressors import Model, Sites
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Mask, Reals
from wsn_mpi.model.geometry import EARTH_RADIUS, on_the_earth
from wsn_mpi.settings.sections import FieldSettings

_FAR = 0.3  # of the network's length, or of a regressor's range over the sensors
_MAP_POINTS, _MAP_MARGIN = 64, 0.08


def places_to_predict(
    settings: FieldSettings, inputs: Inputs, model: Model, sensors: Sites
) -> Sites:
    """Return the places of `--predict`, in the sensors' coordinates and with their columns."""
    places, table = inputs.targets or (None, None)
    if places is None:
        assert table is not None
        order = [table.titles.index(title) for title in model.titles]
        return Sites(tuple(table.rows), None, table.of(list(table.rows))[:, order])
    names, own = tuple(places.points), inputs.places
    points = np.array(list(places.points.values()))
    columns = table.of(names) if table else np.zeros((len(names), 0))
    if sensors.positions is None:
        return Sites(names, None, columns)
    if places.is_on_earth != bool(own and own.is_on_earth):
        kinds = ["x and y", "latitude and longitude"][:: 1 if places.is_on_earth else -1]
        raise InputError(
            f"--predict has {kinds[1]}, but the sensors have {kinds[0]}; give both alike"
        )
    points, axes = own.beside(sensors.names, points) if own else points, sensors.positions.shape[1]
    if points.shape[1] < axes and settings.spec.has_process:
        raise InputError("the sensors have a z, so give the places of --predict one too")
    return Sites(names, points[:, :axes], columns)


def warn_of_far_places(places: Sites, sensors: Sites, reports: Mask, notes: Notes) -> None:
    """Warn of places that lie far beyond the sensors that have readings."""
    known = sensors.columns[reports]
    is_far = (_outside(places.columns, known) > _FAR * np.ptp(known, axis=0)).any(axis=1)
    if places.positions is not None and sensors.positions is not None:
        own = sensors.positions[reports, : places.positions.shape[1]]
        centred = own - (centre := own.mean(axis=0))
        axes = np.linalg.eigh(centred.T @ centred)[1]
        beyond = _outside((places.positions - centre) @ axes, centred @ axes)
        is_far |= np.linalg.norm(beyond, axis=1) > _FAR * np.ptp(centred @ axes, axis=0).max()
    if far := [places.names[row] for row in np.flatnonzero(is_far)]:
        notes.warn(
            NoteKind.FAR_PLACES,
            f"--predict has {counted(len(far), 'place')} far outside the network "
            f"({listed(far)}), where no reading tests the model, so std may be far too small; "
            "check their coordinates and units, or leave them out",
        )


def _outside(points: Reals, known: Reals) -> Reals:
    """Return how far each entry lies outside the range of its column in `known`."""
    distance: Reals = np.maximum(known.min(axis=0) - points, points - known.max(axis=0))
    return distance.clip(min=0)


def map_grid(positions: Reals, *, is_on_earth: bool) -> tuple[Reals, Reals, Sites] | None:
    """Return x, y and the points, row by row, of a grid over the sensors, unless no map suits."""
    low, high = positions[:, :2].min(axis=0), positions[:, :2].max(axis=0)
    margin, height = _MAP_MARGIN * (high - low).max(), np.ptp(positions[:, 2:], axis=0).sum()
    if not margin or (height > EARTH_RADIUS / 4 if is_on_earth else height > 0):
        return None
    x, y = np.linspace(low - margin, high + margin, _MAP_POINTS).T
    points = np.column_stack([axis.ravel() for axis in np.meshgrid(x, y)])
    level = np.broadcast_to(positions[0, 2:], (len(points), positions.shape[1] - 2))
    points = on_the_earth(points) if is_on_earth else np.hstack([points, level])
    return x, y, Sites((), points, np.zeros((len(points), 0)))
