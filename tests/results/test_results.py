"""The folder that --out writes."""

import errno
import os
import signal

import networkx as nx
import numpy as np
import oracle
import pytest
from launching import ROOT, rows, stored

from wsn_mpi import InputError, Scenario, run
from wsn_mpi.results import writing as results
from wsn_mpi.results.folder import publish

FILES = {"result.json", "nodes.csv", "estimates.csv", "run.npz"}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_files_agree_with_each_other_and_the_oracle(cli, write, tmp_path):
    links = write('"roof, west",cellar\ncellar,Küche\n')
    printed = cli("--links", links, "--out", "deep/out", "--json").json()
    folder = tmp_path / "deep" / "out"
    arrays, report = stored(folder)
    assert set(contents(folder)) == FILES
    assert printed.items() <= report.items()
    assert report["versions"]["numpy"] == np.__version__
    oracle.assert_proved(arrays, report)

    nodes = rows(folder / "nodes.csv")
    assert [row["node"] for row in nodes] == ["Küche", "cellar", "roof, west"]
    assert [row["keeper"] for row in nodes] == arrays["node_ids"][arrays["keeper"]].tolist()
    assert [row["degree"] for row in nodes] == ["1", "2", "1"]
    for name in ("gain", "reading", "estimate"):
        column = [complex(float(row[name]), float(row[f"{name}_imag"])) for row in nodes]
        assert column == arrays[f"{name}s"].tolist()
    (epoch,) = rows(folder / "estimates.csv")
    assert [float(epoch["estimate"]), float(epoch["estimate_imag"])] == report["estimate"]
    assert (epoch["time"], float(epoch["std"]), epoch["sensors"]) == ("0", report["std"], "3")


def test_a_node_with_no_estimate_has_empty_cells(cli, tmp_path):
    cli("--topology", "star", "--max-rounds", 1, "--out", "out")
    nodes = rows(tmp_path / "out" / "nodes.csv")
    assert sum(row["estimate"] == row["estimate_imag"] == "" for row in nodes) == 14


def test_result_json_runs_it_again_from_anywhere(cli, write, tmp_path, monkeypatch):
    write("a,b\nb,c\n")
    first = cli("--links", "table.csv", "--theta", "1-1j", "--seed", 3, "--out", "out", "--json")
    monkeypatch.chdir(tmp_path / "out")
    assert cli("--config", "result.json", "--json").json()["estimate"] == first.json()["estimate"]


def test_result_json_holds_a_graph_that_came_from_python(cli, tmp_path):
    graph = nx.Graph([("z", "y", {"channel": 2j}), ("y", "x", {"channel": 0.5})])
    graph.nodes["x"]["variance"] = 3
    result = run(Scenario.from_graph(graph, sensor_noise=1))
    result.save(tmp_path / "out")
    assert (
        complex(*cli("--config", "out/result.json", "--json").json()["estimate"]) == result.estimate
    )
    assert run(Scenario(**result.scenario.to_dict())).estimate == result.estimate


@pytest.mark.parametrize(
    "folder", sorted((ROOT / "tests" / "stored").glob("format-*")), ids=lambda p: p.name
)
def test_folders_of_released_formats_run_again_to_the_same_data(cli, tmp_path, folder):
    assert cli("--config", folder / "result.json", "--out", "out").code == 0
    (old_arrays, old), (arrays, new) = stored(folder), stored(tmp_path / "out")
    assert old.keys() <= new.keys()
    assert old_arrays.keys() <= arrays.keys()
    for name in ("nodes.csv", "estimates.csv"):
        assert rows(folder / name)[0].keys() <= rows(tmp_path / "out" / name)[0].keys()
    for name in ("link_src", "link_dst", "link_channel", "sensor_variance", "readings", "keeper"):
        np.testing.assert_allclose(arrays[name], old_arrays[name], rtol=1e-13)
    assert new["variance"] == pytest.approx(old["variance"], rel=1e-12)
    assert new["estimate"] == pytest.approx(old["estimate"], rel=1e-6)


@pytest.mark.parametrize(
    "folder", sorted((ROOT / "tests" / "stored").glob("design-*")), ids=lambda p: p.name
)
def test_designs_of_released_formats_run_again(cli, tmp_path, folder):
    assert cli("design", "--config", folder / "result.json", "--out", "out").code == 0
    (old_arrays, old), (arrays, new) = stored(folder), stored(tmp_path / "out")
    assert (old.keys() <= new.keys(), old_arrays.keys() <= arrays.keys()) == (True, True)
    np.testing.assert_allclose(arrays["channel"], old_arrays["channel"], rtol=1e-13)
    assert new["variance"] <= old["variance"] * (1 + 1e-8)


def test_earlier_results_need_force_and_other_files_stay(cli, write, tmp_path):
    write("mine", "out/notes.txt")
    assert cli("--out", "out").code == 0
    before = contents(tmp_path / "out")
    assert "overwrite them with --force" in cli("--out", "out", "--seed", 1).refusal()
    assert contents(tmp_path / "out") == before

    assert cli("--out", "out", "--seed", 1, "--force").code == 0
    after = contents(tmp_path / "out")
    assert set(after) == FILES | {"notes.txt"}
    assert {name for name in after if after[name] != before[name]} == FILES


def test_a_full_disk_costs_neither_the_old_results_nor_the_answer(cli, tmp_path, monkeypatch):
    def fill_up(result, name, stream):
        stream.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    cli("--out", "out")
    before = contents(tmp_path / "out")
    monkeypatch.setattr(results, "_write_table", fill_up)
    done = cli("--out", "out", "--force", "--seed", 1, "--json")
    assert (done.code, done.json()["status"]) == (2, "converged")
    assert "cannot write to out (No space left on device)" in done.stderr
    assert contents(tmp_path / "out") == before


@pytest.mark.parametrize("hard_links", [True, False])
def test_a_job_that_comes_first_keeps_its_results(tmp_path, monkeypatch, hard_links):
    def no_links(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    if not hard_links:
        monkeypatch.setattr(os, "link", no_links)
    publish(tmp_path, {"a": lambda stream: stream.write(b"ours")}, force=False)
    with pytest.raises(InputError, match="already holds results"):
        publish(tmp_path, {"b": lambda _: (tmp_path / "b").write_bytes(b"theirs")}, force=False)
    assert contents(tmp_path) == {"a": b"ours", "b": b"theirs"}


def test_an_interrupt_waits_until_the_files_are_whole(tmp_path):
    def interrupted(stream):
        stream.write(b"wh")
        signal.raise_signal(signal.SIGINT)
        stream.write(b"ole")

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    try:
        with pytest.raises(KeyboardInterrupt):
            publish(tmp_path, {"a": interrupted}, force=False)
    finally:
        signal.signal(signal.SIGINT, before)
    assert contents(tmp_path) == {"a": b"whole"}
