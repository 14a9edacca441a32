"""`--survive` on real ranks, which get SIGKILL."""

import json
import os
import re
import signal

import networkx as nx
import numpy as np
import pytest
import radio_oracle
from killing import (
    CALL,
    GATHER,
    HOP,
    RESULT,
    ROUND,
    SET_UP,
    SURVIVE,
    TRIAL,
    WRITING,
    assert_call_is_right,
    assert_no_process_is_left,
    assert_survivors_are_right,
    calls_by_rank,
    kill,
    planted,
    whole,
)
from launching import ROOT, SCRIPTS, as_flags, finish, launch, started, stored, timeless_trials

import wsn_mpi
from wsn_mpi.transport.fault_tolerance import FLAGS

pytestmark = pytest.mark.usefixtures("openmpi")


def survive(ranks, *arguments, deeds=(), **variables):
    env = planted(*deeds) | variables
    done = launch(SURVIVE, "-n", ranks, *arguments, env=env, limit=300)
    assert_no_process_is_left(env)
    return done


def checked(folder, ranks, deeds, also=(), variables=None, **settings):
    """Runs with these deeds, checks all that is claimed, and returns the JSON and the arrays."""
    flags = as_flags(settings)
    done = survive(ranks, *flags, "--json", "--out", folder, deeds=deeds, **variables or {})
    report, is_partial = done.json(), 0 in (deed[0] for deed in deeds)
    assert done.code == (3 if report["parts"] else 0), done
    assert report["lost_ranks"] == sorted(deed[0] for deed in deeds)
    assert ("wsn-mpi: warning: rank" in done.stderr) == bool(deeds)
    if is_partial:
        assert [path.name for path in folder.iterdir()] == ["survivors.json"]
        assert json.loads((folder / "survivors.json").read_text()) == report
    arrays = None if is_partial else stored(folder)[0]
    assert_survivors_are_right(whole(ranks, **settings), report, arrays, also)
    return report, arrays


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    "deeds",
    [
        [kill(3)],
        [kill(3), kill(7), kill(12, call=30)],
        [kill(0)],
        [kill(0), kill(1, call=25), kill(9, call=40)],
    ],
    ids=["one", "several", "rank 0", "rank 0 and its successor"],
)
def test_the_survivors_of_16_ranks_agree_on_what_they_hold(tmp_path, deeds):
    checked(tmp_path, 16, deeds)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    "deed",
    [
        kill(0, WRITING, 1),
        kill(2, HOP, 1),
        kill(2, GATHER, 1),
        kill(0, HOP, 1),
        kill(0, GATHER, 1),
        kill(0, RESULT, 1),
    ],
    ids=lambda deed: f"{deed[0]}-{deed[1]}",
)
def test_a_death_at_any_step_leaves_a_right_result_and_no_partial_file(tmp_path, deed):
    checked(tmp_path, 4, [deed], nodes=12, seed=1)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("victim", [5, 0])
def test_a_plane_on_16_ranks_outlives_a_killed_one(tmp_path, victim):
    report, arrays = checked(tmp_path, 16, [kill(victim)], field="plane")
    assert (report["survivors"], len(report["field"]["coefficients"])) == (15, 3)
    if arrays:
        misses = abs(arrays["node_coefficients"] - arrays["coefficients"])
        assert (misses[arrays["alive"]] == 0).all()
        assert np.isnan(misses[victim]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("deeds", "settings"),
    [
        ([kill(2, HOP, 1)], {"field": "gp", "basis": 4}),
        ([kill(1), kill(3, call=60)], {"field": "gp", "basis": 4, "fusion": "direct"}),
        ([kill(2, GATHER, 1)], {"field": "plane", "track": 0.1, "epochs": 3}),
        ([kill(2, call=300)], {"robust": True, "epochs": 4}),
        ([kill(3, call=200), kill(1, call=500)], {"robust": True, "field": "plane", "loss": 0.1}),
    ],
    ids=["gp", "gp twice", "tracked", "robust", "robust plane"],
)
def test_so_do_a_prior_a_track_and_the_passes_of_robust(tmp_path, deeds, settings):
    checked(tmp_path, 5, deeds, nodes=30, seed=1, **settings)


