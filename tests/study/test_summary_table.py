"""A sweep's journal and tables: their columns, the outage, and what they say of themselves."""

import csv
import json
import math
import pickle
import shutil
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from launching import rows
from scipy import stats

import wsn_mpi
from wsn_mpi import InputError
from wsn_mpi.base.notes import Notes
from wsn_mpi.study import alike, journal, lines
from wsn_mpi.study.grid import Grid
from wsn_mpi.study.manifest import Manifest
from wsn_mpi.study.tables import table_of_means
from wsn_mpi.study.trial import Trial

PLUGIN = """
import numpy as np

def scaled(H, sensor_variance, link_variance, spec, outage=1, orthogonal=0, outage_rate=0):
    return np.ones(H.shape[1]) / (1 + outage**2 + orthogonal + outage_rate)
"""


@pytest.fixture
def planted(tmp_path):
    """Loads a sweep whose journal has these lists of trials as its files."""

    def load(*files, trials, vary=(), **settings):
        manifest = Manifest.of(Grid.of(settings, vary, trials), {})
        manifest.write(tmp_path, force=True)
        shutil.rmtree(tmp_path / "journal", ignore_errors=True)
        (tmp_path / "journal").mkdir()
        for number, records in enumerate(files):
            path = tmp_path / "journal" / f"{manifest.id}-{number}.jsonl"
            path.write_bytes(lines.lines_of(records))
        return wsn_mpi.load(tmp_path)

    return load


def ended(trial, point=0, status="converged", **fields):
    return Trial(point, trial, status, **{"warnings": "", "variance": 1.0} | fields)


def awkward_trials(count):
    random = np.random.default_rng(0)
    numbers = [None, 0.0, -0.0, 1e-5, 1e16, 1.5e22, 5e-324, 1.7e308, math.inf, math.nan, 0.1 + 0.2]
    texts = [None, "", "100%s", 'a "b", c', "=1", "two\nlines\\", "σ \U0001f600 \x01", "null"]

    def pick(kind):
        choices = {float: numbers, int: [None, 0, -3, 2**62 + 1], str: texts}[kind]
        return choices[random.integers(len(choices))]

    kinds = list(lines.TYPES.values())[3:]
    return [Trial(0, trial, "converged", *map(pick, kinds)) for trial in range(count)]


def stored(trial):
    fields = trial._asdict().items()
    return {n: v for n, v in fields if v is not None and (type(v) is not float or math.isfinite(v))}


@pytest.mark.parametrize("size", [1, 2, 200])
def test_a_line_is_the_json_of_its_trial_in_a_batch_of_any_size(size):
    trials = awkward_trials(200)
    found = b"".join(lines.lines_of(trials[at : at + size]) for at in range(0, 200, size))
    assert found.decode().splitlines() == [json.dumps(stored(each)) for each in trials]
    assert lines.lines_of([]) == b""


@pytest.mark.parametrize("kept", [0, 2**25])
def test_the_tables_have_every_value_from_shuffled_files(planted, monkeypatch, kept):
    for name, value in {"_MOST_BYTES_KEPT": kept, "_BYTES_AT_ONCE": 5000}.items():
        monkeypatch.setattr(journal, name, value)
    monkeypatch.setattr(journal, "_TRIALS_AT_ONCE", 7)
    trials = awkward_trials(60) + [ended(n, variance=n / 7, rounds=n) for n in range(60, 99)]
    found = planted(trials[::-3], trials[1::3], trials[::3], trials=99)
    expected = [Trial(**stored(each)) for each in trials]
    assert found.records == pickle.loads(pickle.dumps(found)).records == expected
    np.testing.assert_equal(
        found.column("variance", 0), np.array([each.variance for each in expected], float)
    )
    assert found.curves(0, "node_curve") == [t.node_curve for t in trials if t.node_curve]
    found.write_tables()
    with (found.folder / "trials.csv").open(newline="", encoding="utf-8") as stream:
        for row, trial in zip(csv.DictReader(stream), expected, strict=True):
            for name in row.keys() & Trial._fields:
                text = "" if (value := getattr(trial, name)) is None else str(value)
                assert row[name] == {"=1": "'=1"}.get(text, text)


@pytest.mark.parametrize("size", [1, 2**19])
def test_the_first_success_counts_or_else_the_latest_failure(planted, monkeypatch, size):
    monkeypatch.setattr(journal, "_BYTES_AT_ONCE", size)
    failures = [Trial(0, n, "failed", error=cause) for cause in ("old", "new") for n in (0, 1)]
    successes = [ended(0, rounds=1), ended(0, rounds=2), failures[0], ended(7), ended(0, point=1)]
    found = planted(failures + successes, [ended(0, rounds=3)], trials=3)
    assert found.records == [successes[0], failures[3]]
    assert (found.finished, found.causes) == (2, {"new": 1})
    assert [found.done(retry).tolist() for retry in (False, True)] == [[[1, 1, 0]], [[1, 0, 0]]]
    with pytest.raises(InputError, match="did you mean rounds"):
        found.column("round", 0)


