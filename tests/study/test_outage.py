"""Outage at an orthogonal fusion centre, against its distribution and its published slope."""

import numpy as np
import pytest
from scipy.signal import fftconvolve

import wsn_mpi

NOISE, STEPS = 0.01, 20_000
EQUAL_POWERS = {"orthogonal": True, "optimizer": "none", "sensor_noise": NOISE, "outage": 1}


def exact_outage(sensors, energy):
    """P(Σ x / (1 + NOISE x) < 1), where each x is exponential with the mean energy / sensors."""
    edges = np.linspace(0, 1, STEPS + 1)
    one = -np.diff(np.exp(-edges / (1 - NOISE * edges) * sensors / energy))
    total = one
    for _ in range(sensors - 1):
        total = fftconvolve(total, one)[:STEPS]
    return total.sum()


def rates(sensors, energies, trials, folder):
    study = wsn_mpi.sweep(EQUAL_POWERS | {"nodes": sensors}, {"energy": energies}, trials, folder)
    for row in study.summary:
        exact = exact_outage(sensors, row["energy"])
        assert row["outage_rate"] == pytest.approx(exact, abs=3.5 * (exact / trials) ** 0.5)
    return [row["outage_rate"] for row in study.summary]


def test_the_rate_is_the_exact_one(tmp_path):
    assert min(rates(3, [1, 4], 4000, tmp_path)) > 0


@pytest.mark.slow
@pytest.mark.parametrize("sensors", [2, 3, 4])
def test_the_slope_is_the_number_of_sensors(sensors, tmp_path):
    """Cui, Xiao, Goldsmith, Luo and Poor, arXiv 0704.3405."""
    weak, strong = rates(sensors, [6, 12], 100_000, tmp_path)
    assert np.log2(weak / strong) == pytest.approx(sensors, rel=0.15)
