"""Tests sweeps in one process: their rows, their statistics and their folder."""

import errno
import json
import os
import re
import shutil
import time
from types import SimpleNamespace

import networkx as nx
import numpy as np
import oracle
import pytest
from launching import ROOT, rows, timeless_trials
from scipy import stats

import wsn_mpi
from wsn_mpi import InputError, Scenario, run
from wsn_mpi.base.notes import Notes
from wsn_mpi.simulation import ensemble, progress
from wsn_mpi.study import journal, trial
from wsn_mpi.study.intervals import mean_and_interval

SMALL = ("--vary", "nodes=4,6", "--vary", "fusion=select,direct", "--trials", 3)


@pytest.fixture
def sweep(cli):
    return lambda *options: cli("sweep", "--out", "out", *options)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def journal_lines(folder):
    return [
        line for path in (folder / "journal").iterdir() for line in path.read_text().splitlines()
    ]


def test_each_row_is_the_run_of_its_seed_and_the_order_is_fixed(sweep, out):
    assert sweep(*SMALL, "--theta", "3-4j", "--seed", 2).code == 0
    table = rows(out / "trials.csv")
    assert [(row["nodes"], row["fusion"], row["trial"], row["seed"]) for row in table] == [
        (nodes, fusion, draw, f"200000{draw}")
        for nodes in "46"
        for fusion in ("select", "direct")
        for draw in "012"
    ]
    for row in table:
        settings = {name: row[name] for name in ("nodes", "fusion", "seed")}
        alone = run(Scenario(theta=3 - 4j, **settings))
        oracle.assert_proved(alone.arrays(), alone.to_dict(), fusion=row["fusion"])
        assert complex(float(row["estimate"]), float(row["estimate_imag"])) == alone.estimate
        assert float(row["squared_error"]) == pytest.approx(abs(alone.estimate - (3 - 4j)) ** 2)
        for name in ("variance", "variance_bound", "rounds", "messages", "edges", "error_bound"):
            assert float(row[name]) == getattr(alone, name)


def test_settings_that_are_compared_see_the_same_draws(tmp_path):
    found = wsn_mpi.sweep(Scenario(), {"consensus": ["admm", "chebyshev"]}, 4, tmp_path)
    one, other = np.reshape([row["estimate"] for row in found.trials], (2, 4))
    np.testing.assert_allclose(one, other, rtol=3e-9)
    assert np.ptp(one) > 0.1


def test_the_summary_has_students_intervals_of_the_trials(sweep, out):
    printed = sweep("--vary", "link-noise=0.5,2", "--trials", 12, "--json").json()
    table, summary = rows(out / "trials.csv"), rows(out / "summary.csv")
    assert [(row["link_noise"], row["trials"]) for row in summary] == [("0.5", "12"), ("2.0", "12")]
    for row, in_json, trials_of_row in zip(
        summary, printed["summary"], (table[:12], table[12:]), strict=True
    ):
        for name in ("variance", "rounds", "variance_floor"):
            sample = [float(each[name]) for each in trials_of_row]
            expected = (np.mean(sample), *stats.ttest_1samp(sample, 0).confidence_interval(0.95))
            keys = (name, f"{name}_low", f"{name}_high")
            assert [float(row[key]) for key in keys] == pytest.approx(expected, rel=1e-12)
            assert [in_json[key] for key in keys] == [float(row[key]) for key in keys]


@pytest.mark.parametrize(("count", "least"), [(10, 0.915), (100, 0.94)])
def test_the_interval_of_a_squared_error_covers_its_mean(count, least):
    samples = np.random.default_rng(0).exponential(size=(4000, count))
    _, low, high = mean_and_interval(samples, is_skewed=True)
    assert least < np.mean((low < 1) & (high > 1)) < 0.96


@pytest.mark.slow
def test_observed_squared_error_agrees_with_predicted_variance(tmp_path):
    """With 200 epochs a trial, `error_ratio` is precise enough to show a variance 2% off."""
    schemes = {"fusion": ["select", "lossless", "superposed", "direct"]}
    found = wsn_mpi.sweep(Scenario(nodes=6, theta=3 - 4j, epochs=200), schemes, 200, tmp_path)
    assert [row["fusion"] for row in found.summary] == schemes["fusion"]
    for row in found.summary:
        assert row["squared_error_low"] < row["variance"] < row["squared_error_high"]
        assert row["error_ratio_low"] < 1 < row["error_ratio_high"] < row["error_ratio_low"] + 0.025