def test_a_journal_takes_in_what_others_add_even_in_mid_line(planted, tmp_path):
    sweep = planted([ended(0)], trials=4)
    held = journal.Journal(tmp_path, sweep.manifest.id, sweep.grid, Notes())
    (path,), rest = tmp_path.glob("journal/*"), lines.lines_of([ended(1), ended(2, variance=7.0)])
    with held.appending() as append, path.open("ab", buffering=0) as other:
        append(lines.lines_of([ended(3, variance=3.0)]))
        other.write(rest[:-20])
        assert held.updated(sweep.grid).is_saved.tolist() == [[True, True, False, True]]
        other.write(rest[-20:])
    assert held.updated(sweep.grid).column("variance").tolist() == [[1, 1, 7, 3]]
    assert held.updated(replace(sweep.grid, trials=5)).is_saved.sum() == 4
    path.unlink()
    assert held.updated(sweep.grid).is_saved.sum() == 1


def test_a_small_sweep_outlives_its_folder_and_a_large_one_notices_an_edit(planted, monkeypatch):
    small = planted([ended(0), ended(1)], trials=2)
    monkeypatch.setattr(journal, "_MOST_BYTES_KEPT", 0)
    large = wsn_mpi.load(small.folder)
    planted([ended(1), ended(0)], trials=2)
    assert small.records == [ended(0), ended(1)]
    with pytest.raises(InputError, match="has been edited"):
        large.write_tables()


@pytest.mark.slow
def test_a_trial_takes_little_memory_with_its_warning_and_curve(planted, monkeypatch):
    monkeypatch.setattr(journal, "_MOST_BYTES_KEPT", 0)
    peaks = []
    for count in (21_000, 42_000):
        texts = (f"a node is {n / 3} off" + " and so on" * 20 for n in range(count))
        trials = [ended(n, warnings=text, curve=text) for n, text in enumerate(texts)]
        folder = planted(trials, trials=count).folder
        tracemalloc.start()
        (found := wsn_mpi.load(folder)).write_tables()
        assert f"is 0.0 to {(count - 1) / 3} off" in found.warnings[0]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 21_000 * 200


def test_many_texts_are_counted_as_few_are(monkeypatch):
    texts = [f"node 3 is {n % 7 - 2} off, of {(n * 37 % 50) / 4:g}" for n in range(200)]
    texts += [f"it is -{n}.5 or 2-{n % 2}" for n in range(9)]
    monkeypatch.setattr(alike, "_TEXTS_AT_ONCE", 4)
    assert alike.count_alike(texts) == {
        "for example, node 3 is -2 off, of 0 to 12.25": 200,
        "for example, it is -8.5 to -0.5 or 2-0": 9,
    }


def test_an_infinite_variance_is_an_outage_and_a_failure_is_left_out(planted):
    variances = [1.0, 2.0, 3.0, 4.0, math.inf]
    trials = [ended(n, variance=each) for n, each in enumerate(variances)]
    found = planted([*trials, Trial(0, 5, "failed", error="no")], trials=6, outage=3)
    assert [row["outage_rate"] for row in found.trials] == [0, 0, 0, 1, 1, None]
    np.testing.assert_equal(found.to_pandas()["outage_rate"].to_numpy(), [0, 0, 0, 1, 1, np.nan])
    (row,), interval = found.summary, stats.binomtest(2, 5).proportion_ci()
    assert [row[f"outage_rate{end}"] for end in ("", "_low", "_high")] == pytest.approx(
        [0.4, *interval]
    )
    assert (row["variance"], row["variance_median"], row["variance_p90"]) == (2.5, 3, None)
    assert "outage rates of 1 setting leave out trials that failed" in found.warnings[0]
    assert "infinite in 1 trial" in found.warnings[1]


def test_a_finished_sweep_takes_another_threshold_without_running(cli, write, tmp_path):
    line, out = ("sweep", "--nodes", 4, "--trials", 9, "--out", "out", "--json"), tmp_path / "out"
    assert cli(*line).json()["summary"][0]["outage_rate"] is None
    variances, saved = wsn_mpi.load(out).column("variance", 0), [*out.glob("journal/*")]
    for count, limit in ((6, np.sort(variances)[2]), (0, 1e9)):
        printed = cli(*line, "--config", write(f"outage = {limit}", "a.toml")).json()
        assert printed["summary"] == wsn_mpi.load(out).summary
        assert (printed["summary"][0]["outage_rate"], printed["notes"]) == (count / 9, [])
        found = [row["outage_rate"] for row in rows(out / "trials.csv")]
        assert found == [str(int(each > limit)) for each in variances]
    assert [*out.glob("journal/*")] == saved


