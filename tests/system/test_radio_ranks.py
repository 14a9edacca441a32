"""An imperfect radio on real ranks: the result of one process, by neighbours' messages alone."""

import json
from itertools import groupby

import pytest

import wsn_mpi

CASES = [
    {"fusion": "strongest", "channel_error": 0.1, "loss": 0.2, "crash": "3@5"},
    {"fusion": "lossless", "channel_model": "path-loss", "budget": "radiated", "pilot_share": 0.5},
    {"fusion": "select", "noise_correlation": 0.3, "channel_error": 0.1, "epochs": 3},
    {"fusion": "superposed", "noise_correlation": 0.3, "channel_error": 0.1},
    {"fusion": "lossless", "field": "plane", "channel_error": 0.1, "assume": "ideal"},
    {"fusion": "strongest", "fading": 0.9, "channel_age": 2, "epochs": 3},
]


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("settings", CASES, ids=str)
def test_16_ranks_give_the_result_of_one_process(mpi, settings, tmp_path):
    flags = [word for n, x in settings.items() for word in (f"--{n.replace('_', '-')}", str(x))]
    assert mpi.run(16, *flags, "--out", str(tmp_path / "run")).code == 0
    many, one = wsn_mpi.load(tmp_path / "run"), wsn_mpi.run(wsn_mpi.Scenario(**settings))
    assert (many.ranks, many.rounds, many.variance) == (16, one.rounds, one.variance)
    assert (many.variance_assumed, many.warnings) == (one.variance_assumed, one.warnings)
    for name in ("gains", "received", "estimates", "bytes_sent", "radiated"):
        assert getattr(many, name).tobytes() == getattr(one, name).tobytes(), name


@pytest.mark.slow
@pytest.mark.parametrize("settings", CASES, ids=str)
def test_only_neighbours_exchange_messages_after_the_gains(mpi, settings):
    record = mpi.script(16, "spy.py", json.dumps(settings)).json()
    for rank, calls in enumerate(record["calls"]):
        neighbours = {dst for src, dst in record["links"] if src == rank}
        assert {peer for _, peer in calls} == neighbours | {None}
        names = ("exchange" if name.startswith(("Send", "Recv")) else name for name, _ in calls)
        steps = [name for name, _ in groupby(names)]
        assert steps[-5:] == ["Ibcast", "exchange", "Igather", "Igatherv", "Free"]
        # One gather of the keepers for each plan, and the last one.
        assert steps.count("Igatherv") == 1 + (3 if "fading" in settings else 1)
