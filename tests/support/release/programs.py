"""Programs that a user might have written. Each returns what it found, and may save a folder.

An import that the first release or the quick suite has no use for stays inside its function.
"""

import dataclasses

import networkx as nx
import numpy as np

import wsn_mpi

READINGS = np.array([[20.1, 19.6, 20.4, 19.9], [20.4, np.nan, 20.9, 20.1], [21, 20.5, 21.5, 20.7]])
SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1.2]])


def _run(scenario, folder=None, tables=()):
    result = wsn_mpi.run(scenario)
    if folder:
        result.save(folder)
    return result.to_dict() | {name: _columns(result.to_pandas(name)) for name in tables}


def _columns(frame):
    index = {"names": [*frame.index.names], "labels": [*map(str, frame.index)]}
    return {"index": index} | frame.to_dict("list")


def graph():
    links = [("roof", "hall", {"channel": 2j}), ("hall", "cellar", {"channel": 0.5})]
    network = nx.Graph(links)
    network.nodes["roof"]["variance"] = 0.25
    return _run(wsn_mpi.Scenario.from_graph(network, sensor_noise=1), "graph")


def arrays():
    ring = nx.to_numpy_array(nx.cycle_graph(4))
    scenario = wsn_mpi.Scenario(readings=READINGS, links=ring, sensors=np.array([1, 2, 1, 0.5]))
    placed = dataclasses.replace(scenario, links=None, positions=SQUARE, radius=1.3)
    return [_run(scenario, "arrays"), _run(placed, "placed")]


def frames():
    import pandas as pd
    import polars as pl

    hours = pd.date_range("2026-03-02 08:00", periods=3, freq="h")
    scenario = wsn_mpi.Scenario(
        readings=pd.DataFrame(READINGS, hours, [*"abcd"]),
        links=pl.DataFrame({"src": [*"abc"], "dst": [*"bcd"]}),
        sensors={"a": 1, "b": 2, "c": 1, "d": 0.5},
    )
    found = _run(scenario, "frames", ["nodes"])
    return found | {"series": _columns(wsn_mpi.load("frames").to_pandas())}


def sweep_of_arrays():
    scenario = wsn_mpi.Scenario(positions=SQUARE, radius=1.3)
    study = wsn_mpi.sweep(scenario, {"link_noise": [0.1, 1]}, 2, "of-arrays")
    return study.to_dict() | {"table": _columns(study.to_pandas("summary"))}


def plugins():
    from inputs.own import Jittered, by_noise

    own = {"consensus": Jittered, "optimizer": by_noise, "param": {"step": 1.1, "power": 2}}
    return _run(wsn_mpi.Scenario(nodes=5, **own))


def average():
    from inputs.own import Jittered

    path = nx.path_graph("abc")
    means = (
        wsn_mpi.average(path, [3, 9, 12], weights=[1, 1, 4]),
        wsn_mpi.average(path, {"a": [1j, 2], "b": [3, 4], "c": [5, 7]}, consensus="tree"),
        wsn_mpi.average(path, READINGS[:, 2:], consensus=Jittered, param={"step": 0.9}),
    )
    return [*map(dataclasses.asdict, means)]


def field():
    import pandas as pd

    regressors = np.c_[np.ones(12), np.arange(12) % 5]
    readings = regressors @ [3, 2] + 0.1 * np.sin(np.arange(36)).reshape(3, 12)
    readings[1, 7] = 90
    places = pd.DataFrame({"node": ["between"], "b0": [1], "b1": [2.5]})
    model = {"regressors": regressors, "predict": places, "robust": True}
    scenario = wsn_mpi.Scenario(readings=readings, sensor_noise=0.01, fusion="direct", **model)
    return _run(scenario, "field", ["predictions", "outliers"])


def node():
    """This and the next run on several ranks."""
    from inputs.own import Jittered
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    ring = [(comm.rank - 1) % comm.size, (comm.rank + 1) % comm.size]
    with wsn_mpi.Node(comm, ring) as own:
        means = [
            own.average([comm.rank, 1j], weight=1 + comm.rank),
            own.estimate(20 + comm.rank if comm.rank else np.nan, variance=0.25),
        ]
    with wsn_mpi.Node(comm, nx.path_graph(comm.size), consensus=Jittered, timeout=60) as own:
        means.append(own.average(comm.rank))
    return None if comm.rank else [*map(dataclasses.asdict, means)]


def survivors():
    from mpi4py import MPI

    scenario = wsn_mpi.Scenario(nodes=12, seed=1, epochs=2, survive=True)
    if result := wsn_mpi.run(scenario, MPI.COMM_WORLD):
        assert isinstance(result, wsn_mpi.PartialResult)
        result.save("survivors")
        return dataclasses.asdict(result)
    return None
