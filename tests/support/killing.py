"""Runs jobs in which ranks are killed or held up, and checks what they claim."""

import json
import uuid
from contextlib import suppress
from itertools import combinations

import dense
import networkx as nx
import numpy as np
import psutil
from launching import ROOT, eventually

import wsn_mpi
from wsn_mpi.base.stages import Stage
from wsn_mpi.simulation.coordinator import Coordinator

SURVIVE = ROOT / "launch" / "survive.sh"

SET_UP, DESIGN, HOP, ROUND, GATHER, RESULT, WRITING, TRIAL, CALL = Stage


def kill(rank, place=ROUND, call=10, after=0):
    return [rank, place, call, after, "kill"]


def planted(*deeds):
    """The environment of a job with these deeds; see `planted/sitecustomize.py`."""
    return {
        "PYTHONPATH": ROOT / "tests" / "support" / "planted",
        "PLANTED": json.dumps(deeds),
        "JOB_MARK": uuid.uuid4().hex,
        "OMP_NUM_THREADS": 1,
    }


def processes_of(env):
    """The living processes of the job that was started with this environment."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.environ().get("JOB_MARK") == env["JOB_MARK"]:
                found.append(process)
    return found


def assert_no_process_is_left(env):
    eventually(lambda: not processes_of(env), 5)


def whole(ranks, **settings):
    """The arrays of a run in one process with no death, but with each node's rank on `ranks`."""
    scenario = wsn_mpi.Scenario(**{"nodes": ranks} | settings)
    owner = Coordinator(scenario, ranks).partition.owner
    return wsn_mpi.run(scenario).arrays() | {"rank": owner}


def parts_without(whole, ranks):
    """The connected components that are left without these ranks, each as a set of nodes."""
    graph = nx.Graph(zip(whole["link_src"].tolist(), whole["link_dst"].tolist(), strict=True))
    graph.remove_nodes_from(np.flatnonzero(np.isin(whole["rank"], [*ranks])).tolist())
    return [*nx.connected_components(graph)]


def held_fit(whole, epoch, part, unheard, weights=None):
    """The dense coefficients and covariance from the readings that a set of nodes holds, or NaN.

    `whole` has the arrays of the same run with no death. The sensors of the ranks `unheard` sent
    nothing. `weights` are those of `--robust`.
    """
    run, nodes = dense.at_epoch(whole, epoch), np.isin(range(len(whole["rank"])), [*part])
    is_held = dense.held(run, nodes, is_robust=weights is not None)
    is_held = is_held & ~np.isin(whole["rank"], [*unheard]) & (run["gains"] != 0)
    weights = is_held * (1.0 if weights is None else weights)
    return dense.solved(run, *dense.sums(run, "select" if "keeper" in run else "direct", weights))


def held_ml(whole, epoch, part, unheard, weights=None):
    """The same for θ, or for a field's mean: the estimate and its variance."""
    mean = whole["regressors"].mean(axis=0)
    coefficients, covariance = held_fit(whole, epoch, part, unheard, weights)
    return coefficients @ mean, covariance @ mean @ mean


def subsets(items):
    return (set(each) for size in range(len(items) + 1) for each in combinations(items, size))


def assert_epoch_is_right(whole, epoch, node, losses, estimate, bound, variance, weights=None):
    """Checks a claim about `node`'s component, after one of these sets of ranks was lost.

    A dead rank may or may not have sent before it died, so the variance tells which case it was.
    """
    for lost in losses:
        (part,) = (part for part in parts_without(whole, lost) if node in part)
        for unheard in subsets(lost):
            expected, its_variance = held_ml(whole, epoch, part, unheard, weights)
            if np.isnan(its_variance) and np.isnan(variance) and np.isnan(estimate):
                return None
            if abs(its_variance / variance - 1) < 1e-8:
                is_field = "prior_precision" in whole or weights is not None
                slack, tol = (1e-12, 1e-7) if is_field else (1e-14, 1e-9)
                assert abs(estimate - expected) <= bound + slack * abs(expected), (epoch, lost)
                assert bound <= tol * max(abs(expected), variance**0.5)
                return held_fit(whole, epoch, part, unheard, weights)
    raise AssertionError(f"no set of readings has the variance {variance} in epoch {epoch}")


