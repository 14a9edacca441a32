"""A stack of designs must equal the single designs to the bit."""

from pathlib import Path

import numpy as np
import pytest

from wsn_mpi import Scenario
from wsn_mpi.base.notes import Notes
from wsn_mpi.gains.ascent import ascend, ascend_stack
from wsn_mpi.model.likelihood import SeparableModel
from wsn_mpi.settings.centre import scenario_and_centre
from wsn_mpi.settings.sections import DesignSettings, section
from wsn_mpi.simulation.design_only import design_many, design_only, most_at_once
from wsn_mpi.simulation.scalar_gains import design_stack, design_with_notes

FIELDS = ("variance", "variance_unit_gains", "variance_bound", "variance_floor", "energy")


def settings_of(**given):
    return section(DesignSettings, Scenario(**given))


def separable(count, sensors, noise):
    rng = np.random.default_rng([count, sensors])
    channel = rng.normal(size=(count, sensors, 2)) @ [1, 1j]
    return SeparableModel(channel, rng.uniform(0.5, 1.5, (count, sensors)), noise)


def stacked(settings, model, notes=None):
    seeds = np.arange(len(model.channel), dtype=np.uint64)
    return design_stack(
        settings, settings.spec(), model, seeds, Notes() if notes is None else notes
    )


def assert_same(stack, row, design):
    assert stack.is_usual[row]
    assert np.array_equal(stack.gains[row], design.gains)
    assert [getattr(stack, name)[row] for name in FIELDS] == [getattr(design, n) for n in FIELDS]


@pytest.mark.parametrize(("sensors", "noise"), [(1, 1), (3, 1e3), (16, 1e-3), (16, 1), (67, 30)])
@pytest.mark.parametrize(
    "given",
    [
        {},
        {"optimizer": "waterfill", "energy": 2.5},
        {"optimizer": "none", "energy": 7},
        {"constraint": "phase", "energy": 3},
        {"constraint": "quantized"},
    ],
)
def test_separable_rows_are_the_single_designs(given, sensors, noise):
    settings, model, notes = settings_of(**given), separable(6, sensors, noise), Notes()
    stack = stacked(settings, model, notes)
    for row, own in enumerate(zip(model.channel, model.sensor_variance, strict=True)):
        alone, why = Notes(), f"under --fusion {settings.fusion}"
        design = design_with_notes(
            settings, settings.spec(), SeparableModel(*own, noise), why, alone
        )
        assert_same(stack, row, design)
        assert list(notes) == list(alone)
    assert_same(stacked(settings, model.take(np.array([row]))), 0, design)


def test_without_a_hop_the_gains_are_one_and_the_variance_is_the_floor():
    variances, notes = separable(3, 5, 0).sensor_variance, Notes()
    model = SeparableModel(np.ones((3, 5), complex), variances, 0.0)
    stack = stacked(settings_of(fusion="direct", energy=2), model, notes)
    assert (stack.gains == 1).all()
    assert stack.variance == pytest.approx(1 / (1 / variances).sum(axis=1), rel=1e-14)
    assert "ignores --energy" in str(list(notes))


def test_an_unheard_sensor_makes_only_its_own_problem_unusual():
    model = separable(4, 5, 1.0)
    before = stacked(settings_of(), model)
    channel = model.channel.copy()
    channel[1, 2] = channel[2] = 0
    after = stacked(settings_of(), SeparableModel(channel, model.sensor_variance, 1.0))
    assert after.is_usual.tolist() == [True, False, False, True]
    assert np.array_equal(after.gains[[0, 3]], before.gains[[0, 3]])


@pytest.mark.parametrize(
    "given", [{"peak": 1.1}, {"target_variance": 1}, {"constraint": "selection", "active": 2}]
)
def test_other_settings_are_declined(given):
    assert stacked(settings_of(**given), separable(2, 4, 1.0)) is None


