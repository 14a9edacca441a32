"""What writing into a folder may replace: all of the earlier results, and never an input."""

import shutil

import pytest
from launching import rows

import wsn_mpi
from wsn_mpi import InputError, Scenario, run

POSITIONS = "node,x,y\na,0,0\nb,1,0\nc,0,1\n"
LOG = "time,a,b,c\n1,1.0,1.2,0.9\n2,2.1,1.9,2.0\n"
RUN = {"result.json", "nodes.csv", "estimates.csv", "run.npz"}
SWEEP = {"sweep.json", "trials.csv", "summary.csv", "journal"}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def names(folder):
    return {path.name for path in folder.iterdir()}


def assert_spared(cli, folder, *arguments):
    before = contents(folder)
    for force in ([], ["--force"]):
        message = cli(*arguments, *force).refusal()
        assert ("is an input" in message, "--force" in message) == (True, False), message
        assert contents(folder) == before


@pytest.mark.parametrize(
    ("command", "flag", "name", "text"),
    [
        ("run", "--positions", "nodes.csv", POSITIONS),
        ("run", "--readings", "outliers.csv", LOG),
        ("run", "--readings", "estimates.csv", LOG),
        ("run", "--predict", "predictions.csv", POSITIONS),
        ("run", "--config", "nodes.csv", "nodes = 4"),
        ("run", "--config", "result.json", "nodes = 4"),
        ("design", "--links", "nodes.csv", "a,b\nb,c\n"),
        ("design", "--channel", "estimates.csv", "1+1j,2\n0.5,1j\n"),
        ("sweep", "--readings", "summary.csv", LOG),
        ("sweep", "--positions", "trials.csv", POSITIONS),
        ("sweep", "--config", "sweep.json", "nodes = 4"),
    ],
)
def test_an_input_with_the_name_of_a_result_is_spared(
    cli, write, tmp_path, command, flag, name, text
):
    write(text, name)
    assert_spared(cli, tmp_path, command, flag, name, "--out", ".")


@pytest.mark.parametrize(
    "way",
    ["symbolic link", "hard link", "linked folder", "new folder", "pattern", "config", "axis"],
)
def test_by_any_path_or_link(cli, write, tmp_path, way):
    log, command, out = write(LOG, "data/estimates.csv"), ["--readings", "log.csv"], "data"
    if way == "symbolic link":
        (tmp_path / "log.csv").symlink_to(log)
    elif way == "hard link":
        (tmp_path / "log.csv").hardlink_to(log)
    elif way == "linked folder":
        (tmp_path / "here").symlink_to("data")
        command, out = ["--readings", log], "here"
    elif way == "new folder":
        command, out = ["--readings", log], "data/new/.."
    elif way == "pattern":
        command = ["--readings", "d*/*.csv"]
    elif way == "config":
        command = ["--config", write('readings = "estimates.csv"', "data/run.toml")]
    else:
        log.rename(tmp_path / "data" / "trials.csv")
        command = ["sweep", "--vary", f"readings={write(LOG)},data/trials.csv"]
    assert_spared(cli, tmp_path, *command, "--out", out)


def test_in_python_too_wherever_the_program_has_moved(write, tmp_path, monkeypatch):
    write(POSITIONS, "data/nodes.csv")
    monkeypatch.chdir(tmp_path / "data")
    result = run(Scenario(positions="nodes.csv", radius=2))
    result.save(tmp_path / "first")
    monkeypatch.chdir(tmp_path)
    for each in (result, wsn_mpi.load("first")):
        with pytest.raises(InputError, match=r"nodes\.csv is an input"):
            each.save("data", force=True)
    assert (tmp_path / "data" / "nodes.csv").read_text() == POSITIONS


def test_a_report_spares_the_results_that_it_reads(cli, tmp_path):
    cli("--out", "out")
    (tmp_path / "out" / "result.json").rename(tmp_path / "page.html")
    (tmp_path / "out" / "result.json").symlink_to(tmp_path / "page.html")
    assert_spared(cli, tmp_path, "report", "out", "--out", "page.html")


def test_only_a_folders_own_record_runs_again_into_it(cli, tmp_path):
    cli("--nodes", 4, "--out", "run")
    cli("sweep", "--nodes", 4, "--trials", 1, "--out", "sweep")
    assert cli("--config", "run/result.json", "--out", "run", "--force").code == 0
    assert cli("sweep", "--config", "sweep/sweep.json", "--trials", 2, "--out", "sweep").code == 0
    cli("design", "--nodes", 4, "--out", "gains")
    assert cli("design", "--config", "gains/result.json", "--out", "gains", "--force").code == 0
    before = contents(tmp_path)
    for words in (
        "sweep --config run/result.json --out run",
        "design --config run/result.json --out run",
        "--config sweep/sweep.json --out sweep",
    ):
        assert "is an input" in cli(*words.split(), "--force").refusal()
    assert contents(tmp_path) == before


@pytest.mark.parametrize("first", ["--robust", "sweep --trials 1"])
@pytest.mark.parametrize(
    ("second", "expected"),
    [("run", RUN), ("design", RUN - {"estimates.csv"}), ("sweep --trials 1 --seed 1", SWEEP)],
)
def test_force_leaves_nothing_of_the_earlier_results(cli, tmp_path, first, second, expected):
    cli(*first.split(), "--nodes", 4, "--out", "out")
    shutil.copy(wsn_mpi.report(tmp_path / "out"), tmp_path / "out" / "kept.html")
    assert cli(*second.split(), "--nodes", 5, "--out", "out", "--force").code == 0
    assert names(tmp_path / "out") == expected | {"kept.html"}


def test_force_leaves_the_users_files_that_only_have_such_names(cli, write, tmp_path):
    mine = [write(LOG, f"run/{name}") for name in ("summary.csv", "report.html", "journal")]
    mine.append(write(POSITIONS, "sweep/nodes.csv"))
    assert cli("--readings", mine[0], "--out", "run", "--force").code == 0
    sweep = "sweep", "--positions", mine[-1], "--radius", 2, "--trials", 1
    assert cli(*sweep, "--out", "sweep", "--force").code == 0
    assert [path.read_text() for path in mine] == [LOG] * 3 + [POSITIONS]


def test_a_long_table_comes_after_the_result_and_replaces_its_own(cli, tmp_path, monkeypatch):
    options = "--nodes", 2, "--fusion", "direct", "--epochs", 25_000, "--out", "out", "--force"
    assert cli(*options).code == 0
    estimates = wsn_mpi.load(tmp_path / "out").epoch_estimates
    assert [float(row["estimate"]) for row in rows(tmp_path / "out" / "estimates.csv")] == [
        *estimates.real
    ]

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("wsn_mpi.results.tables._times", interrupt)
    done = cli(*options, "--seed", 1, "--json")
    assert (done.code, names(tmp_path / "out")) == (130, RUN - {"estimates.csv"})
    assert "the result is saved in out without estimates.csv" in done.stderr
    assert wsn_mpi.load(tmp_path / "out").estimate == complex(*done.json()["estimate"])
