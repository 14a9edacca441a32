"""A user's own `Algorithm`: what it is given, what is counted, and how its run ends."""

import traceback
from functools import partial

import numpy as np
import oracle
import pytest
from launching import ROOT

from wsn_mpi import Algorithm, InputError, Scenario, run

HEAVY_BALL = f"{ROOT}/examples/heavy_ball.py:HeavyBall"
TRACKING = f"{ROOT}/examples/gradient_tracking.py:GradientTracking"


class Metropolis(Algorithm):
    """It learns its neighbours' degrees from their messages, and not from `node.weights`."""

    def __init__(self, node, value, step=1):
        self.node, self.value, self.step = node, value, step

    def send(self, round):
        return np.append(self.value, self.node.degree)

    def receive(self, round, messages):
        self.value = self.value + self.step * sum(
            (m[:-1] - self.value) / (1 + max(m[-1], self.node.degree)) for m in messages.values()
        )

    def state(self):
        return self.value


class Flooding(Algorithm):
    """Every node passes on all the values that it knows, to one neighbour at random."""

    def __init__(self, node, value):
        self.node, self.known = node, {node.id: value}

    def send(self, round):
        receiver = self.node.rng.choice(self.node.neighbours)
        return {receiver: [[origin, *value] for origin, value in self.known.items()]}

    def receive(self, round, messages):
        self.known |= {int(row[0]): row[1:] for rows in messages.values() for row in rows}

    def state(self):
        return sum(self.known.values())


def changed(**methods):
    return type("Mine", (Metropolis,), methods)


@pytest.mark.parametrize("settings", [{}, {"topology": "star", "epochs": 3, "fusion": "lossless"}])
def test_a_copy_of_metropolis_follows_the_built_in_one_round_by_round(settings):
    mine, built_in = (run(Scenario(consensus=it, **settings)) for it in (Metropolis, "metropolis"))
    for name in ("history_estimates", "history_information"):
        expected = getattr(built_in, name)[: mine.rounds]
        np.testing.assert_allclose(getattr(mine, name), expected, rtol=1e-12)
    assert (mine.status, mine.error_bound, mine.warnings) == ("converged", None, [])
    assert mine.messages == mine.rounds * 2 * mine.edges
    assert mine.bytes == mine.messages * 8 * (2 + 2 * mine.epochs) == mine.history_bytes[-1]
    assert "the simulator ends its run" in mine.notes[0]


@pytest.mark.parametrize("plugin", [Metropolis, HEAVY_BALL, TRACKING], ids=range(3))
def test_the_run_ends_in_the_first_round_with_all_nodes_within_the_tolerance(plugin):
    result = run(Scenario(consensus=plugin, nodes=8, tol=1e-6))
    exact = oracle.ml(result.arrays())[0]
    errors = abs(result.history_estimates - exact).max(axis=1) / abs(exact)
    assert errors[-1] < 1e-6
    assert not (errors[:-1] < 1e-6).any()


@pytest.mark.parametrize("faults", [{}, {"loss": 0.4, "burst": 3, "wake": 0.7, "delay": 3}])
def test_messages_of_any_size_go_to_some_neighbours_under_faults(faults):
    result = run(Scenario(consensus=Flooding, nodes=7, **faults))
    assert result.status == "converged"
    np.testing.assert_allclose(result.estimates, oracle.ml(result.arrays())[0], rtol=1e-13)
    assert (result.messages == 7 * result.rounds) == (result.messages_lost == 0) == (not faults)


def heard(**faults):
    """Every message that arrives in 300 rounds on a ring: its round, and its content."""
    log = []
    mine = changed(
        send=lambda self, round: [round, 1 / 3],
        receive=lambda self, round, messages: log.extend((round, *m) for m in messages.values()),
    )
    result = run(
        Scenario(consensus=mine, topology="ring", nodes=5, tol=0, max_rounds=300, **faults)
    )
    return result, *np.transpose(log)


def test_each_fault_does_to_the_messages_what_it_says():
    result, now, sent_in, _ = heard(loss=0.3)
    assert (len(now), result.messages) == (3000 - result.messages_lost, 3000)
    assert result.messages_lost / 3000 == pytest.approx(0.3, abs=0.03)
    result, now, sent_in, _ = heard(delay=2)
    assert set(now - sent_in) == {0, 1, 2}
    result, now, *_ = heard(wake=0.5)
    assert (result.messages / 3000, len(now) / 3000) == pytest.approx((0.5, 0.25), abs=0.04)
    assert heard(message_noise=4)[3].var() == pytest.approx(4, rel=0.1)
    result, now, *_ = heard(crash="0@101", cut="2,3@201", fusion="direct")
    assert len(now) == 100 * (10 + 6 + 4)
    result, now, _, third = heard(bits=4)
    assert (set(third[now == 1]), result.bytes) == ({0.25}, 3000 * 3)  # 2 × 4 + 11 bits


