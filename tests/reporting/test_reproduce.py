"""Tests `wsn-mpi reproduce` in one process."""

import math
import sys

import pytest
from launching import rows

from wsn_mpi.reporting import paper


@pytest.mark.slow
def test_without_cvxpy_the_sdp_is_left_out_until_it_is_there(cli, monkeypatch, tmp_path):
    import cvxpy  # noqa: F401 (imported so that monkeypatch can restore it)

    monkeypatch.setattr(paper, "_QUICK_SIZES", (5, 50))
    command = ("reproduce", "--quick", "--trials", 1, "--out", "out")
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "cvxpy", None)
        done = cli(*command)
    assert (done.code, "install CVXPY" in done.stderr, done.stdout.count("not tested")) == (
        0,
        True,
        2,
    )
    assert "not tested" not in cli(*command).stdout
    assert {row["failed"] for row in rows(tmp_path / "out" / "figure1.csv")} == {"0"}


def test_it_overwrites_no_figure_of_the_users_and_takes_no_settings(cli, write):
    write("mine", "out/figure2.png")
    assert "already holds results (figure2.png)" in cli("reproduce", "--out", "out").refusal()
    assert "--nodes does not apply to reproduce" in cli("reproduce", "--nodes", 4).refusal()


def test_the_published_result_on_pilots_holds(cli, tmp_path):
    done = cli("reproduce", "pilots", "--quick", "--json", "--out", "out")
    assert [claim["holds"] for claim in done.json()["claims"]] == [True, True]
    for row in rows(tmp_path / "out" / "pilots.csv"):
        # A pilot of energy q leaves a reading of energy p the SNR q p / (1 + q + p).
        each, share = float(row["energy"]) / 10, float(row["pilot_share"])
        expected = 10 * math.log10((1 + each) / (each * share * (1 - share)))
        assert float(row["penalty_db"]) == pytest.approx(expected, abs=0.2)
    assert "already holds results" in cli("reproduce", "pilots", "--out", "out").refusal()
