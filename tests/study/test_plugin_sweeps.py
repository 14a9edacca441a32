"""Plug-ins in sweeps, and in stored files, which must never make their code run."""

import dataclasses
import json
import sys

import numpy as np
import pytest
from launching import ROOT, rows

import wsn_mpi
from wsn_mpi import InputError, Scenario
from wsn_mpi.consensus.tuning import CONSENSUS_METHODS
from wsn_mpi.study.axes import parse_axes
from wsn_mpi.study.point_table import MEASURES
from wsn_mpi.study.trial import Trial

SOURCE = (ROOT / "examples" / "heavy_ball.py").read_text() + (
    "\ndef equal(H, sensor_variance, link_variance, spec, size=1):\n"
    "    return [size] * H.shape[1]\n"
    "open(__file__ + '.ran', 'w').close()\n"
)
SWEEP = (
    "sweep --nodes 4 --topology path --vary consensus=tree,mine.py:HeavyBall "
    "--vary momentum=0,0.3 --trials 2"
)


@pytest.fixture
def plugin(write):
    return write(SOURCE, "mine.py")


def has_run(plugin):
    """Whether the plug-in's file was executed since the last call."""
    mark = plugin.with_suffix(".py.ran")
    found = mark.exists()
    mark.unlink(missing_ok=True)
    return found


def test_a_sweep_gives_each_plug_in_its_own_keywords(cli, plugin, tmp_path):
    line = f"{SWEEP} --optimizer mine.py:equal --param size=0.5 --out study"
    assert cli(*line.split()).code == 0
    table = rows(tmp_path / "study" / "trials.csv")
    assert {row["energy_spent"] for row in table} == {"1.0"}
    for row in table[4:]:
        assert (row["consensus"], row["error_bound"]) == ("mine.py:HeavyBall", "")
        alone = Scenario(
            nodes=4,
            topology="path",
            seed=row["seed"],
            consensus=row["consensus"],
            optimizer="mine.py:equal",
            param={"momentum": row["momentum"], "size": 0.5},
        )
        assert wsn_mpi.run(alone).rounds == int(row["rounds"])
    assert table[4]["rounds"] != table[6]["rounds"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--vary momentun=1,2", "did you mean momentum?"),
        ("--vary nodez=4,5", "cannot vary 'nodez'; did you mean nodes?"),
        ("--param size=1", "size is no keyword of mine.py:HeavyBall; give momentum or step"),
    ],
)
def test_a_keyword_that_no_plug_in_takes_is_refused(cli, plugin, options, words):
    line = f"sweep --consensus mine.py:HeavyBall {options} --out study"
    assert words in cli(*line.split()).refusal()


def test_a_keyword_never_takes_the_name_of_a_column_or_an_option():
    columns = [name for name in Trial._fields if not name.endswith("curve")]
    names = [*columns, *(f"{name}_low" for name in MEASURES), "converged", "rho"]
    for name in names:
        assert parse_axes({f"param.{name}": [1]}) == {f"param.{name}": (1,)}


@pytest.mark.parametrize("option", ["--consensus mine.py:HeavyBall", "--optimizer mine.py:equal"])
def test_a_stored_run_opens_without_its_plug_in_and_never_loads_it(cli, plugin, tmp_path, option):
    assert cli("--nodes", 4, *option.split(), "--out", "saved").code == 0
    assert has_run(plugin)
    loaded = wsn_mpi.load("saved")
    assert "named only in a file" in cli("--config", "saved/result.json").refusal()
    for scenario in (loaded.scenario, dataclasses.replace(loaded.scenario, seed=1)):
        with pytest.raises(InputError, match="named only in a file"):
            wsn_mpi.run(scenario)
    with pytest.raises(InputError, match="named only in a file"):
        wsn_mpi.sweep(loaded.scenario, {"nodes": [4]}, 1, "study")
    assert not has_run(plugin)
    again = cli("--config", "saved/result.json", *option.split(), "--json").json()
    assert again["estimate"] == loaded.to_dict()["estimate"]
    plugin.unlink()
    assert wsn_mpi.load("saved").rounds == loaded.rounds