@pytest.mark.slow
@pytest.mark.parametrize("victim", [2, 0])
def test_a_fields_later_epochs_go_on_without_the_dead(tmp_path, victim):
    settings = {"nodes": 12, "seed": 1, "epochs": 1100, "field": "plane", "fusion": "direct"}
    report, arrays = checked(tmp_path, 4, [kill(victim, HOP, 2)], [0, 1099], **settings)
    variance = (arrays or report)["epoch_variance"]
    assert variance[0] < variance[-1]


@pytest.mark.slow
def test_the_weights_that_die_with_a_rank_still_count_in_the_earlier_variances(tmp_path):
    settings = {"nodes": 8, "seed": 1, "epochs": 2100, "robust": True, "fusion": "direct"}
    _, arrays = checked(tmp_path, 4, [kill(2, HOP, 2)], **settings)
    alone = whole(4, **settings)
    assert np.isnan(arrays["epoch_weights"][0]).sum() == 2
    np.testing.assert_allclose(arrays["epoch_variance"][:999], alone["epoch_variance"][:999], 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("robust", [False, True])
def test_a_part_that_is_too_small_for_a_plane_says_so(tmp_path, write, robust):
    zigzag = write("node,x,y\n" + "".join(f"{k},{k},{k % 2 / 2}\n" for k in range(8)))
    settings = {"positions": zigzag, "radius": 1.2, "fusion": "direct", "field": "plane"}
    settings |= {"robust": True} if robust else {}
    report, _ = checked(tmp_path / "out", 8, [kill(2)], **settings)
    assert [part["estimate"] is None for part in report["parts"]] == [False, True]
    assert "lost_information" in report["warning_kinds"]


@pytest.mark.slow
def test_with_no_death_one_seed_gives_one_estimate(tmp_path):
    few, many = (checked(tmp_path / str(n), n, [], nodes=12, loss=0.2)[0] for n in (2, 5))
    assert (few["estimate"], few["error_bound"]) == (many["estimate"], many["error_bound"])


@pytest.mark.slow
@pytest.mark.parametrize(("topology", "epochs"), [("geometric", 1), ("ring", 3)])
def test_the_rounds_in_plain_floats_equal_numpys_to_the_bit(tmp_path, topology, epochs):
    """A loss too small ever to happen makes all ranks use NumPy's."""
    settings, deeds = {"topology": topology, "epochs": epochs}, [kill(2, HOP, 1)]
    floats, numpys = (
        checked(tmp_path / str(loss), 9, deeds, loss=loss, **settings)[1] for loss in (0, 1e-300)
    )
    np.testing.assert_equal(floats, numpys)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"fusion": "direct"},
        {"asynchronous": True},
        {"loss": 0.3, "wake": 0.8, "delay": 2},
        {"self_gain": 1, "variables": {"WSN_MPI_KERNEL": "compiled"}},
    ],
    ids=lambda settings: "-".join(settings),
)
def test_with_other_options(tmp_path, settings):
    checked(tmp_path, 5, [kill(4)], nodes=40, **settings)


@pytest.mark.slow
@pytest.mark.parametrize("victim", [2, 0])
def test_with_estimated_channels_only_rank_0_knows_the_true_variance(tmp_path, victim):
    flags = "--nodes", 16, "--fusion", "strongest", "--channel-error", 0.1, "--assume", "ideal"
    report = survive(4, *flags, "--json", "--out", tmp_path, deeds=[kill(victim)]).json()
    assert "wrong_belief" in report["warning_kinds"]
    if victim:
        run = stored(tmp_path)[0]
        gains = run["gains"] * (run["part"][run["keeper"]] == 0)
        true, believed = radio_oracle.errors(run, "strongest", "ideal", 10, gains)
        assert report["variance"] == pytest.approx(true.item(), 1e-9)
        assert report["variance_assumed"] == pytest.approx(believed.item(), 1e-9)
        assert run["bytes_sent"].sum() == report["bytes"]