def test_the_threshold_can_be_varied_and_is_idle_in_a_run(cli, tmp_path):
    found = wsn_mpi.sweep({"antennas": 2, "nodes": 3}, {"outage": [1e-9, 1e9, None]}, 2, tmp_path)
    assert ([row["outage_rate"] for row in found.summary], found.notes) == ([1, 0, None], [])
    for command in ("run", "design"):
        assert "--outage counts the trials of a sweep" in cli(command, "--outage", 1).stderr


def test_a_heavy_tail_is_printed_with_quantiles_and_no_interval(planted):
    spread = np.random.default_rng(0).exponential(size=50).tolist()
    light = [ended(n, variance=10 + each) for n, each in enumerate(spread)]
    heavy = [ended(n, point=1, variance=1 / each) for n, each in enumerate(spread)]
    assert "median variance" not in table_of_means(planted(light, trials=50))[0]
    found = planted(light + heavy, trials=50, vary={"nodes": [16, 2]})
    titles, *cells = table_of_means(found)
    assert [row[1].endswith("(heavy tail)") for row in cells] == [False, True]
    assert cells[1][titles.index("median variance")].startswith(f"{1 / np.median(spread):.3g} (")
    assert "1 setting has a heavy tail" in found.warnings[0]


@pytest.mark.parametrize(("own", "is_shown"), [(2.0001, False), (2.1, True)])
def test_the_nodes_error_is_shown_where_it_differs_in_the_same_trials(planted, own, is_shown):
    old = ended(0, estimate=1.0, squared_error=8.0)
    errors = {"squared_error": 2.0, "node_squared_error": own, "worst_node_squared_error": own}
    found = planted([old, ended(1, estimate=1.0, **errors)], trials=2)
    assert ("nodes' squared error" in table_of_means(found)[0]) == is_shown
    assert ("worst node" in found._repr_html_()) == is_shown
    assert (found.summary[0]["node_squared_error"], found.summary[0]["squared_error"]) == (own, 5)
    assert "worst_node_squared_error leave out 1 trial" in found.warnings[0]


def test_nodes_that_overflowed_leave_no_mean_of_the_others(planted):
    fine = ended(0, estimate=1.0, squared_error=1.0, node_squared_error=1.0)
    for wild in ({"status": "diverged"}, {"max_deviation": 1e160}):
        found = planted([fine, fine._replace(trial=1, node_squared_error=None, **wild)], trials=2)
        assert (found.summary[0]["node_squared_error"], found.warnings) == (None, [])


@pytest.mark.parametrize(
    ("options", "idle"),
    [
        ("--vary noise-floor-dbm=-90,-80 --vary link-noise=1,2", ["noise-floor-dbm"]),
        ("--fusion direct --vary nodes=4,5 --vary energy=1,2", ["energy"]),
        ("--vary consensus=admm,tree --vary rho=1,2", []),
        ("--vary radius=0.01,0.9", []),
    ],
)
def test_a_varied_option_that_changes_nothing_gets_a_note(cli, tmp_path, options, idle):
    done = cli("sweep", *options.split(), "--trials", 2, "--out", "out", "--json")
    for notes in (done.json()["notes"], done.stderr.split("note: "), wsn_mpi.load("out").notes):
        assert [note.split()[1] for note in notes if "changed nothing" in note] == idle


def test_a_later_option_gives_way_to_a_plug_ins_keyword(cli, write, tmp_path):
    plugin = ("--optimizer", f"{write(PLUGIN, 'mine.py')}:scaled", "--nodes", 3, "--trials", 1)
    axes = ("--vary", "outage=-1,0", "--vary", "orthogonal=0.5", "--vary", "outage_rate=0")
    assert cli("sweep", *plugin, *axes, "--outage", 1e9, "--out", "out").code == 0
    config = write("[vary]\noutage = [-1, 0]\northogonal = [0.5]\noutage_rate = [0]", "a.toml")
    for source in (config, "out/sweep.json"):
        printed = cli("sweep", *plugin, "--config", source, "--out", "out", "--json").json()
        assert printed["vary"] == ["outage", "orthogonal", "param.outage_rate"]
    table = wsn_mpi.load(tmp_path / "out").trials
    assert [row["outage"] for row in table] == [-1, 0]
    assert [row["energy_spent"] for row in table] == pytest.approx([3 / 2.5**2, 3 / 1.5**2])
    assert "a value of outage is '-1'" in cli("sweep", *axes[:2], "--out", "other").refusal()
    assert "both given and varied" in cli("sweep", "--vary", "outage=1", "--outage", 2).refusal()
