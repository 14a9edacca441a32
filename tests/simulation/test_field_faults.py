"""Fields and `robust` after losses, under fading, and by a plug-in. `test_pairs` has each pair."""

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from series import Synthetic

from wsn_mpi import Algorithm, InputError, Scenario, report, run
from wsn_mpi.simulation import estimation

ZIGZAG = {"positions": [(k, k % 2 / 2) for k in range(9)], "radius": 1.2, "fusion": "direct"}
"""A path of nine nodes, on which any three fix a plane."""


class Flows(Algorithm):
    """Metropolis averaging that takes back what it exchanged with a neighbour who fell silent."""

    def __init__(self, node, value):
        self.node, self.value, self.flows = node, value, dict.fromkeys(node.neighbours, 0)

    def send(self, round):
        return self.own()

    def receive(self, round, messages):
        own, weights = self.own(), self.node.weights
        self.flows = {j: self.flows[j] + weights[j] * (x - own) for j, x in messages.items()}

    def own(self):
        return self.value + sum(self.flows.values())

    state = own


def fit(result, epoch=-1, part=0):
    then = dense.at_epoch(result.arrays(), epoch)
    nodes = then.get("part", np.zeros(result.nodes)) == part
    weights = dense.held(then, nodes, is_robust=result.scenario.robust) * 1.0
    weights *= 1 if result.epoch_weights is None else result.epoch_weights[epoch]
    return dense.solved(then, *dense.sums(then, result.scenario.fusion, weights))


def test_each_part_weighs_the_prior_against_its_own_readings():
    result = run(Scenario(**ZIGZAG, field="gp", basis=4, crash="3@5"))
    assert [part["nodes"] for part in result.parts] == [5, 3]
    for part in (0, 1):
        found = result.node_coefficients[result.part == part]
        assert abs(found - fit(result, part=part)[0]).max() < 1e-6
    assert (abs(result.coefficients - fit(result)[0]) <= result.coefficient_bound).all()
    assert_allclose(result.covariance, fit(result)[1], 1e-9, 1e-12)


@pytest.mark.parametrize(
    "more", [{}, {"robust": True}, {"loss": 0.3}, {"consensus": Flows}], ids=str
)
def test_a_part_too_small_for_the_field_says_so(more, tmp_path):
    result = run(Scenario(**ZIGZAG, field="plane", crash="2@5", **more))
    assert [part["estimate"] is None for part in result.parts] == [False, True]
    assert result.warning_kinds.count("lost_information") == 1
    assert "the part with node 0 holds too few readings to fix 3" in " ".join(result.warnings)
    assert "not_converged" not in result.note_kinds + result.warning_kinds
    assert np.isnan(result.node_coefficients[:3]).all()
    assert_allclose(result.coefficients, fit(result)[0], 1e-6)
    if not more:
        result.save(tmp_path)
        assert "too few readings" in report(tmp_path).read_text()


def test_the_part_that_fixes_the_field_is_reported_even_if_it_is_the_smaller():
    readings = np.random.default_rng(0).normal(size=(4, 9))
    readings[:, 5:8] = np.nan
    result = run(Scenario(**ZIGZAG, field="plane", crash="3@5", readings=readings, sensor_noise=1))
    assert [(part["nodes"], part["variance"] is None) for part in result.parts] == [
        (3, False),
        (5, True),
    ]


def test_losses_that_leave_no_part_enough_are_refused():
    with pytest.raises(InputError, match="too few readings to fix 6 coefficients") as refused:
        run(Scenario(nodes=7, field="quadratic", fusion="direct", crash=["0@1", "1@1"]))
    assert refused.value.kind == "too_few_readings"


@pytest.mark.parametrize("more", [{"field": "gp", "basis": 4}, {"robust": True}], ids=str)
def test_a_plug_in_that_stands_a_crash_gets_the_survivors_fit(more):
    result = run(Scenario(nodes=10, epochs=2, consensus=Flows, crash="4@6", **more))
    assert (result.status, result.survivors, result.warnings) == ("converged", 9, [])
    assert_allclose(result.coefficients, fit(result)[0], 0, 1e-6)


def test_a_plug_in_is_judged_by_every_coefficient():
    class WrongSlope(Flows):
        def state(self):
            return self.own() + 1e-3 * (np.arange(len(self.value)) == len(self.value) - 1)

    result = run(Scenario(**ZIGZAG, field="plane", sensor_noise=1, consensus=WrongSlope))
    assert result.max_deviation < 1e-8  # the mean is right
    assert (result.status, result.warning_kinds) == ("wrong_value", ("not_converged",))


