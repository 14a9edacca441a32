"""The loop of `asynchronous` and `survive` in one process, and the settings that it refuses."""

import numpy as np
import oracle
import pytest

import wsn_mpi
from wsn_mpi import InputError, Scenario


@pytest.mark.parametrize("seed", range(12))
def test_all_nodes_leave_with_one_enclosure(seed):
    random = np.random.default_rng(seed)
    faults = {"loss": 0.4, "wake": 0.6, "delay": 3}
    settings = {name: value for name, value in faults.items() if random.random() < 0.5}
    topology = random.choice(["geometric", "ring", "star", "grid"])
    result = wsn_mpi.run(Scenario(asynchronous=True, seed=seed, topology=str(topology), **settings))
    oracle.assert_proved(result.arrays(), result.to_dict())
    assert len(set(result.estimates.tolist())) == 1
    assert "idle_option" in result.note_kinds


@pytest.mark.parametrize("max_rounds", [1, 8, 25])
def test_the_last_snapshot_begins_by_max_rounds(max_rounds):
    result = wsn_mpi.run(Scenario(asynchronous=True, max_rounds=max_rounds))
    assert result.status == "max_rounds"
    assert max_rounds < result.rounds <= max_rounds + 2 * result.diameter_bound + 4
    oracle.assert_bound_holds(result, result.rounds)


def test_a_std_tol_that_rounding_forbids_is_given_up():
    result = wsn_mpi.run(Scenario(asynchronous=True, theta=1e15, fusion="direct"))
    assert (result.status, result.rounds < 1000) == ("converged", True)
    assert "rounding allows no better" in result.warnings[0]


def test_one_process_cannot_survive():
    with pytest.raises(InputError, match=r"no other rank to go on; use launch/survive\.sh"):
        wsn_mpi.run(Scenario(survive=True))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--asynchronous"], "each trial of a sweep runs in one process"),
        (["--vary", "survive=true,false"], "is for the whole sweep"),
    ],
)
def test_refusals_of_a_sweep(cli, arguments, words):
    assert words in cli("sweep", "--out", "study", *arguments).refusal()


def test_the_folder_of_a_partial_result_is_explained(write):
    with pytest.raises(InputError, match=r"rank 0 died.*survivors\.json"):
        wsn_mpi.load(write("{}", "out/survivors.json").parent)
