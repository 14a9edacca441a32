"""The regressors of a field without a prior: powers of the position, covariates, or the user's."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wsn_mpi.base.wording import counted, listed
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Mask, Reals
from wsn_mpi.model.fields.basis import first_dependent
from wsn_mpi.settings.sections import FieldSettings

if TYPE_CHECKING:
    from wsn_mpi.model.fields.kriging import Eigenfunctions

_POWERS = {"1": (0, 0), "x": (1, 0), "y": (0, 1), "x^2": (2, 0), "x*y": (1, 1), "y^2": (0, 2)}
_ON_A_LINE = 1e-6  # the network's width over its length


class Sites(NamedTuple):
    """Sensors, or places to predict at, with what their regressors follow from."""

    names: tuple[str, ...]
    positions: Reals | None
    columns: Reals
    """Shape (n, k): the covariates, or the user's own regressors."""


class Model(NamedTuple):
    """How the regressors follow from a site. Those with a flat prior come first."""

    powers: tuple[str, ...]
    titles: tuple[str, ...]
    """Of `Sites.columns`."""
    process: Eigenfunctions | None = None

    @classmethod
    def of(cls, settings: FieldSettings, titles: tuple[str, ...]) -> Model:
        return cls(() if settings.regressors else tuple(_POWERS)[: settings.spec.terms], titles)

    @property
    def names(self) -> tuple[str, ...]:
        count = len(self.process.variances) if self.process else 0
        return (*self.powers, *self.titles, *(f"gp{n + 1}" for n in range(count)))

    @property
    def prior(self) -> Reals:
        """The prior precision of each coefficient."""
        flat = np.zeros(len(self.powers) + len(self.titles))
        return np.append(flat, 1 / self.process.variances) if self.process else flat

    def at(self, sites: Sites) -> tuple[Reals, Reals]:
        """Return the regressors, and the variance of the field that they leave out."""
        size, positions = len(sites.columns), sites.positions
        x, y = np.ones((2, size)) if positions is None else positions.T[:2]
        columns = [*(x**i * y**j for i, j in map(_POWERS.__getitem__, self.powers)), sites.columns]
        if self.process is None:
            return np.column_stack(columns), np.zeros(size)
        assert positions is not None
        functions, left_out = self.process.at(positions)
        return np.column_stack([*columns, functions]), left_out


def check_regressors(settings: FieldSettings, model: Model, sensors: Sites, reports: Mask) -> None:
    """Refuse a model whose coefficients the sensors that have readings cannot fix."""
    rows, names = model.at(sensors)[0][reports], model.names
    subject = "--regressors" if settings.regressors else f"--field {settings.field}"
    subject += " with --covariates" * bool(settings.covariates)
    if len(rows) < len(names):
        raise InputError(
            f"{subject} has {len(names)} coefficients, but the readings come from only "
            f"{counted(len(rows), 'sensor')}; add sensors, or use fewer "
            "regressors or a simpler --field"
        )
    if sensors.positions is not None and settings.spec.axes:
        points = sensors.positions[reports, : len(settings.spec.axes)]
        extents = np.linalg.svd(points - points[0], compute_uv=False)
        if not extents[0]:
            raise InputError(
                f"the sensors whose readings count all stand at one place, so {subject} cannot "
                "vary; leave it out"
            )
        if not settings.spec.has_process and extents[1] < _ON_A_LINE * extents[0]:
            raise InputError(
                f"the sensors lie on a line, so they cannot fix {subject} across it; "
                "use --field gp, or give the distance along the line in --covariates"
            )
    if (column := first_dependent(rows)) is None:
        return
    cause = f"is a combination of {listed(names[:column], 8)}" if rows[:, column].any() else "is 0"
    cure = (
        "the sensors lie on a curve, or too far from the origin for their spread; "
        "use --field gp, or move the origin among them"
        if column < len(model.powers)
        else "leave that column out"
    )
    raise InputError(f"the regressor {names[column]} {cause} at the sensors with readings; {cure}")