def assert_survivors_are_right(whole, report, arrays=None, epochs=()):
    """Checks a run's JSON, and any run.npz, against the oracle in the last and the given epochs."""
    lost, names = report["lost_ranks"], whole["node_ids"].tolist()
    dead, parts = np.isin(whole["rank"], lost), parts_without(whole, lost)
    assert report["lost_nodes"] == whole["node_ids"][dead].tolist()
    assert report["survivors"] == np.sum(~dead)
    assert ("dead_ranks" in report["warning_kinds"]) == bool(lost)
    assert report["status"] == ("partitioned" if parts[1:] else "converged")
    left = whole["node_ids"][~dead].tolist()
    claims = report["parts"] or [report | {"node_ids": left, "variance": _squared(report["std"])}]
    claimed = [{names.index(name) for name in claim["node_ids"]} for claim in claims]
    assert sorted(map(sorted, claimed)) == sorted(map(sorted, parts))
    weights = (arrays or {}).get("epoch_weights", [None])[-1]
    for claim, part in [*zip(claims, claimed, strict=True)][: None if weights is None else 1]:
        found = (_number(claim[key]) for key in ("estimate", "error_bound", "variance"))
        fit = assert_epoch_is_right(whole, -1, min(part), [lost], *found, weights)
        if fit and part is claimed[0] and (field := report["field"]):
            misses = abs(np.array([*map(_number, field["coefficients"])]) - fit[0])
            assert (misses <= np.array(field["error_bound"]) + 1e-12).all()
            np.testing.assert_allclose(field["std"], np.diag(fit[1]) ** 0.5, 1e-7)
    if arrays:
        assert np.isnan(arrays["estimates"][dead]).all()
        for claim, part in zip(claims, claimed, strict=True):
            np.testing.assert_equal(arrays["estimates"][[*part]], _number(claim["estimate"]))
    for epoch in epochs:
        found = (
            _number((arrays or report)[f"epoch_{key}"][epoch])
            for key in ("estimates", "error_bound", "variance")
        )
        assert_epoch_is_right(whole, epoch, min(claimed[0]), subsets(lost), *found)


def _squared(std):
    return std and std**2


def _number(value):
    return np.nan if value is None else complex(*value) if isinstance(value, list) else value


def calls_by_rank(folder):
    """What `ranks/real_faults.py` saved."""
    return {int(path.stem): json.loads(path.read_text() or "[]") for path in folder.glob("*.json")}


def assert_call_is_right(graph, by_rank, call):
    """Checks one call on each rank that was left, against the exact mean of its component."""
    (lost,) = {tuple(found[call]["lost"]) for found in by_rank.values() if found[call:]}
    parts = [*nx.connected_components(graph.subgraph(set(graph) - set(lost)))]
    for part in parts:
        random = [np.random.default_rng([call, rank]) for rank in sorted(part)]
        x = np.array([each.normal(size=1 + call % 3) for each in random])
        weight = np.array([each.uniform(0.5, 2, 1 + call % 3 * (call % 2)) for each in random])
        weight = np.broadcast_to(weight, x.shape)
        means = [by_rank[rank][call] for rank in part if by_rank.get(rank, [])[call:]]
        assert len({(tuple(mean["value"]), mean["bound"]) for mean in means}) <= 1
        for mean in means:
            assert abs(mean["value"] - np.average(x, 0, weight)).max() <= mean["bound"] + 1e-15
            assert mean["bound"] < 1e-8
            assert mean["status"] == ("partitioned" if parts[1:] else "converged")
            assert not mean["is_in_flight"]
            if mean["std"] is not None:
                np.testing.assert_allclose(mean["std"], weight.sum(axis=0) ** -0.5, rtol=1e-13)
    return lost