@pytest.mark.parametrize("iterations", [3, 200])
def test_the_two_forms_of_the_ascent_agree(iterations):
    """Power iterations, from three starts of which two tie."""
    rng = np.random.default_rng(1)
    scales, starts = rng.uniform(0.5, 1, (20, 6)), rng.normal(size=(20, 3, 6))
    starts[:, 2] = -starts[:, 0]

    def step_for(owners):
        def step(states):
            states = states * scales[owners]
            states /= np.sqrt((states**2).sum(axis=1, keepdims=True))
            return states, (states**2 * scales[owners]).sum(axis=1)

        return step

    owners = np.arange(20).repeat(3)
    stack = ascend_stack(step_for, starts.reshape(60, 6), owners, 1e-9, iterations)
    assert stack.converged.all() == (iterations > 3)
    for row, own in enumerate(starts):
        alone = ascend(step_for(row), own, 1e-9, iterations)
        assert np.array_equal(stack.states[row], alone.state)
        assert stack.information[row] == alone.history[-1]
        assert stack.converged[row] == alone.converged


def assert_centres_agree(seeds=(0, 5, 2**64 - 1), **given):
    scenario, centre = scenario_and_centre(given)
    assert most_at_once(scenario, centre) >= len(seeds)
    notes, seeds = Notes(), np.array(seeds, np.uint64)
    many = design_many(scenario, centre, seeds, notes)
    for row, seed in enumerate(seeds.tolist()):
        alone = design_only(*scenario_and_centre(given | {"seed": seed}))
        assert_same(many.stack, row, alone)
        assert (many.nodes, tuple(note.text for note in notes)) == (alone.nodes, alone.notes)


@pytest.mark.parametrize(
    "given",
    [
        {"orthogonal": True, "nodes": 4},
        {"orthogonal": True, "antennas": 9, "channel_model": "path-loss", "constraint": "phase"},
        {"orthogonal": True, "channel_model": "rician", "sensor_noise": 0.1, "optimizer": "none"},
        {"orthogonal": True, "nodes": 2, "sensors": {"0": 0.3, "1": 2.0}},
    ],
)
def test_many_centres_are_those_of_their_seeds(given):
    assert_centres_agree(**given)


@pytest.mark.parametrize(
    "given",
    [{"peak": 2}, {"nodes": 20_000}, {"radius": 0.3}, {"constraint": "selection", "active": 2}],
)
def test_centres_that_must_go_alone(given):
    assert most_at_once(*scenario_and_centre({"orthogonal": True} | given)) == 0


@pytest.mark.parametrize("constraint", ["phase", "energy"])
@pytest.mark.parametrize(
    "given",
    [
        {"antennas": 1, "nodes": 5},
        {"antennas": 6, "nodes": 4},
        {"antennas": 3, "nodes": 2, "link_noise": 100},
        {"antennas": 4, "nodes": 20, "sensor_noise": 0.1, "energy": 7},
        {"antennas": 3, "optimizer": "none", "channel_model": "path-loss"},
        {"channel": Path(__file__).parents[2] / "examples/channel.csv"},
        pytest.param({"antennas": 9, "link_noise": 1e3}, marks=pytest.mark.slow),
        pytest.param({"antennas": 2, "link_noise": 1e-3}, marks=pytest.mark.slow),
    ],
)
def test_many_dense_centres_are_those_of_their_seeds(given, constraint):
    assert_centres_agree(**given, constraint=constraint)


def test_a_centre_whose_covariance_may_be_ill_conditioned_goes_alone():
    def stack(noise, *seeds):
        settings = scenario_and_centre({"antennas": 2, "nodes": 4, "link_noise": noise})
        return design_many(*settings, np.array(seeds, np.uint64), Notes()).stack

    mixed = stack(1.5e-5, *range(6))
    assert 0 < mixed.is_usual.sum() < 6
    for seed in range(6):
        alone = stack(1.5e-5, seed)
        assert alone.is_usual[0] == mixed.is_usual[seed]
        assert not alone.is_usual[0] or alone.variance_bound[0] == mixed.variance_bound[seed]