def test_one_trial_has_no_interval_and_readings_have_no_true_value(sweep, out):
    done = sweep("--config", ROOT / "examples" / "logged.toml", "--trials", 1)
    (row,) = rows(out / "summary.csv")
    assert (done.code, row["variance_low"], row["squared_error"]) == (0, "", "")
    assert float(row["variance"]) > 0


def test_the_trials_for_a_fusion_centre_are_designs(sweep, cli, out):
    assert sweep("--vary", "antennas=1,3", "--nodes", 5, "--trials", 2).code == 0
    last = rows(out / "trials.csv")[-1]
    alone = cli("design", "--antennas", 3, "--nodes", 5, "--seed", 1, "--json").json()
    assert (float(last["variance"]), last["rounds"]) == (alone["variance"], "")


def test_an_option_is_left_out_only_where_it_does_not_apply(sweep, out):
    assert sweep("--vary", "constraint=energy,selection", "--active", 2, "--trials", 1).code == 0
    expected = [Scenario(), Scenario(constraint="selection", active=2)]
    found = [float(row["variance"]) for row in rows(out / "trials.csv")]
    assert found == [run(scenario).variance for scenario in expected]


@pytest.mark.parametrize(
    ("axis", "column", "expected"),
    [
        ("bits=default, 8", "bits", ["default", "8"]),
        ("--theta=-1,2", "theta", ["-1.0", "2.0"]),
        ("theta=1+2i,3", "theta", ["1+2j", "3"]),
        ('cut="0,1@5", "1,2@9"', "cut", ["0,1@5", "1,2@9"]),
        ("largest_component=true,False", "largest_component", ["true", "false"]),
        ("optimizer=none,Cyclic", "optimizer", ["none", "cyclic"]),
    ],
)
def test_values_and_their_labels(sweep, out, axis, column, expected):
    assert sweep(f"--vary={axis}", "--topology", "ring", "--nodes", 5, "--trials", 1).code == 0
    assert [row[column] for row in rows(out / "summary.csv")] == expected
    assert [str(row[column]) for row in wsn_mpi.load(out).summary] == expected


def test_failures_are_recorded_and_counted_and_can_be_retried(sweep, out, monkeypatch):
    def run_root(scenario, communicator, **_):
        if scenario.seed == 1:
            raise MemoryError("planted,\ntwice")
        return run(scenario)

    options = ("--vary", "radius=0.01,0.9", "--trials", 3, "--json")
    with monkeypatch.context() as patch:
        patch.setattr(trial, "run_root", run_root)
        patch.setattr(ensemble, "run_ensemble", lambda *_: 1 / 0)  # so each trial is run alone
        done = sweep(*options)
    assert (done.code, done.json()["failed"]) == (3, 4)
    assert "ran one by one, as their batch raised ZeroDivisionError" in done.stderr
    table = rows(out / "trials.csv")
    assert [row["status"][0] for row in table] == list("fffcfc")
    assert (table[4]["error"], "raise --radius" in table[0]["error"]) == (
        "MemoryError: planted, twice",
        True,
    )
    summary = rows(out / "summary.csv")
    assert [(row["failed"], row["converged"]) for row in summary] == [("3", "0"), ("1", "2")]
    assert float(summary[1]["variance"]) == pytest.approx(
        (float(table[3]["variance"]) + float(table[5]["variance"])) / 2
    )
    again = sweep(*options)
    assert (again.json()["failed"], "--retry" in again.stderr) == (4, True)
    assert sweep(*options, "--retry").json()["failed"] == 3
    assert [row["status"][0] for row in rows(out / "trials.csv")] == list("fffccc")


def test_an_invalid_combination_is_reported_at_once_and_the_others_run(sweep):
    done = sweep("--vary", "consensus=admm,tree", "--vary", "loss=0,0.2", "--trials", 2)
    assert "1 setting will fail, such as --consensus tree --loss 0.2" in done.stderr
    assert (done.code, "6 converged, 2 failed" in done.stdout) == (3, True)