@pytest.mark.parametrize("robust", [False, True])
def test_under_fading_a_last_epoch_with_too_few_readings_is_only_tracked(robust, monkeypatch):
    monkeypatch.setattr(estimation, "MOST_RECEPTIONS_IN_BATCH", 1)  # several batches
    data = Synthetic(14, 16, "plane")
    data.readings[[0, 7, 14, 15], 2:] = np.nan
    result = data.run(fusion="select", consensus="admm", fading=0.5, track=1.0, robust=robust)
    assert result.time == "13"
    assert_allclose(result.readings.real, data.readings[13])
    for epoch in range(16):
        assert_allclose(result.epoch_coefficients[epoch], fit(result, epoch)[0], 1e-6)
    assert_allclose(result.node_coefficients, np.tile(fit(result, 13)[0], (14, 1)), 1e-6)
    assert result.epoch_tracked[15] != result.epoch_tracked[14] != result.epoch_tracked[13]


def test_after_a_crash_the_errors_have_the_stated_covariance():
    settings = {"field": "plane", "fusion": "direct", "seed": 2}
    result = run(Scenario(**settings, epochs=3000, crash=["5@3", "9@8"]))
    errors = result.epoch_coefficients - result.true_coefficients
    squares = np.einsum("tj,jk,tk->t", errors.conj(), np.linalg.inv(result.covariance), errors).real
    assert abs(squares.mean() - 3) < 4 * (3 / 3000) ** 0.5
    assert result.variance > 1.02 * run(Scenario(**settings)).variance


def test_after_a_crash_the_offsets_share_is_that_of_the_readings_left():
    """It must be what the same epoch has if only those sensors read in it."""
    random = np.random.default_rng(1)
    readings = random.normal(size=(40, 6)) + random.normal(0, 2, 6)
    settings = {"topology": "complete", "fusion": "direct", "sensor_noise": 1, "offsets": True}
    readings[0, :3] = np.nan
    whole = run(Scenario(readings=readings, **settings))
    crashed = run(Scenario(readings=readings, crash=["0@2", "1@2", "2@2"], **settings))
    assert crashed.variance == pytest.approx(whole.epoch_variance[0], rel=1e-12)
    assert crashed.variance_offsets > whole.variance_offsets


@pytest.mark.parametrize("fault", [{"crash": "0@3"}, {"cut": "0,3@3"}], ids=str)
@pytest.mark.parametrize(("wild", "first"), [(1.2e9, 1e-4), (8500, 1e-10), (20, 1e-16)])
def test_after_a_loss_robust_works_however_little_information_the_weights_leave(fault, wild, first):
    readings = 20 + np.random.default_rng(0).normal(0, 0.01, (1, 8))
    readings[0, 0], readings[0, 3] = 20, wild
    variances = [first] + [1e-4] * 7
    settings = {"topology": "complete", "fusion": "direct", "robust": True, "sensors": variances}
    result = run(Scenario(readings=readings, **settings, **fault))
    assert (result.status, result.outliers) == ("converged", int(wild > 20))
    assert abs(result.estimate - 20) < 0.02


@pytest.mark.parametrize("fault", [{"crash": "0@3"}, {"cut": "0,1@3"}])
def test_small_weights_beside_a_prior_still_fix_the_field_after_a_loss(fault):
    readings = np.random.default_rng(0).normal(size=(60, 9))
    readings[-1, 6] = 1e15
    settings = {"field": "gp", "basis": 3, "sensor_noise": 1, "robust": True, **fault}
    result = run(Scenario(**ZIGZAG, readings=readings, valid_range="-9,2e15", **settings))
    assert abs(result.estimate) < 4 * result.std
    assert result.epoch_weights[-1, 6] < 1e-6


def test_sums_that_were_never_enclosed_closely_are_not_tracked():
    settings = {"field": "gp", "basis": 4, "crash": ["14@20", "0@5"], "loss": 0.2, "patience": 2}
    result = run(
        Scenario(seed=16, topology="grid", epochs=3, track=0.01, max_rounds=1500, **settings)
    )
    assert (result.status, result.track, "no_track" in result.note_kinds) == (
        "max_rounds",
        None,
        True,
    )


def test_robust_says_when_its_rounds_ran_out_before_it_weighted():
    result = run(Scenario(robust=True, tol=0, max_rounds=60))
    assert (result.status, result.warning_kinds) == ("max_rounds", ("doubtful_weights",))


def test_a_part_with_no_reading_has_no_estimate_and_ends():
    readings = np.random.default_rng(0).normal(size=(4, 9))
    readings[:, :3] = np.nan
    for more in ({}, {"consensus": Flows}):
        result = run(
            Scenario(
                **ZIGZAG, field="plane", crash="3@5", readings=readings, sensor_noise=1, **more
            )
        )
        assert [part["estimate"] is None for part in result.parts] == [False, True]
        assert "not_converged" not in result.note_kinds + result.warning_kinds
