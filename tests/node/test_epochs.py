"""Many epochs in the same messages, and progress on the way."""

import csv
import re
import time

import numpy as np
import oracle
import pytest
from launching import stored
from scipy import stats

from wsn_mpi import Scenario, run
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.simulation import epoch_record, estimation, progress
from wsn_mpi.transport.halo import HaloExchange


@pytest.mark.parametrize("fusion", SCHEMES)
@pytest.mark.parametrize("batch", [1024, 3])
def test_every_epoch_is_proved(fusion, batch, monkeypatch):
    monkeypatch.setattr(estimation, "MOST_EPOCHS_IN_BATCH", batch)
    result = run(Scenario(epochs=7, fusion=fusion, theta=0))
    arrays = result.arrays()
    oracle.assert_proved(arrays, result.to_dict(), fusion=fusion)
    assert (result.epoch_estimates[-1], len(set(result.epoch_estimates))) == (result.estimate, 7)
    for epoch, estimate in enumerate(result.epoch_estimates):
        then = {key: arrays[f"epoch_{key}"][epoch] for key in ("readings", "received")}
        exact = oracle.ml(arrays | then, fusion=fusion)[0]
        bound = result.epoch_error_bound[epoch]
        assert abs(estimate - exact) <= bound <= 1e-9 * max(abs(exact), result.std)


def test_epochs_share_their_rounds_and_have_the_stated_variance():
    one, many = run(Scenario()), run(Scenario(epochs=1000))
    assert many.rounds <= 1.2 * one.rounds
    assert many.epoch_readings[0].tolist() == one.readings.tolist()
    low, high = stats.chi2.interval(0.999, 2000)
    assert low < np.sum(abs(many.epoch_estimates - 10) ** 2) / (many.variance / 2) < high


def test_receptions_too_many_to_keep_cost_no_estimate(cli, tmp_path, monkeypatch):
    whole = run(Scenario(epochs=5))
    monkeypatch.setattr(epoch_record, "MOST_KEPT_RECEPTIONS", 100)
    done = cli("--epochs", 5, "--out", "out")
    arrays, report = stored(tmp_path / "out")
    assert ("too many readings" in done.stderr, "last of 5 epochs" in done.stdout) == (True, True)
    assert "epoch_received" not in arrays
    oracle.assert_proved(arrays, report)
    with (tmp_path / "out" / "estimates.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    assert [row["time"] for row in rows] == list("01234")
    assert [float(row["estimate"]) for row in rows] == whole.epoch_estimates.real.tolist()


def test_a_run_cut_short_bounds_every_epoch():
    short, whole = run(Scenario(epochs=4, max_rounds=15)), run(Scenario(epochs=4))
    assert short.status == "max_rounds"
    assert (abs(short.epoch_estimates - whole.epoch_estimates) <= short.epoch_error_bound).all()


def test_a_long_run_shows_progress_in_whole_lines(cli, monkeypatch):
    monkeypatch.setattr(HaloExchange, "update", lambda *_: time.sleep(0.02))
    monkeypatch.setattr(progress, "FIRST_WAIT", 0.01)
    done = cli("--json")
    assert done.json()["status"] == "converged"
    assert re.search(r"^wsn-mpi: \d+ s: round \d+ of about \d+.*\n", done.stderr, re.MULTILINE)
    assert cli("--quiet").stderr == ""