def test_no_success_at_all_is_an_error(sweep):
    assert "every trial failed: all 100 draws" in sweep("--radius", 0.01, "--trials", 1).refusal()


def test_unconverged_trials_count_and_set_the_exit_code(sweep):
    done = sweep("--max-rounds", 5, "--trials", 2, "--json")
    assert (done.code, done.json()["summary"][0]["rounds"]) == (3, 5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--vary nodes", "give an option and its values, as in nodes=8,16,32"),
        ("--vary nodes=8 16", "write an axis with no spaces"),
        ("design", "sweep and design are both commands"),
        ("--vary node=8", "cannot vary 'node'; did you mean nodes?"),
        ("--vary out=a,b", "cannot vary 'out'"),
        ("--vary nodes=", "varied over no values"),
        ("--vary nodes=8,", "a value of nodes is ''"),
        ("--vary nodes=8,1", "a value of nodes is '1'; give a whole number from 2"),
        ("--vary tol=0.1,1e-1", "over 0.1 twice"),
        ("--vary nodes=4 --vary nodes=5", "varied twice"),
        ("--vary seed=1,2", "give their number with --trials"),
        ("--vary nodes=4,5 --nodes 6", "--nodes is both given and varied"),
        ("--vary consensus=chebyshev,metropolis --rho 1", "--rho does not apply"),
        ("--vary links=table.csv,absent.csv", "absent.csv does not exist"),
        ("--sensors table.csv", "table.csv"),
        ("--links /dev/null", "can be read only once"),
        ("--antennas 2 --vary loss=0.1,0.2", "--loss does not apply with --antennas"),
        ("--trials 0", "a whole number from 1"),
        ("--vary nodes=2,3,4,5,6,7,8,9,10,11,12 --trials 1e6", "past the limit"),
        ("--task 0/2", "as in 3/8"),
        ("--task 3/2", "as in 3/8"),
        ("--quick", "--quick does not apply to sweep"),
        ("--out table.csv/out", "table.csv is not a folder"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(sweep, write, tmp_path, options, cause):
    write("a,b\n")
    assert cause in sweep(*options.split()).refusal()
    assert [path.name for path in tmp_path.iterdir()] == ["table.csv"]


def test_the_commands_point_to_each_other(cli):
    assert "name a folder with --out" in cli("sweep").refusal()
    for command in ("run", "design"):
        assert "use `wsn-mpi sweep`" in cli(command, "--vary", "nodes=4,5").refusal()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ((*SMALL, "--link-noise", 2), "(--link-noise 1, where this has --link-noise 2)"),
        ((*SMALL, "--loss", 0.1), "(no --loss, where this has --loss 0.1)"),
        ((*SMALL, "--seed", 1), "--seed 0, where this has --seed 1"),
        (
            SMALL[2:],
            "--vary fusion=select,direct, where this has --vary fusion=select,direct)",
        ),
        ((*SMALL[2:], *SMALL[:2]), "other settings"),
        ((*SMALL, "--trials", 2), "with --trials 3, and fewer would drop some"),
    ],
)
def test_a_folder_with_other_settings_is_refused_and_left_alone(sweep, out, options, cause):
    sweep(*SMALL)
    before = contents(out)
    assert cause in sweep(*options).refusal()
    assert contents(out) == before


def test_force_replaces_another_sweep_but_resumes_the_same(sweep, out):
    sweep(*SMALL)
    (out / "journal" / "mine.jsonl").touch()
    before = contents(out)
    assert (sweep(*SMALL, "--force", "--tol", "1e-9").code, contents(out)) == (0, before)
    assert sweep("--nodes", 3, "--trials", 2, "--force").code == 0
    assert (len(journal_lines(out)), len(rows(out / "trials.csv"))) == (2, 2)
    assert (out / "journal" / "mine.jsonl").exists()


@pytest.mark.parametrize("name", ["trials.csv", "result.json", "sweep.json"])
def test_a_users_file_with_a_reserved_name_is_not_overwritten(sweep, write, out, name):
    write("mine", f"out/{name}")
    assert name in sweep(*SMALL).refusal()
    assert contents(out) == {out / name: b"mine"}


