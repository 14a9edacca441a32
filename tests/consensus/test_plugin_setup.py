"""A plug-in's `setup`: what it is given, and which values reach the nodes."""

from functools import partial

import networkx as nx
import numpy as np
import pytest
from launching import ROOT

import wsn_mpi
from wsn_mpi import Algorithm, InputError, Scenario
from wsn_mpi.base.plugins import is_from_plugin

HEAVY_BALL = f"{ROOT}/examples/heavy_ball.py:HeavyBall"


class Stepped(Algorithm):
    def __init__(self, node, value, step):
        self.node, self.value, self.step = node, value, step

    def send(self, round):
        return self.value

    def receive(self, round, messages):
        pull = sum(self.node.weights[j] * (x - self.value) for j, x in messages.items())
        self.value = self.value + self.step * pull

    def state(self):
        return self.value


def tuned_by(setup):
    return type("Mine", (Stepped,), {"setup": classmethod(setup), "__module__": __name__})


def run(plugin, **settings):
    return wsn_mpi.run(Scenario(**{"nodes": 6, "max_rounds": 3} | settings, consensus=plugin))


def test_it_is_called_once_with_the_graph_that_the_nodes_know():
    graphs, weights = [], {}

    class Mine(Stepped):
        @classmethod
        def setup(cls, graph):
            graphs.append(graph)
            return {"step": np.float32(0.5), "table": np.eye(2), "name": "x", "limit": np.inf}

        def __init__(self, node, value, step, table, name, limit):
            super().__init__(node, value, step)
            weights[node.id] = {j: {"weight": w} for j, w in node.weights.items()}

    result = run(Mine, nodes=12, epochs=1030)  # in two batches
    (graph,) = graphs
    assert (list(graph), nx.to_dict_of_dicts(graph)) == ([*range(12)], weights)
    assert result.to_dict()["tuning"] == {"step": 0.5}


FIXED = tuned_by(lambda cls, graph, **params: {"step": 0.5})
SCALED = tuned_by(lambda cls, graph, scale=1: {"step": scale / 2})
LOOKS_UP = tuned_by(lambda cls, graph, **params: {"step": params.get("scale", 1) / 2})
RELATIVE = tuned_by(lambda cls, graph, step=1: {"step": step / 2})


@pytest.mark.parametrize(
    ("plugin", "param", "step", "note"),
    [
        (FIXED, None, 0.5, None),
        (FIXED, {"step": 0.5}, 0.5, None),
        (FIXED, {"step": 0.2}, 0.2, "your step took the place"),
        (partial(FIXED, step=0.2), None, 0.2, "your step took the place"),
        (SCALED, {"scale": 0.4}, 0.2, None),
        (partial(SCALED, scale=0.4), None, 0.2, None),
        (partial(SCALED, scale=3), {"scale": 0.4}, 0.2, None),
        (LOOKS_UP, {"scale": 0.4}, 0.2, None),
        (RELATIVE, {"step": 0.4}, 0.2, "took your step"),
    ],
)
def test_no_value_of_the_user_is_lost_in_silence(plugin, param, step, note):
    result = run(plugin, param=param)
    np.testing.assert_array_equal(result.estimates, run(Stepped, param={"step": step}).estimates)
    assert result.tuning == {"step": step}
    assert [note in text for text in result.notes if "setup()" in text] == [True] * bool(note)


@pytest.mark.parametrize(
    ("plugin", "param", "words"),
    [
        (FIXED, {"stepp": 1}, "did you mean step"),
        (SCALED, {"scal": 1}, "did you mean scale"),
        (partial(SCALED, size=1), None, "unexpected keyword argument 'size'"),
        (tuned_by(lambda cls, graph: {}), None, "argument: 'step'.*param"),
        (tuned_by(lambda cls, graph, scale: {}), None, "setup.*argument: 'scale'.*param"),
    ],
)
def test_a_keyword_too_many_or_too_few_is_refused(plugin, param, words):
    with pytest.raises(InputError, match=words):
        run(plugin, param=param)


@pytest.mark.parametrize(
    ("setup", "words"),
    [
        (lambda cls, graph: 1 / 0, "division by zero"),
        (lambda cls, graph: None, "must return a dict"),
        (lambda cls, graph: {"size": 1}, "'size'"),
        (lambda cls, graph: {"step": (x for x in graph)}, "sent to other ranks"),
    ],
)
def test_a_failure_is_blamed_on_the_plug_in(setup, words):
    with pytest.raises((TypeError, ZeroDivisionError), match=words) as raised:
        run(tuned_by(setup))
    assert is_from_plugin(raised.value)
    assert raised.value.__notes__[0].endswith("in setup()")


@pytest.mark.parametrize(
    ("setup", "is_noted"),
    [
        (lambda self: 1 / 0, False),
        (classmethod(lambda cls, size: 1 / 0), False),
        ("a text", False),
        (lambda self, graph: 1 / 0, True),
        (staticmethod(lambda graph: 1 / 0), True),
    ],
)
def test_another_setup_is_left_alone(setup, is_noted):
    result = run(type("Mine", (Stepped,), {"setup": setup}), param={"step": 1})
    assert any("not called" in note for note in result.notes) == is_noted


def test_a_sweep_varies_its_keywords_and_sees_a_change_of_it(tmp_path):
    def sweep(plugin, name):
        settings = {"nodes": 5, "max_rounds": 2, "consensus": plugin}
        return wsn_mpi.sweep(settings, {name: [0.4, 1]}, 1, tmp_path)

    errors = [row["max_deviation"] for row in sweep(SCALED, "scale").trials]
    alone = (run(Stepped, nodes=5, max_rounds=2, param={"step": step}) for step in (0.2, 0.5))
    assert errors == [result.max_deviation for result in alone]
    with pytest.raises(InputError, match="different"):
        sweep(tuned_by(lambda cls, graph, scale=1: {"step": scale / 3}), "scale")


def test_heavy_ball_has_polyaks_parameters_on_a_ring():
    low, high = np.sqrt([2 / 3 * (1 - np.cos(2 * np.pi / 12)), 4 / 3])
    result = run(HEAVY_BALL, topology="ring", nodes=12, max_rounds=None)
    rate = (high - low) / (high + low)
    assert result.tuning == pytest.approx({"step": 4 / (high + low) ** 2, "momentum": rate**2})
    assert result.rounds == pytest.approx(np.log(1e-9) / np.log(rate), rel=0.15)
