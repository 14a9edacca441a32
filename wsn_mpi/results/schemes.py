"""Tells the summary, the figures and the report what a result's fusion scheme has to show.

Neither test names a scheme, so a newly added scheme gets the right lines and figures.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from wsn_mpi.fusion import SCHEMES

if TYPE_CHECKING:
    from wsn_mpi.results.record import Designed


def has_gains(result: Designed) -> bool:
    """Whether the scheme has an analog hop, the one amplify-and-forward transmission."""
    return SCHEMES[result.scenario.fusion].hop is not None


def has_keepers(result: Designed) -> bool:
    """Whether each sensor's reading is used by a single neighbour, the sensor's keeper."""
    return "keeper" in result.arrays()