def test_more_trials_extend_a_sweep(sweep, cli, out, tmp_path):
    sweep(*SMALL)
    assert "12 of 20 trials saved" in sweep(*SMALL, "--trials", 5).stderr
    cli("sweep", *SMALL, "--trials", 5, "--out", "whole")
    assert timeless_trials(out) == timeless_trials(tmp_path / "whole")
    assert len(journal_lines(out)) == 20


def test_input_files_are_identified_by_their_content(sweep, write, out, tmp_path):
    write("a,b\nb,c\n", "here/one.csv"), write("a,b\n", "here/two.csv")
    assert sweep("--vary", "links=here/one.csv,here/two.csv", "--trials", 1).code == 0
    (tmp_path / "here").rename(tmp_path / "there")
    options = ("--vary", "links=there/one.csv,there/two.csv", "--trials", 2)
    assert sweep(*options).code == 0
    found = [(row["links"], row["nodes_used"]) for row in rows(out / "trials.csv")]
    assert found == [("one.csv", "3")] * 2 + [("two.csv", "2")] * 2
    assert sweep("--config", out / "sweep.json").code == 0  # the manifest has the new paths
    write("a,c\n", "there/two.csv")
    assert "two.csv, whose content was different" in sweep(*options).refusal()


def test_a_changed_file_is_named(sweep, write):
    sweep("--links", write("a,b\n"), "--trials", 1)
    refusal = sweep("--links", write("a,b\nb,c\n"), "--trials", 1).refusal()
    assert "table.csv, whose content was different" in refusal


def test_tasks_share_the_trials_and_the_last_writes_the_tables(sweep, cli, out, tmp_path):
    for task, missing in (("2/3", 8), ("2/3", 8), ("3/3", 4), ("1/3", 0)):
        done = sweep(*SMALL, "--task", task, "--json")
        assert (done.code, done.json()["missing"]) == (0, missing)
        assert (out / "summary.csv").exists() == (not missing)
    cli("sweep", *SMALL, "--out", "whole")
    assert timeless_trials(out) == timeless_trials(tmp_path / "whole")
    assert len(journal_lines(out)) == 12


def test_a_journal_cut_at_any_byte_keeps_exactly_its_whole_records(sweep, out):
    sweep("--trials", 2, "--nodes", 3)
    (path,), expected = (out / "journal").iterdir(), wsn_mpi.load(out)
    whole = path.read_bytes()
    for length in range(len(whole)):
        path.write_bytes(whole[:length])
        found = wsn_mpi.Sweep(out, expected.manifest, Notes()).records
        assert found == expected.records[: whole[:length].count(b"}")]


@pytest.mark.parametrize(
    "junk",
    [
        b"\0" * 99,
        b"[]",
        b"\xff{",
        b'{"point": 0, "trial": 0, "status": "converged", "rounds": "x"}',
    ],
)
def test_damaged_and_duplicate_journal_lines_change_nothing(sweep, out, junk):
    sweep(*SMALL)
    (path,), expected = (out / "journal").iterdir(), timeless_trials(out)
    lines = path.read_bytes().splitlines()
    path.write_bytes(b"\n".join([junk, *lines[1:], *lines[5:]]))
    assert "passed over 1 torn record" in sweep(*SMALL).stderr
    assert timeless_trials(out) == expected


