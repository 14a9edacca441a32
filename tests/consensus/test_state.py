"""What a node holds. Consensus must need nothing of it but the interface `StateLayout`."""

from fractions import Fraction

import numpy as np
import pytest

from wsn_mpi import Scenario
from wsn_mpi.consensus.state.enclosure import Enclosure
from wsn_mpi.consensus.state.field import _inverses_or_nan
from wsn_mpi.consensus.state.pair import InformationPair, StateLayout
from wsn_mpi.consensus.state.scalar import scalar_pair
from wsn_mpi.simulation.coordinator import Coordinator
from wsn_mpi.transport.communicator import SingleProcess


class RealLayout(StateLayout):
    """A real θ, in other columns than the scalar's: each epoch's P, and then each epoch's I."""

    imaginary_columns, joined = slice(0), None

    def __init__(self, epochs):
        self.epochs = self.informations = epochs
        self.width = self.extremes_width = 2 * epochs

    @property
    def scale_groups(self):
        return range(self.width)

    @property
    def last_epoch_columns(self):
        return np.array([self.epochs - 1, self.width - 1])

    def solve(self, rows):
        return rows[..., : self.epochs] / rows[..., self.epochs :] + 0j

    def has_information(self, rows):
        return rows[:, self.epochs :] > 0

    def extremes(self, rows, rounding):
        ratios = np.where(self.has_information(rows), self.solve(rows).real, np.nan)
        return np.nan_to_num(np.hstack([ratios, -ratios]) + 1e-12, nan=np.inf, posinf=np.inf)

    def enclose(self, maxima, only=None):
        return Enclosure.between(*maxima.reshape(2, -1)) if np.isfinite(maxima).all() else None


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"consensus": "chebyshev", "bits": 8},
        {"topology": "star", "nodes": 120},
        {"loss": 0.2, "bits": 8},
        {"consensus": "push-sum", "loss": 0.2, "delay": 1},
    ],
    ids=str,
)
def test_another_layout_runs_under_every_loop(settings):
    (given,) = Coordinator(Scenario(tol=1e-7, **settings), 1).rank_inputs()
    random, nodes = np.random.default_rng(0), len(given.subdomain.nodes)
    weights, values = random.uniform(1, 2, (nodes, 3)), random.normal(5, 1, (nodes, 3))
    rows = np.hstack([weights * values, weights])
    runner = given.consensus.start(given.subdomain, SingleProcess())
    outcome = runner.agree(InformationPair(rows, np.zeros_like(rows), RealLayout(3)), np.ones(3))
    assert outcome.status == "converged"
    errors = abs(outcome.estimates - np.average(values, axis=0, weights=weights))
    assert (errors <= outcome.error_bound).all()
    assert outcome.error_bound.max() < 1e-6
    assert runner.loop.recorder.history(outcome.state).states.shape[::2] == (nodes, 2)


def test_packing_and_joining_keep_each_epochs_pair():
    shared = scalar_pair(np.array([2.0]), np.array([[2 + 4j, 6 + 8j]]), 1)
    with_gap = scalar_pair(np.array([4.0]), np.array([[np.nan, 4 - 4j]]), 1)
    assert shared.values.tolist() == [[2, 2, 4, 6, 8]]
    joined = InformationPair.concatenate([shared, with_gap])
    assert joined.values.tolist() == [[2, 2, 0, 4, 2, 4, 6, 8, 0, 0, 4, -4]]
    np.testing.assert_array_equal(
        joined.layout.solve(joined.real().values), [[1, 3, complex(np.nan, np.nan), 1]]
    )
    assert Fraction(joined.rounding[0, 6]) == 10 * Fraction(np.finfo(float).eps)


def test_a_singular_matrix_that_the_determinant_misses_has_no_inverse(monkeypatch):
    monkeypatch.setattr(np.linalg, "slogdet", lambda stack: np.ones((2, *stack.shape[:-2])))
    regular, singular = _inverses_or_nan(np.array([[2 * np.eye(2), np.ones((2, 2))]]))[0]
    assert regular.tolist() == [[0.5, 0], [0, 0.5]]
    assert np.isnan(singular).all()