def test_after_a_crash_the_target_is_the_survivors_estimate():
    class Late(Flooding):
        def send(self, round):
            return super().send(round) if round > 5 else None

    result = run(Scenario(consensus=Late, fusion="direct", topology="ring", nodes=6, crash="2@3"))
    alive = np.arange(6) != 2
    exact = np.average(result.readings[alive], weights=1 / result.sensor_variance[alive])
    assert result.status == "converged"
    assert result.estimate == pytest.approx(exact, rel=1e-13)


@pytest.mark.parametrize(
    ("plugin", "settings", "status", "words"),
    [
        (Metropolis, {"loss": 0.3}, "wrong_value", "right without --loss"),
        (changed(send=lambda self, round: None), {}, "wrong_value", "check that all nodes move"),
        (changed(state=lambda self: -self.value), {}, "wrong_value", "has no estimate"),
        (Metropolis, {"tol": 1e-18, "nodes": 7}, "wrong_value", "level of rounding"),
        (partial(Metropolis, step=3), {}, "diverged", "diverged"),
        (changed(state=lambda self: self.value / 0), {}, "diverged", "not finite"),
        (Metropolis, {"param": "step=1e-5", "max_rounds": 400}, "max_rounds", "raise --max-rounds"),
        (Metropolis, {"tol": 0.5}, "converged", "further off than std says"),
    ],
)
def test_a_method_that_misleads_is_told_so(plugin, settings, status, words):
    result = run(Scenario(consensus=plugin, **{"nodes": 6, "topology": "path"} | settings))
    assert (result.status, result.error_bound) == (status, None)
    (warning,) = result.warnings
    assert words in warning


def test_a_growing_multiple_of_the_mean_is_not_divergence():
    def state(self):
        self.factor = 2 * getattr(self, "factor", 1.0)
        return self.factor * self.value

    assert run(Scenario(consensus=changed(state=state), nodes=8)).status == "converged"


def test_a_node_with_no_state_yet_has_neither_settled_nor_diverged():
    def receive(self, round, messages):
        Metropolis.receive(self, round, messages)
        self.is_ready = round >= 400

    mine = changed(receive=receive, state=lambda self: self.value if self.is_ready else None)
    result = run(Scenario(consensus=mine, nodes=4))
    assert (result.status, result.rounds) == ("converged", 400)


def test_nodes_share_no_array():
    def receive(self, round, messages):
        Metropolis.receive(self, round, messages)
        for message in messages.values():
            message[:] = np.nan

    assert run(Scenario(consensus=changed(receive=receive), nodes=6)).status == "converged"


@pytest.mark.parametrize(
    ("methods", "kind", "words"),
    [
        ({"receive": lambda *_: 1 / 0}, ZeroDivisionError, "division"),
        ({"send": lambda *_: {99: [1]}}, ValueError, "names 99, but the neighbours are"),
        ({"send": lambda *_: [1j]}, TypeError, "array of real numbers"),
        ({"send": lambda *_: [[1], [1, 2]]}, TypeError, "array of real numbers"),
        ({"state": lambda *_: "1"}, TypeError, r"state\(\) must return"),
        ({"state": lambda *_: 1.0}, ValueError, r"shape \(\), but the value had \(3,\)"),
        ({"send": lambda *_: exit(0)}, RuntimeError, "SystemExit"),
        ({"send": lambda *_: Scenario(nodes=1)}, RuntimeError, "InputError"),
    ],
)
def test_an_exception_names_the_node_and_the_round(methods, kind, words):
    with pytest.raises(kind, match=words) as caught:
        run(Scenario(consensus=changed(**methods), nodes=4))
    assert traceback.format_exception(caught.value)[-1].endswith(" in round 1\n")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"consensus": Algorithm}, "has no method send"),
        ({"consensus": lambda node, value: None}, "has no method send"),
        ({"consensus": int}, "give a Python class or function"),
        ({"consensus": Metropolis, "param": {"stepp": 1}}, "did you mean step"),
        ({"consensus": changed(__init__=lambda self, node, value, k: None)}, "argument: 'k'"),
        ({"consensus": Metropolis, "rho": 1}, "rho does not apply"),
        ({"consensus": Metropolis, "patience": 3}, "cannot tolerate patience"),
        ({"consensus": Metropolis, "param": "step"}, "give NAME=VALUE"),
        ({"consensus": Metropolis, "param": {"step": np.nan}}, "give a finite real number"),
        ({"param": {"step": 1}}, "these are built in"),
        ({"consensus": "mine.py"}, "FILE.py:NAME"),
        ({"consensus": "absent.py:Mine"}, "absent.py cannot be read"),
        ({"consensus": "absent.module:Mine"}, "there is no module absent.module"),
        ({"consensus": HEAVY_BALL[:-1]}, "did you mean HeavyBall"),
    ],
)
def test_a_plug_in_that_cannot_run_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        run(Scenario(**settings))