def test_a_full_disk_is_reported_and_loses_no_saved_trial(sweep, out, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    sweep(*SMALL, "--task", "1/2")
    with monkeypatch.context() as patch:
        patch.setattr(journal, "_SYNC_EVERY", -1)
        patch.setattr(journal, "os", SimpleNamespace(fsync=full))
        assert "No space left on device); make room" in sweep(*SMALL, "--quiet").refusal()
    assert (sweep(*SMALL).code, len(journal_lines(out))) == (0, 12)


def test_progress_shows_the_time_left(sweep, monkeypatch):
    monkeypatch.setattr(
        trial, "run_root", lambda scenario, *_, **__: time.sleep(0.05) or run(scenario)
    )
    monkeypatch.setattr(progress, "FIRST_WAIT", 0.01)
    assert re.search(r"s: \d+ of 12 trials done, about \d+ s left\n", sweep(*SMALL).stderr)


def test_a_sweep_can_be_read_from_a_config_or_its_manifest(sweep, cli, write, out, tmp_path):
    write("a,b\nb,c\n", "site/links.csv")
    text = 'trials = 2\n[vary]\nlinks = ["links.csv"]\nlink-noise = [1, 0.5]\ntheta = [[3, -4]]'
    config = write(text, "site/study.toml")
    assert sweep("--config", config).code == 0
    assert [(r["nodes_used"], r["link_noise"], r["theta"]) for r in rows(out / "trials.csv")] == [
        ("3", noise, "3-4j") for noise in ("1.0", "1.0", "0.5", "0.5")
    ]
    assert cli("sweep", "--config", "out/sweep.json", "--out", "again").code == 0
    assert timeless_trials(tmp_path / "again") == timeless_trials(out)
    flags = ("--link-noise", 3, "--vary", "topology=ring,path", "--json")
    assert cli("sweep", "--config", config, *flags, "--out", "b").json()["vary"] == [
        "theta",
        "topology",
    ]
    assert "only sweep varies settings" in cli("--config", config).stderr


def test_a_sweep_on_a_networkx_graph_runs_and_resumes(tmp_path):
    scenario = Scenario.from_graph(nx.path_graph("abc"), sensor_noise=3, fusion="direct")
    for _ in range(2):
        found = wsn_mpi.sweep(scenario, {"epochs": np.arange(1, 3)}, 2, tmp_path)
    assert [row["variance"] for row in found.summary] == pytest.approx([1, 1])
    assert (wsn_mpi.load(tmp_path).trials, len(journal_lines(tmp_path))) == (found.trials, 4)
    with pytest.raises(InputError, match="other settings"):
        wsn_mpi.sweep(Scenario(sensor_noise=3, fusion="direct"), {"epochs": [1, 2]}, 2, tmp_path)


@pytest.mark.parametrize(
    "folder", sorted((ROOT / "tests" / "stored").glob("sweep-*")), ids=lambda p: p.name
)
def test_a_released_sweep_opens_and_resumes(sweep, cli, folder, out, tmp_path):
    """The stored sweep lacks a third of its trials, and its last record is cut short."""
    shutil.copytree(folder, out)
    kept = wsn_mpi.load(out).trials
    assert len(kept) == sum(line.endswith("}") for line in journal_lines(out)) > 0
    assert sweep("--config", "out/sweep.json").code == 0
    assert all(row in wsn_mpi.load(out).trials for row in kept)
    cli("sweep", "--config", "out/sweep.json", "--out", "anew")
    old, new = ([row["estimate"] for row in wsn_mpi.load(f).trials] for f in (out, "anew"))
    assert old == pytest.approx(new, rel=1e-8)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"schema": 2}, "upgrade wsn_mpi"),
        ({"id": "../x"}, "has been edited"),
        ({"settings": {}}, "damaged"),
        ({"settings": {"vary": {}, "trials": 1, "novel": 1}}, "it sets novel"),
    ],
)
def test_a_damaged_manifest_is_refused(sweep, out, change, cause):
    sweep("--trials", 1)
    (out / "sweep.json").write_text(
        json.dumps(json.loads((out / "sweep.json").read_text()) | change)
    )
    assert cause in sweep("--trials", 1).refusal()


@pytest.mark.parametrize(
    "vary",
    [
        {"fusion": ["select", "direct"], "nodes": [4, 6]},  # as a tool that sorts keys leaves it
        {"nodes": [4, 5, 6], "fusion": ["select", "direct"]},
    ],
)
def test_an_edited_manifest_never_relabels_the_trials(sweep, out, vary):
    sweep(*SMALL)
    record = json.loads((out / "sweep.json").read_text())
    record["settings"]["vary"] = vary
    (out / "sweep.json").write_text(json.dumps(record))
    before = contents(out)
    assert "has been edited" in sweep("--config", out / "sweep.json").refusal()
    with pytest.raises(InputError, match="has been edited"):
        wsn_mpi.load(out)
    assert contents(out) == before