@pytest.mark.slow
@pytest.mark.parametrize("victim", [2, 0])
def test_later_epochs_go_on_without_the_dead(tmp_path, victim):
    deeds, epochs = [kill(victim, HOP, 2)], [0, 1023, 1024, 2048]
    report, arrays = checked(tmp_path, 4, deeds, epochs, nodes=12, seed=1, epochs=2100)
    variance = (arrays or report)["epoch_variance"]
    assert variance[0] == variance[1023] < variance[1024] == pytest.approx(variance[-1])


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("deeds", [[kill(2)], [kill(0), kill(3)]], ids=["whole", "partial"])
def test_a_split_network_is_partitioned(tmp_path, deeds):
    report, _ = checked(tmp_path, 6, deeds, topology="path", fusion="direct")
    assert (report["status"], len(report["parts"])) == ("partitioned", 2)


@pytest.mark.slow
def test_the_folder_opens_and_shows_the_dead(tmp_path):
    report, _ = checked(tmp_path, 4, [kill(1)], nodes=12, seed=1)
    loaded = wsn_mpi.load(tmp_path)
    assert loaded.to_dict() == report
    assert loaded.node_ids[~loaded.alive].tolist() == [*loaded.lost_nodes]
    assert "rank 1 died" in wsn_mpi.report(tmp_path).read_text()


@pytest.mark.slow
@pytest.mark.parametrize("victim", [2, 0])
def test_an_epoch_that_only_the_dead_read_is_empty(tmp_path, write, victim):
    last = ",".join("5" if node == victim else "" for node in range(3))
    log = write(f"time,a,b,c\n1,1,2,6\n2,{last}\n")
    options = "--topology", "ring", "--fusion", "direct", "--sensor-noise", 1, "--track", 1
    out = tmp_path / "out"
    done = survive(
        3, "--readings", log, *options, "--json", "--out", out, deeds=[kill(victim, call=2)]
    )
    assert (done.code, done.json()["estimate"]) == (3, None), done
    assert "Warning" not in done.stderr
    assert "no reading of the last epoch" in done.stderr
    first = stored(out)[0]["epoch_estimates"][0] if victim else done.json()["epoch_estimates"][0][0]
    assert first == pytest.approx(1.5 if victim else 4)
    if victim:
        assert "<img" in wsn_mpi.report(out).read_text()


@pytest.mark.slow
def test_the_report_keeps_the_epochs_before_all_readings_were_lost(tmp_path):
    done = survive(2, "--epochs", 1100, "--out", tmp_path, deeds=[kill(1, HOP, 2)])
    assert (done.code, "inf" in done.stdout, "Warning" in done.stderr) == (3, False, False), done
    assert stored(tmp_path)[0]["epoch_sensors"].tolist() == [2] * 1024 + [0] * 76
    assert "The fused series" in wsn_mpi.report(tmp_path).read_text()


@pytest.mark.slow
def test_the_model_check_ignores_the_readings_of_the_dead(saved):
    readings = np.random.default_rng(0).normal(size=(4, 200)) + np.c_[[0, 0, 0, 8]]
    options = {
        "readings": saved(readings),
        "fusion": "direct",
        "topology": "ring",
        "sensor_noise": 1,
    }
    assert not wsn_mpi.run(wsn_mpi.Scenario(**options)).model_check["passed"]
    crashed = wsn_mpi.run(wsn_mpi.Scenario(**options, crash="3@1")).model_check
    killed = survive(4, *as_flags(options), "--json", deeds=[kill(3)]).json()["model_check"]
    assert (crashed["passed"], killed) == (True, crashed)


