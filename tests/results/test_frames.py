"""Results and sweeps as DataFrames, and as a notebook displays them."""

import shutil
import sys
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from wsn_mpi import InputError, Scenario, load, run, sweep

STORED = Path(__file__).parents[1] / "stored"
MARKUP = "<img src=x>"


@pytest.fixture(scope="module")
def result():
    return run(Scenario(nodes=4, epochs=3))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    vary = {"nodes": [4, 5], "fusion": ["select", "lossless"], "link_noise": [0.5]}
    return sweep(Scenario(), vary, 1, tmp_path_factory.mktemp("frames") / "study")


def read(path, index=None):
    names = {"node": str, "keeper": str}
    return pd.read_csv(path, index_col=index, dtype=names)


def assert_as_saved(result, folder):
    assert_frame_equal(
        result.to_pandas(), read(folder / "estimates.csv", "time"), rtol=1e-12, atol=0
    )
    nodes = read(folder / "nodes.csv", "node")
    assert_frame_equal(result.to_pandas("nodes"), nodes, rtol=1e-12, atol=0)


def test_a_run_has_the_tables_of_its_files(result, tmp_path):
    result = replace(result, epoch_variance=np.array([1, np.inf, np.nan]))
    result.save(tmp_path / "out")
    assert_as_saved(result, tmp_path / "out")


def test_stored_results_have_the_tables_of_their_files():
    assert_as_saved(load(STORED / "format-1"), STORED / "format-1")
    design = load(STORED / "design-1")
    assert_frame_equal(design.to_pandas(), read(STORED / "design-1" / "nodes.csv", "node"))


def dates(texts):
    return pd.to_datetime(texts).as_unit("us")  # pandas 2 would choose nanoseconds


@pytest.mark.parametrize(
    ("times", "parse"),
    [
        (["2024-03-01", "2024-03-02"], dates),
        (["2024-03-01T10:00:00.5+01:00", "2024-03-01T11:00:00+01:00"], dates),
        (["09:30", "10:00:00.25"], pd.to_timedelta),
        (["-1", "2.5"], pd.Index),
        (["10", "20"], pd.Index),
    ],
)
def test_real_readings_are_indexed_by_their_times(times, parse, tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("time,a,b\n" + "".join(f"{time},1.5,2.5\n" for time in times))
    result = run(Scenario.from_graph(nx.Graph([("a", "b")]), readings=path, sensor_noise=1))
    result.save(tmp_path / "out")
    expected = read(tmp_path / "out" / "estimates.csv", "time")
    expected.index = parse(expected.index)
    assert_frame_equal(result.to_pandas(), expected)
    assert "estimate_imag" not in expected


def test_nodes_keep_their_true_names():
    nodes = run(Scenario.from_graph(nx.Graph([("=1+1", "007")]))).to_pandas("nodes")
    assert nodes["keeper"].to_dict() == {"=1+1": "007", "007": "=1+1"}


def test_sweeps_have_the_tables_of_their_files(study, tmp_path):
    stored = load(shutil.copytree(STORED / "sweep-1", tmp_path / "stored"))
    stored.write_tables()
    for each in (study, stored):
        trials = pd.read_csv(each.folder / "trials.csv", dtype={"error": str, "warnings": str})
        assert_frame_equal(each.to_pandas(), trials)
        assert_frame_equal(each.to_pandas("summary"), read(each.folder / "summary.csv"))


def test_a_sweep_with_no_finished_trial_keeps_its_columns(study, tmp_path):
    shutil.copytree(study.folder, tmp_path / "empty", ignore=shutil.ignore_patterns("*.jsonl"))
    empty = load(tmp_path / "empty")
    assert list(empty.to_pandas()) == list(study.to_pandas())
    assert "4 still to run" in empty._repr_html_()


def test_an_unknown_table_is_refused_with_the_known_ones(result, study):
    design = load(STORED / "design-1")
    known = {result: "'estimates' or 'nodes'", design: "'nodes'", study: "'trials' or 'summary'"}
    for each, names in known.items():
        with pytest.raises(InputError, match=f"unknown table 'rows'; give {names}$"):
            each.to_pandas("rows")


def test_without_pandas_only_the_display_works(result, study, monkeypatch):
    for name in ("pandas", "matplotlib"):
        monkeypatch.setitem(sys.modules, name, None)
    for each in (result, study, load(STORED / "design-1"), load(STORED / "format-1")):
        assert "variance" in each._repr_html_()
        with pytest.raises(InputError, match=r'pip install "\.\[data\]"'):
            each.to_pandas()


def test_the_display_escapes_text_and_starts_with_the_warnings(result):
    times = np.array([MARKUP] * 3)
    html = replace(result, warnings=[MARKUP], time=MARKUP, epoch_times=times)._repr_html_()
    assert "<img" not in html
    assert html.count("&lt;img") == 5
    assert html.index("Warning") < html.index("<table")


def test_the_display_of_a_million_epochs_is_small(result):
    ones = np.ones(10**6)
    arrays = dict.fromkeys(("epoch_estimates", "epoch_variance", "epoch_sensors"), ones)
    html = replace(result, epochs=len(ones), **arrays)._repr_html_()
    assert len(html) < 15_000
    assert "999,990 more rows" in html
    assert ">999999<" in html