@pytest.mark.parametrize(
    "text",
    [
        'consensus = "mine.py:HeavyBall"',
        'Optimizer = "mine:equal"',
        'vary = "consensus=tree,mine.py:HeavyBall"',
        '[vary]\noptimizer = ["mine.py:equal"]',
    ],
)
def test_a_config_alone_loads_no_code(cli, plugin, write, monkeypatch, text):
    monkeypatch.syspath_prepend(plugin.parent)
    done = cli("sweep", "--config", write(text, "study.toml"), "--out", "study")
    assert "named only in a file" in done.refusal()
    assert not has_run(plugin)


def test_flags_beside_a_config_replace_its_plug_in_or_one_keyword(cli, plugin, write):
    config = write('consensus = "mine.py:HeavyBall"\n[param]\nmomentum = 0.1\nsize = 1', "a.toml")
    assert cli("--config", config, "--consensus", "tree").code == 0
    flags = "--consensus mine.py:HeavyBall --optimizer mine.py:equal --param size=0.5 --out saved"
    assert cli("--config", config, "--nodes", 4, *flags.split()).code == 0
    assert wsn_mpi.load("saved").scenario.param == ("momentum=0.1", "size=0.5")


@pytest.mark.slow
def test_folders_get_their_reports_when_the_plug_in_is_gone(cli, plugin):
    assert cli(*SWEEP.split(), "--out", "study").code == 0
    lossy = cli("--consensus", "mine.py:HeavyBall", "--loss", 0.3, "--nodes", 5, "--out", "lossy")
    wild = cli("--consensus", "mine.py:HeavyBall", "--param", "momentum=1e200", "--out", "wild")
    assert (lossy.code, wild.code) == (3, 3)
    plugin.unlink()
    for folder, words in {"study": "Error by bytes", "lossy": "wrong", "wild": "diverged"}.items():
        assert words in wsn_mpi.report(folder).read_text()


def test_a_sweep_resumes_only_with_the_same_code(cli, plugin, write):
    assert cli(*SWEEP.split(), "--task", "1/2", "--out", "study").code == 0
    assert has_run(plugin)
    assert wsn_mpi.load("study").missing == 4
    assert not has_run(plugin)
    write(SOURCE, "moved/mine.py")
    plugin.write_text(SOURCE.replace("= node, value, 0", "= node, value, 1"))
    assert "content was different" in cli(*SWEEP.split(), "--out", "study").refusal()
    done = cli(*SWEEP.replace("mine.py", "moved/mine.py").split(), "--out", "study", "--json")
    assert (done.json()["converged"], done.json()["vary"]) == (8, ["consensus", "momentum"])


@pytest.mark.parametrize("edit", [("1 * S", "1 / S"), ("range(2)", "range(1, 3)")])
def test_so_does_one_whose_plug_in_has_no_file(tmp_path, edit):
    def sweep(text, trials):
        exec(text, names := {"__name__": "__main__"})
        return wsn_mpi.sweep({"nodes": 4}, {"optimizer": [names["mine"]]}, trials, tmp_path)

    text = (
        "S = {'a': range(2)}\ndef gain(): return 1 * S['a'][1]\nmine = lambda *given: [gain()] * 4"
    )
    sweep(text, 1)
    assert [row["optimizer"] for row in sweep(f"# more\n{text}", 2).trials] == ["<lambda>"] * 2
    with pytest.raises(InputError, match="content was different"):
        sweep(text.replace(*edit), 2)


