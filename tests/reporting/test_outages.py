"""Tests that the figures over time draw nothing across an outage."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import wsn_mpi


@pytest.mark.parametrize("figure", ["series", "track"])
@pytest.mark.parametrize("half", [10, 1001])  # the longer series is drawn in bins
def test_lines_and_bands_break_at_an_outage(figure, half):
    times = np.r_[0:half, 4 * half : 5 * half]
    readings = {"time": times} | {name: np.sin(times + n) for n, name in enumerate("abc")}
    result = wsn_mpi.run(
        wsn_mpi.Scenario(readings=readings, track=0.1, fusion="direct", sensor_noise=1)
    )
    ax = wsn_mpi.plot(result, figure, Figure().add_subplot())
    for band in ax.collections:
        before, after = (path.vertices[:, 0] for path in band.get_paths())
        assert (before.max() < half, after.min()) == (True, 4 * half)
    for line in ax.lines:
        assert np.nanmax(np.diff(line.get_xdata() + 0 * line.get_ydata())) == 1
