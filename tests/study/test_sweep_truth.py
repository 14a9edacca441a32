"""Tests that a sweep's rows match their labels, and that its means hide no bad trial."""

import numpy as np
import pytest
from launching import rows
from matplotlib.figure import Figure

import wsn_mpi
from wsn_mpi import InputError, Scenario, run, sweep
from wsn_mpi.simulation import ensemble
from wsn_mpi.study import trial


@pytest.fixture
def during_trial_1(monkeypatch):
    """Return a function that schedules an action to happen once, while trial 1 runs."""

    def arrange(action):
        pending, run_ensemble = [action], ensemble.run_ensemble

        def hooked(scenario, size, seeds, *others):
            if 1 in seeds and pending:
                pending.pop()()
            return run_ensemble(scenario, size, seeds, *others)

        monkeypatch.setattr(ensemble, "run_ensemble", hooked)

    return arrange


def test_two_conflicting_varied_options_fail_only_where_both_are_set(tmp_path):
    found = sweep(
        {"nodes": 8}, {"energy": [None, 100], "target_variance": [None, 0.5]}, 1, tmp_path
    )
    assert [row["energy_spent"] for row in found.trials][::2] == pytest.approx([8, 100])
    assert [row["status"] == "failed" for row in found.trials] == [False, False, False, True]


def test_a_varied_parameter_is_left_out_where_it_means_nothing(tmp_path):
    found = sweep({}, {"topology": ["ring", "geometric"], "radius": [0.6, 2]}, 1, tmp_path)
    assert [row["edges"] for row in found.trials] == [16, 16, run(Scenario(radius=0.6)).edges, 120]


def test_a_row_has_both_the_nodes_asked_for_and_the_nodes_used(tmp_path):
    settings = {"radius": 0.12, "largest_component": True}
    row = sweep(settings, {"nodes": [30]}, 1, tmp_path).trials[0]
    assert row["nodes"] == 30 > row["nodes_used"] == run(Scenario(nodes=30, **settings)).nodes


def test_several_faults_in_one_value(cli, tmp_path):
    cli("sweep", "--vary", "crash=1@5 2@9", "--trials", 1, "--out", "out")
    (row,) = rows(tmp_path / "out" / "trials.csv")
    assert (row["crash"], int(row["rounds"])) == (
        "1@5 2@9",
        run(Scenario(crash=["1@5", "2@9"])).rounds,
    )


def test_a_dict_of_settings_may_describe_a_fusion_centre(tmp_path):
    settings = {"antennas": 2, "constraint": "selection"}
    assert sweep(settings, {"active": [2, 3]}, 1, tmp_path).statuses == {"converged": 2}
    with pytest.raises(InputError, match="loss does not apply with antennas"):
        sweep(settings, {"loss": [0, 0.5]}, 1, tmp_path)
    with pytest.raises(InputError, match="'node'; did you mean nodes"):
        sweep({"node": 4}, {}, 1, tmp_path)


def test_a_file_that_changes_meanwhile_is_not_mixed_in(write, tmp_path, during_trial_1):
    scenario = Scenario(links=write("a,b\n"))
    during_trial_1(lambda: write("a,b\nb,c\n"))
    found = sweep(scenario, {}, 3, tmp_path / "out")
    assert [row["nodes_used"] for row in found.trials] == [2, None, None]
    assert "table.csv is not as it was" in found.trials[1]["error"]
    write("a,b\n")
    found = sweep(scenario, {}, 3, tmp_path / "out", retry=True)
    assert [row["nodes_used"] for row in found.trials] == [2, 2, 2]


def test_a_readings_file_is_identified_by_its_name_too(write, tmp_path):
    logs = [write("time,value\n1,5\n", f"logs/{node}.csv") for node in "abc"]
    scenario = Scenario(readings=tmp_path / "logs" / "*.csv", sensor_noise=1)
    sweep(scenario, {}, 1, tmp_path / "out")
    logs[2].rename(logs[2].with_stem("d"))
    with pytest.raises(InputError, match="whose content was different"):
        sweep(scenario, {}, 2, tmp_path / "out")


def test_a_sweep_that_is_replaced_meanwhile_says_so(tmp_path, during_trial_1):
    during_trial_1(lambda: sweep({"nodes": 5}, {}, 1, tmp_path, force=True))
    with pytest.raises(InputError, match="another sweep replaced this one"):
        sweep({"nodes": 4}, {}, 2, tmp_path)
    assert [row["nodes_used"] for row in rows(tmp_path / "trials.csv")] == ["5"]


def test_a_sweep_that_is_extended_meanwhile_is_not_marked_complete(cli, tmp_path, during_trial_1):
    during_trial_1(lambda: cli("sweep", "--trials", 5, "--task", "5/5", "--out", "out", "--quiet"))
    assert sweep({}, {}, 2, tmp_path / "out").missing == 2
    assert not (tmp_path / "out" / "trials.csv").exists()


def test_a_row_has_the_means_of_its_epochs(tmp_path):
    settings = {"nodes": 5, "epochs": 4, "fading": 0.5}
    row, alone = sweep(settings, {}, 1, tmp_path).trials[0], run(Scenario(**settings))
    assert row["variance"] == pytest.approx(alone.fading["variance"])
    assert row["squared_error"] == pytest.approx(np.mean(abs(alone.epoch_estimates - 10) ** 2))
    assert row["variance_bound"] is None  # the bound is known for the last epoch only


@pytest.mark.parametrize(("worst", "mean"), [(1e140, 5e279), (1e200, None)])
def test_a_mean_never_leaves_out_the_worst_trial(tmp_path, monkeypatch, worst, mean):
    def run_root(scenario, communicator, **_):
        result = run(scenario)
        result.epoch_estimates[:] = worst if scenario.seed else 10
        return result

    monkeypatch.setattr(trial, "run_root", run_root)
    found = sweep({"fusion": "superposed"}, {"nodes": [4, 5]}, 2, tmp_path)  # runs one by one
    assert found.summary[0]["squared_error"] == pytest.approx(mean)
    assert "Predicted and observed" in wsn_mpi.report(found).read_text()


def test_settings_that_did_not_converge_are_marked(cli):
    options = ("--vary", "max-rounds=5,500", "--trials", 2, "--out", "out")
    table = [line.split()[:2] for line in cli("sweep", *options).stdout.splitlines()[:3]]
    assert table == [["max-rounds", "converged"], ["5", "0"], ["500", "2"]]
    ax = wsn_mpi.plot("out", "rounds", Figure().add_subplot())
    (marks,) = (line for line in ax.lines if line.get_marker() == "x" and len(line.get_xdata()))
    assert marks.get_xydata().tolist() == [[5, 5]]


def test_failures_that_differ_only_in_numbers_have_one_cause(cli):
    done = cli("sweep", "--vary", "target-variance=0.001,1", "--trials", 5, "--out", "out")
    assert ("failed     5 trials: " in done.stdout, "  energy  " in done.stdout) == (True, True)


def test_a_folder_with_a_run_and_a_sweep_hides_neither(tmp_path):
    sweep({}, {}, 1, tmp_path / "out")
    run(Scenario(nodes=4)).save(tmp_path / "out")
    with pytest.raises(InputError, match="holds a sweep and a run"):
        wsn_mpi.load(tmp_path / "out")
    assert wsn_mpi.load(tmp_path / "out" / "result.json").nodes == 4
    with pytest.raises(InputError, match=r"did you mean .*out"):
        wsn_mpi.load(tmp_path)