@pytest.mark.parametrize("helper", ["helper", "parts/helper"])
@pytest.mark.parametrize("imported", [None, "old", "new"])
def test_each_plug_in_imports_the_files_of_its_own_folder(
    cli, write, monkeypatch, tmp_path, helper, imported
):
    module = helper.replace("/", ".")
    monkeypatch.setattr(sys, "path", [*sys.path])
    for name in ("helper", "parts", "parts.helper"):
        sys.modules.pop(name, None)
    for folder, size in {"old": 1, "new": 0.5}.items():
        (tmp_path / folder).mkdir()
        write(f"SIZE = {size}", f"{folder}/{helper}.py")
        write(f"from {module} import SIZE\nequal = lambda *given: [SIZE] * 4", f"{folder}/mine.py")
    if imported:  # by the calling program
        monkeypatch.syspath_prepend(tmp_path / imported)
        __import__(module)
    line = "sweep --nodes 4 --vary optimizer=old/mine.py:equal,new/mine.py:equal --trials 1 --out s"
    summary = cli(*line.split(), "--json").json()["summary"]
    assert [row["energy_spent"] for row in summary] == [4, 1]
    write("SIZE = 0.125", f"new/{helper}.py")
    assert "new/mine.py:equal, whose content was different" in cli(*line.split()).refusal()


def test_an_exception_in_a_plug_in_ends_the_sweep(tmp_path):
    with pytest.raises(ZeroDivisionError):
        wsn_mpi.sweep({"optimizer": lambda *problem: 1 / 0}, {"nodes": [4]}, 2, tmp_path)


def test_an_entry_point_is_known_by_its_name(cli, plugin, write, monkeypatch, tmp_path):
    write("Name: mine\nVersion: 1\n", "mine-1.dist-info/METADATA")
    write("[wsn_mpi.consensus]\nheavy = mine:HeavyBall\n", "mine-1.dist-info/entry_points.txt")
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        config = write('consensus = "heavy"\nnodes = 4', "a.toml")
        assert cli("--config", config, "--out", "saved").code == 0
        assert "tree, heavy;" in cli("--consensus", "heavvy").refusal()
    del sys.modules["mine"]
    assert wsn_mpi.load("saved").scenario.consensus == "heavy"


def test_results_of_a_method_that_was_added_to_the_table_open_without_it(monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setitem(CONSENSUS_METHODS, "lazy", CONSENSUS_METHODS["admm"])
        wsn_mpi.run(Scenario(consensus="lazy", rho=1, nodes=4)).save(tmp_path / "run")
        wsn_mpi.sweep({"nodes": 4}, {"consensus": ["lazy"]}, 1, tmp_path / "study")
    stored = json.loads((tmp_path / "run" / "result.json").read_text())
    assert wsn_mpi.load(tmp_path / "run").error_bound == stored["error_bound"]
    assert wsn_mpi.load(tmp_path / "study").summary[0]["converged"] == 1


def test_an_array_reaches_a_plug_in_as_an_array_and_a_list_as_a_list(tmp_path):
    def mine(H, sensor_variance, link_variance, spec, gains):
        given.append(gains)
        return gains

    given, gains = [], np.array([0.5, 1, 1 / 3])
    scenario = Scenario(nodes=3, optimizer=mine, param={"gains": gains})
    assert wsn_mpi.run(Scenario(**scenario.to_dict())).gains.tolist() == gains.tolist()
    assert isinstance(given.pop(), np.ndarray)
    study = wsn_mpi.sweep(
        {"nodes": 3, "optimizer": mine}, {"gains": [gains, [1, 1, 1]]}, 1, tmp_path
    )
    assert (study.failed, {type(each) for each in given}) == (0, {np.ndarray, list})


def test_a_grouped_warning_is_true_of_all_its_trials(tmp_path):
    plugin = f"{ROOT / 'examples' / 'heavy_ball.py'}:HeavyBall"
    settings = {"consensus": plugin, "param": "momentum=0.4", "max_rounds": 60, "link_noise": 0.01}
    study = wsn_mpi.sweep(settings, {"loss": [None, 0.3]}, 4, tmp_path)
    slow, lossy = ([r.max_deviation for r in each] for each in study.by_point)
    assert max(slow) < 1e-3 < min(lossy)
    far = next(text for text in study.warnings if "--loss" in text)
    assert far.startswith("4 of 8 trials")
    assert f"a node is {min(lossy):.2g} to {max(lossy):.2g} from the ML estimate" in far