@pytest.mark.slow
@pytest.mark.parametrize("victim", [1, 0])
def test_survivors_that_hold_no_reading_say_so(victim):
    """Each of two sensors is kept by the other, so after a death before the hop nothing is left."""
    done = survive(2, deeds=[kill(victim, HOP, 1)])
    assert (done.code, done.stdout) == (2, "")
    assert "hold no reading" in done.stderr


@pytest.mark.slow
def test_the_manuals_three_commands(tmp_path):
    page = (ROOT / "docs" / "faults.md").read_text("utf-8")
    (options,) = re.findall(r"^\$ launch/survive.sh (.*) &$", page, re.M)
    env = planted()
    with started(SURVIVE, *options.replace("100000", "3000").split(), env=env, cwd=tmp_path) as job:
        note = next(line for line in job.stderr if "process ids" in line)
        os.kill(int(re.findall(r"\d+", note)[3]), signal.SIGKILL)
        done = finish(job, 600)
    assert done.code == 0, done
    assert_no_process_is_left(env)
    assert re.search(r"^wsn-mpi: warning: .*\n", page, re.M)[0] in done.stderr
    assert "1 rank died, 15 of 16 nodes left" in done.stdout


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("victim", [2, 0])
def test_a_death_during_set_up_ends_the_job(tmp_path, victim):
    done = survive(4, "--out", tmp_path / "out", deeds=[kill(victim, SET_UP, 1)])
    assert (done.code, done.stdout) == (1, "")
    assert re.search(rf"error: rank {victim} on \S+ died, .* only after the set-up", done.stderr)
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_so_does_a_death_before_mpi_has_started():
    done = survive(4, deeds=[kill(2, "transport.launcher:start_mpi", 1)])
    assert (done.code, done.stdout) == (1, "")
    assert "a rank died while MPI started" in done.stderr


@pytest.mark.slow
def test_a_stopped_rank_is_not_dead_and_is_named():
    deeds = [kill(0), [2, ROUND, 25, 0, "stop"]]
    done = survive(4, "--timeout", 15, deeds=deeds)
    assert (done.code, done.stdout) == (1, "")
    assert re.findall(r"error: rank (\d) on \S+ went silent", done.stderr) == ["2"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "code"), [(["--tol", 0, "--max-rounds", 5], 3), (["--nodes", 1], 2)]
)
def test_the_scripts_exit_code_is_the_runs(arguments, code):
    assert survive(3, *arguments).code == code


@pytest.mark.slow
def test_an_interrupt_ends_all_ranks():
    env = planted()
    with started(SURVIVE, "-n", 3, "--tol", 0, "--max-rounds", 10**9, env=env) as job:
        next(line for line in job.stderr if "process ids" in line)
        job.send_signal(signal.SIGINT)
        assert finish(job).code == 130
    assert_no_process_is_left(env)


@pytest.mark.parametrize("command", ["run", "sweep"])
@pytest.mark.slow(keep=1)
def test_a_launch_that_cannot_survive_is_refused(mpi, tmp_path, command):
    refusal = mpi.run(2, command, "--survive", "--out", tmp_path / "out").refusal()
    assert "this launch ends when a rank dies; use launch/survive.sh" in refusal


@pytest.mark.slow
def test_ucx_is_refused_but_the_script_does_without_it(openmpi, tmp_path):
    if "mca:pml:ucx" not in launch(openmpi.tools / "ompi_info", "--parsable").stdout:
        pytest.skip("this Open MPI has no UCX")
    site = {"OMPI_MCA_pml": "ucx", "OMPI_MCA_pml_ucx_tls": "any", "OMPI_MCA_pml_ucx_devices": "any"}
    command = (*openmpi.launcher(2), *FLAGS.split(), openmpi.python, "-m", "wsn_mpi", "--survive")
    done = launch(*command, env=site)
    assert (done.stdout, done.stderr.count("give mpirun `--mca pml ob1`")) == ("", 1), done
    assert "Segmentation fault" not in done.stderr
    checked(tmp_path, 4, [kill(2)], variables=site, nodes=12, seed=1)


