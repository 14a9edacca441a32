"""The field where no sensor stands: at the places of `--predict`, and on a grid for the map."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.analysis.estimates import Findings, Run
from wsn_mpi.deployment.field import Evaluated
from wsn_mpi.model.arrays import Reals
from wsn_mpi.model.fields.basis import WorkingBasis
from wsn_mpi.model.fields.regression import variances_at

SETS_DECLARED = True


def analyse(run: Run) -> Findings:
    field, found, findings = run.deployed.field, run.found, Findings()
    covariance, sets = found.total_covariance()
    if field.map:
        (x, y, grid), last = field.map, [found.last]
        values, std = field_at(grid, found.basis, found.coefficients[last], covariance[sets[last]])
        findings |= {"map_x": x, "map_y": y, "map_estimate": values.reshape(len(y), len(x))}
        findings["map_std"] = std.reshape(len(y), len(x))
    if places := field.places:
        values, std = field_at(places, found.basis, found.coefficients, covariance)
        findings |= {
            "place_ids": np.array(places.sites.names),
            "place_positions": places.sites.positions,
            "place_regressors": places.regressors,
            "place_estimate": values,
            "place_std": std[sets],
            "place_std_reading": np.sqrt(std**2 + field.reading_variance)[sets],
        }
    return findings


def field_at(
    places: Evaluated, basis: WorkingBasis, coefficients: NDArray[Any], covariance: Reals
) -> tuple[NDArray[Any], Reals]:
    """Return the field there for each row of coefficients, and its std for each covariance."""
    rows = basis.regressors_at(places.regressors)
    variance = variances_at(rows, covariance) + places.left_out
    return coefficients @ rows.T, np.sqrt(variance.clip(min=0))
