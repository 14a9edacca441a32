"""These tests run the command in one process, and check its output, options and errors."""

import re
import sys

import pytest
from launching import launch

import wsn_mpi
from wsn_mpi.cli.commands import ALL, COMMANDS, COMMON
from wsn_mpi.settings.option import flag

KEYS = {
    *("schema", "nodes", "edges", "ranks", "status", "rounds", "messages", "estimate"),
    *("error_bound", "central_estimate", "max_deviation", "variance", "variance_unit_gains"),
    *("variance_bound", "variance_floor", "seconds", "std", "diameter_bound", "tuning", "notes"),
    *("variance_assumed", "energy_radiated"),
    *("variance_lossless", "energy", "epochs", "hosts", "is_real", "time", "fading"),
    *("bytes", "messages_lost", "survivors", "parts", "warnings", "note_kinds", "warning_kinds"),
    *("field", "model_check", "track", "variance_offsets", "outliers", "lost_ranks", "lost_nodes"),
}


def without_times(finished):
    """Return the JSON report with its timings blanked, since they differ from run to run."""
    return finished.json() | {"seconds": None}


def test_json(cli):
    done = cli("--json")
    report = done.json()
    assert (done.code, done.stderr, set(report)) == (0, "", KEYS)
    assert (report["schema"], report["nodes"], report["ranks"]) == (1, 16, 1)
    assert list(report["seconds"]) == ["setup", "design", "consensus", "total"]
    assert abs(complex(*report["estimate"]) - 10) < 4 * report["std"]
    assert without_times(cli("run", "--json")) == without_times(done)


def test_the_summary_shows_the_reported_numbers(cli):
    options = ("--theta", "-3+4i", "--optimizer", "none")
    report, summary = cli("--json", *options).json(), cli(*options).stdout
    real, imag = report["estimate"]
    assert f"16 sensors, {report['edges']} links" in summary
    assert f"{real:.3f} + {imag:.3f}j ± {report['std']:.3f}  (true value -3+4j)" in summary
    for key in (
        "variance",
        "variance_unit_gains",
        "variance_bound",
        "variance_floor",
        "variance_lossless",
    ):
        assert f"{report[key]:#.4g}" in summary
    assert f"converged in {report['rounds']} rounds, {report['messages']:,} messages" in summary
    bound = float(re.search(r"every node is within (\S+)", summary)[1])
    assert report["error_bound"] <= bound <= 1.1 * report["error_bound"]
    excess = float(re.search(r"within (\S+)% of optimal", summary)[1]) / 100
    assert 0 <= excess - (report["variance"] / report["variance_bound"] - 1) < 0.01
    assert "cyclic design: optimal" in cli().stdout


@pytest.mark.parametrize(
    ("options", "note"),
    [
        (["--max-rounds", 1], "not proved by round 1; raise --max-rounds"),
        (["--max-rounds", 50, "--rho", 100], "leave --rho and --relax at auto"),
        (["--max-rounds", 500, "--tol", 1e-17], "level of rounding, so raise --tol"),
        (["--max-rounds", 500, "--tol", 0], "all 500 rounds ran"),
    ],
)
def test_not_converging_is_exit_code_3_with_results(cli, tmp_path, options, note):
    done = cli("--json", "--out", "out", *options)
    assert (done.code, done.json()["status"], done.json()["rounds"]) == (
        3,
        "max_rounds",
        options[1],
    )
    assert note in done.stderr
    assert (tmp_path / "out" / "result.json").exists()
    assert "NOT CONVERGED" in cli(*options).stdout


def test_notes_go_to_standard_error_unless_quiet(cli):
    assert "phases do not change the variance" in cli("--constraint", "phase").stderr
    quiet = cli("--constraint", "phase", "--quiet")
    assert (quiet.code, quiet.stdout, quiet.stderr) == (0, "", "")
    assert len(cli("--constraint", "phase", "--quiet", "--json").json()["notes"]) == 1


def test_an_optimiser_that_runs_out_of_iterations_is_reported(cli):
    done = cli("--optimizer", "power", "--nodes", 4, "--link-noise", 1e-5)
    assert "was still improving" in done.stderr
    assert "% of optimal" in done.stdout


def test_version_and_help(cli):
    assert cli("--version").stdout == f"wsn-mpi {wsn_mpi.__version__}\n"
    assert cli("-h").stdout == cli("--help").stdout
    assert cli("--help", "--help-all").stdout == cli("--help-all").stdout
    for words in (["--help"], ["--help-all"], ["run", "--help"]):
        assert "examples:" in cli(*words).stdout


def listed(text):
    """The flags that have an entry in a help, and not those that it only mentions."""
    return set(re.findall(r"^  (?:-h, )?(--[a-z-]+)", text, re.M))


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_the_whole_help_lists_every_option_of_its_command(cli, command):
    names = COMMANDS[command].options | {"help", "help_all"} if command else ALL
    text = cli(*command.split(), "--help-all").stdout
    assert listed(text) == set(map(flag, names))
    assert "more options" not in text


@pytest.mark.parametrize("command", ["", *COMMON])
def test_the_short_help_lists_the_common_options_and_counts_the_rest(cli, command):
    short, whole = (cli(*command.split(), word).stdout for word in ("--help", "--help-all"))
    common = set(map(flag, COMMON[command or "run"]))
    assert listed(short) - {"--help", "--help-all", "--version"} == common
    assert len(common) <= 22
    hidden, words = re.search(r"For (\d+) more options, see wsn-mpi (.*)\.\n\Z", short).groups()
    assert int(hidden) == len(listed(whole) - listed(short))
    assert cli(*words.split()).stdout == whole