@pytest.mark.slow
def test_doctor_says_whether_the_launch_can_survive(mpi):
    assert survive(2, "doctor", "--json").json()["can_survive"] is True
    assert mpi.run(2, "doctor", "--json").json()["can_survive"] is False


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("victims", [[2], [0], [0, 1, 3]])
def test_a_sweep_that_loses_ranks_gives_the_same_trials(tmp_path, victims):
    deeds = [kill(rank, TRIAL, 3 + 2 * rank) for rank in victims]
    # Slow trials make small batches, so that every victim gets enough of them.
    deeds += [[rank, TRIAL, 0, 0.06, "sleep"] for rank in range(4)]
    options = "--vary", "nodes=4,6", "--trials", 60, "--out", tmp_path / "killed", "--json"
    done = survive(4, "sweep", *options, deeds=deeds)
    assert (done.code, done.json()["converged"]) == (0, 120), done
    assert f" {', '.join(map(str, victims))} died" in done.json()["warnings"][0]
    wsn_mpi.sweep({}, {"nodes": [4, 6]}, 60, tmp_path / "whole")
    assert timeless_trials(tmp_path / "killed") == timeless_trials(tmp_path / "whole")
    assert (
        wsn_mpi.load(tmp_path / "killed").manifest.id
        == wsn_mpi.load(tmp_path / "whole").manifest.id
    )


def own_program(openmpi, ranks, *command, deeds):
    env = planted(*deeds)
    done = launch(*openmpi.launcher(ranks), *FLAGS.split(), openmpi.python, *command, env=env)
    assert "Traceback" not in done.stderr, done
    assert_no_process_is_left(env)
    return done


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("generator", "deeds", "keywords"),
    [
        ("cycle_graph", [kill(0, call=20), kill(3, CALL, 6)], {}),
        ("wheel_graph", [kill(0, CALL, 2), kill(1, call=150)], {"asynchronous": True}),
        ("path_graph", [kill(1)], {}),
    ],
)
def test_the_calls_of_a_node_go_on_without_the_dead(openmpi, tmp_path, generator, deeds, keywords):
    keywords = json.dumps(keywords | {"survive": True})
    own_program(
        openmpi, 6, SCRIPTS / "real_faults.py", tmp_path, generator, 8, keywords, deeds=deeds
    )
    by_rank, victims = calls_by_rank(tmp_path), tuple(deed[0] for deed in deeds)
    assert {rank for rank, found in by_rank.items() if len(found) == 8} == {*range(6)} - {*victims}
    lost = [assert_call_is_right(getattr(nx, generator)(6), by_rank, call) for call in range(8)]
    assert lost[-1] == victims


@pytest.mark.slow
def test_a_node_refuses_a_launch_that_cannot_survive(mpich, tmp_path):
    mpich.script(2, "real_faults.py", tmp_path, "path_graph", 1, '{"survive": true}')
    first, second = calls_by_rank(tmp_path).values()
    assert first == second
    assert first.startswith("survive=True cannot work, as this launch ends when a rank dies")


@pytest.mark.slow
def test_in_python_the_lowest_survivor_returns_a_partial_result(openmpi):
    program = (
        "import json, wsn_mpi; from mpi4py import MPI; comm = MPI.COMM_WORLD\n"
        "found = wsn_mpi.run(wsn_mpi.Scenario(nodes=12, seed=1, survive=True), comm)\n"
        "rest = comm.Shrink(); again = wsn_mpi.run(wsn_mpi.Scenario(survive=True), rest)\n"
        "assert rest.rank or again.nodes == 3\n"
        "if found: print(json.dumps([comm.rank, type(found).__name__, found.to_dict()]))"
    )
    rank, kind, report = own_program(openmpi, 4, "-c", program, deeds=[kill(0)]).json()
    assert (rank, kind) == (1, "PartialResult")
    assert_survivors_are_right(whole(4, nodes=12, seed=1), report)
