"""What an analysis may return. `project/test_docs.py` adds the manual's example to the package."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest

import wsn_mpi
from wsn_mpi.analysis import ANALYSES
from wsn_mpi.base.notes import NoteKind


@pytest.fixture
def run_with(monkeypatch):
    def run(analyse):
        module = SimpleNamespace(analyse=analyse, __name__="mine")
        monkeypatch.setitem(sys.modules, "wsn_mpi.analysis.mine", module)
        monkeypatch.setitem(ANALYSES, "mine", lambda deployed: True)
        return wsn_mpi.run(wsn_mpi.Scenario(nodes=4, epochs=3))

    return run


def test_numpys_numbers_are_saved_as_plain_ones(run_with, tmp_path):
    numbers = {"count": np.int64(2), "share": np.float32(0.5), "is_so": np.True_}
    run_with(lambda run: {"mine": numbers, "node_twice": 2 * np.arange(4)}).save(tmp_path)
    loaded = wsn_mpi.load(tmp_path)
    assert loaded.mine == {"count": 2, "share": 0.5, "is_so": True}
    assert loaded.to_pandas("nodes")["twice"].tolist() == [0, 2, 4, 6]


def test_an_analysis_may_only_warn(run_with):
    result = run_with(lambda run: run.notes.warn(NoteKind.ANALYSIS, "look"))
    assert (result.warnings, result.warning_kinds) == (["look"], ("analysis",))


@pytest.mark.parametrize(
    "name",
    [
        *("variance", "std", "parts", "schema", "seconds", "save", "file", "epoch_x", "node_x"),
        *("track", "offsets"),  # this run leaves them empty
        *("mine.npy", "mine_imag", 1, None, np.nan),
    ],
)
def test_a_finding_that_would_replace_another_or_be_lost_is_refused(run_with, name):
    with pytest.raises(ValueError, match=f"mine returns {name}, which"):
        run_with(lambda run: {name: np.zeros(7)})


@pytest.mark.parametrize(
    "value",
    [
        *({np.int64(1): 2}, [{1: "a", "1": "b"}], np.datetime64("2020-01-01"), {1, 2}, 1 + 2j),
        *(np.array([None, 1]), np.array([b"a"]), np.ma.masked_greater([1.0, 999.0], 100)),
        {"within": np.array([1j])},
    ],
)
def test_a_finding_that_cannot_be_saved_is_refused(run_with, value):
    with pytest.raises(ValueError, match="mine returns mine, which cannot be saved"):
        run_with(lambda run: {"mine": value})


@pytest.mark.parametrize("returned", [[1], np.ones(2)])
def test_findings_need_names(run_with, returned):
    with pytest.raises(TypeError, match="mine must return a dict"):
        run_with(lambda run: returned)