@pytest.mark.parametrize("command", [name for name in COMMANDS if name not in COMMON])
def test_a_command_with_few_options_hides_none(cli, command):
    assert cli(command, "--help").stdout == cli(command, "--help-all").stdout


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--sensor-noise -1", "--sensor-noise is '-1'; give a positive variance"),
        ("--sensor-noise 0", "--sensor-noise is '0'"),
        ("--sensor-noise nan", "--sensor-noise is 'nan'"),
        ("--link-noise inf", "--link-noise is 'inf'"),
        ("--link-noise -1e-3", "--link-noise is '-1e-3'"),
        ("--link-noise -inf", "--link-noise is '-inf'"),
        ("--theta nan", "--theta is 'nan'"),
        ("--theta 1e308+1e308j", "--theta is"),
        ("--nodes 1", "a whole number from 2"),
        ("--nodes 2.5", "a whole number from 2"),
        ("--seed -1", "a whole number from 0"),
        ("--relax 2", "give auto or a number above 0 and below 2"),
        ("--rho 0", "give auto or a positive number"),
        ("--tol -1", "a tolerance of 0 or more"),
        ("--topology rign", "give one of: geometric, ring"),
        ("--topolgy ring", "unknown option --topolgy; did you mean --topology?"),
        ("--top ring", "unknown option --top"),
        ("--hel", "unknown option --hel; did you mean --help?"),
        ("--zzz", "unknown option --zzz; see --help-all"),
        ("-n 4", "an option of mpirun"),
        ("walk", "unknown command or stray word 'walk'"),
        ("--nodes", "expected one argument"),
        ("--links absent.csv", "absent.csv does not exist"),
        ("--sensors absent.csv", "absent.csv does not exist"),
        ("--config absent.toml", "absent.toml does not exist"),
        ("--links .", "cannot be read (Is a directory)"),
        ("--links table.csv --topology ring", "--topology and --links each give the network"),
        ("--links table.csv --nodes 5", "--nodes is 5, but table.csv has 2 nodes"),
        ("--topology ring --radius 1", "--radius applies to --topology geometric only"),
        ("--topology complete --nodes 1000000", "the limit is 20,000,000"),
        ("--optimizer power --nodes 600", "at most 500 sensors or receivers, not 600; use cyclic"),
        ("--out table.csv/results", "table.csv is not a folder"),
    ],
)
def test_bad_input_prints_one_line_and_writes_no_files(cli, write, tmp_path, options, cause):
    write("a,b\n")
    assert cause in cli("--out", "out", *options.split()).refusal()
    assert [path.name for path in tmp_path.iterdir()] == ["table.csv"]


def test_config_keys_are_the_options_and_flags_win(cli, write):
    config = write(
        'nodes = 9\ntopology = "ring"\nlink-noise = 2\nsensor_noise = 0.5\ntheta = [1, -2]\n'
        "seed = 1\njson = true\n".encode("utf-8-sig"),
        "run.toml",
    )
    flags = "--nodes 9 --topology ring --link-noise 2 --sensor-noise 0.5 --theta 1-2j --json"
    assert without_times(cli("--seed", 5, "--config", config)) == without_times(
        cli("--seed", 5, *flags.split())
    )
    assert cli("--config", config, "--links", write("a,b\n")).json()["nodes"] == 2


def test_paths_in_a_config_start_at_its_folder(cli, write):
    write("a,b\nb,c\n", "site/links.csv")
    config = write('links = "links.csv"\n', "site/run.toml")
    assert cli("--config", config, "--json").json()["nodes"] == 3
    assert cli("--config", config, "--json", "--topology", "ring").json()["nodes"] == 16


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("node = 4", "unknown key 'node'; did you mean nodes?"),
        ('config = "other.toml"', "unknown key 'config'"),
        ("[network]\nnodes = 4", "remove the [section] line"),
        ("link-noise = 1\nlink_noise = 2", "sets link_noise twice"),
        ("link-noise = -1.0", "run.toml: link-noise is -1.0; give a positive variance"),
        ("link-noise = nan", "link-noise is nan"),
        ("seed = true", "seed is True"),
        ('force = "no"', "give true or false"),
        ("links = 3", "give a path"),
        ("topology = ring", "not valid TOML"),
        ('{"nodes": 4}', "holds no settings of a run"),
        ('{"schema": 2, "settings": {}}', "upgrade wsn_mpi"),
        ('{"schema": 1, "settings": {"graph": 3}}', "the graph cannot be read"),
    ],
)
def test_bad_configs(cli, write, content, cause):
    assert cause in cli("--config", write(content, "run.toml")).refusal()


def test_a_terminal_without_unicode():
    done = launch(sys.executable, "-m", "wsn_mpi", env={"PYTHONIOENCODING": "ascii"})
    assert done.code == 0
    assert "j +/- " in done.stdout


def test_results_are_saved_despite_a_broken_pipe(tmp_path):
    done = launch("sh", "-c", '"$0" -m wsn_mpi --out out | true', sys.executable, cwd=tmp_path)
    assert done.stderr == ""
    assert (tmp_path / "out" / "result.json").exists()


def test_a_commands_help_has_only_its_own_options(cli):
    text = cli("report", "--help").stdout
    assert ("--figure" in text, "--nodes" in text) == (True, False)


def test_the_summary_says_when_the_variances_are_for_fewer_readings(cli, write):
    readings = write("time,a,b,c\n1,5,6,7\n2,5,,\n")
    options = ("--readings", readings, "--sensor-noise", 1, "--optimizer", "none")
    assert "for that epoch's 1 reading;" in cli(*options).stdout
    assert "for the nodes left" in cli("--crash", "5@3").stdout
    assert "these are for" not in cli("--epochs", 3, "--loss", 0.1).stdout
