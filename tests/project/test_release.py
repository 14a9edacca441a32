"""What was released keeps working. Each release is installed from git, and run beside this code."""

import json
import os
import re
import shutil
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pytest
from killing import ROUND, kill, planted
from launching import ROOT, lacking, launch, save_files, succeed
from release.compare import assert_same, differences, files, output
from release.lines import ADDED

import wsn_mpi

RELEASES = {
    "0.3.0": "92a51bb",
    "0.4.0": "7907e18",
    "0.5.0": "2553568",
    "0.6.0": "0365080",
    "0.7.0": "50cff49",
}
FIRST, *_, LAST = RELEASES
SUPPORT = ROOT / "tests" / "support" / "release"
QUICK = {(FIRST, FIRST), ("0.7.0", "0.7.0")}

each_line = pytest.mark.parametrize(
    ("version", "since"),
    [
        pytest.param(version, since, marks=[] if (version, since) in QUICK else pytest.mark.slow)
        for since in ADDED
        for version in dict.fromkeys([since, LAST])
    ],
)
first_and_last = pytest.mark.parametrize("version", [FIRST, LAST])


@dataclass(frozen=True)
class Install:
    """A wsn_mpi, and the folder of the release whose examples it is given."""

    package: Path
    source: Path

    def record(self, folder, lines, python=(sys.executable,), env=None):
        folder.mkdir(exist_ok=True)
        listed = folder.with_suffix(".json")
        places = {"examples": self.source / "examples", "inputs": SUPPORT / "inputs"}
        filled = {line.format(**places): line for line in lines}
        listed.write_text(json.dumps(list(filled)))
        # On several threads of an old OpenBLAS, a field may crash 0.7.0 with a singular matrix.
        env = {"OPENBLAS_NUM_THREADS": "1"} | dict(env or {})
        env["PYTHONPATH"] = f"{self.package}{os.pathsep}{env.get('PYTHONPATH', SUPPORT)}"
        script = (*python, SUPPORT / "record.py", listed)
        found = succeed(*script, env=env, cwd=folder, limit=300).json()
        assert Path(found.pop("file")).is_relative_to(self.package)
        commands = {filled[line]: output(done) for line, done in found["commands"].items()}
        return found | {"commands": commands, "files": files(folder)}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A function that installs a release, once."""

    @cache
    def install(version):
        commit, folder = RELEASES[version], tmp_path_factory.mktemp("release")
        if launch("git", "archive", "-o", folder / "it.tar", commit, cwd=ROOT).code:
            lacking(f"this checkout's history lacks {commit}; run git fetch --unshallow")
        (folder / "source").mkdir()
        succeed("tar", "-xf", folder / "it.tar", "-C", folder / "source")
        offline = ("--no-deps", "--no-index", "--no-build-isolation", "--no-compile")
        pip = (sys.executable, "-m", "pip", "install", *offline)
        succeed(*pip, "--target", folder / "installed", folder / "source")
        return Install(folder / "installed", folder / "source")

    return install


@pytest.fixture(scope="module")
def recorded(installed):
    """A function that runs the lines of `since` on a release, once. Gives a record and a folder."""

    @cache
    def record(version, since):
        folder = installed(version).source.parent / f"lines-{since.replace('.', '-')}"
        found = installed(version).record(folder, ADDED[since].all())
        failed = [line for line, done in found["commands"].items() if done["code"]]
        assert len(failed) == ADDED[since].failing, failed
        return found, folder

    return record


@pytest.fixture
def release(installed, version):
    return installed(version)


@pytest.fixture
def today(release):
    return Install(Path(wsn_mpi.__file__).parent.parent, release.source)


@pytest.fixture
def old(recorded, version, since):
    return recorded(version, since)[0]


@pytest.fixture
def stored(recorded, version, since, tmp_path):
    """A copy of all that the release saved."""
    return shutil.copytree(recorded(version, since)[1], tmp_path / "stored")


def changed(today, folder, before, after):
    """Today's code, with one change."""
    package = shutil.copytree(today.package / "wsn_mpi", folder / "planted" / "wsn_mpi")
    (path,) = (path for path in package.rglob("*.py") if before in path.read_text("utf-8"))
    path.write_text(path.read_text("utf-8").replace(before, after), "utf-8")
    return Install(package.parent, today.source)


def holding(old, file):
    """The folders in which the release saved a file of this name."""
    return [Path(path).parent.name for path in old["files"] if Path(path).name == file]


@each_line
def test_commands_and_the_interface_give_what_they_gave(old, today, since, tmp_path):
    assert_same(old, today.record(tmp_path / "work", ADDED[since].all()))


@pytest.mark.slow
@first_and_last
def test_so_does_reproduce(release, today, tmp_path):
    lines = ["reproduce --quick --trials 1 --out paper --json"]
    was, now = (it.record(tmp_path / name, lines) for name, it in (("a", release), ("b", today)))
    for record in (was, now):  # the first claim is about times
        record["commands"][lines[0]]["json"]["claims"][0]["holds"] = None
    assert "paper/figure2.csv" in was["files"]
    assert_same(was, now)


@pytest.mark.slow
@pytest.mark.parametrize("version", ["0.6.0", LAST])
def test_so_does_a_node(release, today, mpich, tmp_path):
    python = (*mpich.launcher(3), mpich.python)
    was = release.record(tmp_path / "a", ["python node"], python)
    assert_same(was, today.record(tmp_path / "b", ["python node"], python))


@pytest.mark.slow
@pytest.mark.parametrize("version", dict.fromkeys(["0.7.0", LAST]))
@pytest.mark.parametrize(
    "line", ["python survivors", "--nodes 12 --seed 1 --survive --json --out survivors"]
)
def test_so_do_the_survivors_of_rank_0(release, today, openmpi, tmp_path, line):
    flags = ("--with-ft", "ulfm", "--mca", "async_mpi_finalize", 1)
    python = (*openmpi.launcher(4), *flags, openmpi.python)
    released_round = "consensus.lossy_driver:LossyConsensus._round"
    was = release.record(tmp_path / "a", [line], python, planted(kill(0, released_round)))
    assert was["files"]["survivors/survivors.json"]["lost_ranks"] == [0]
    assert_same(was, today.record(tmp_path / "b", [line], python, planted(kill(0, ROUND))))


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize(
    ("since", "before", "after", "seen_in"),
    [
        (FIRST, "_Default(1),", "_Default(1.001),", ["json/variance", "/link_noise"]),
        ("0.7.0", "_LEFT_OUT = 0.1 ", "_LEFT_OUT = 0.2 ", ["json/field/names", "predictions.csv"]),
        ("0.7.0", "(3**0.5 / self.range)", "(1.75 / self.range)", ["json/field/kernel/range"]),
        (FIRST, '0.1, "network", "P"', '0.2, "network", "P"', ["Scenario/()/min_pdr"]),
        (FIRST, '"energy", "seconds",', '"seconds",', ["json/energy is gone"]),
    ],
    ids=["link noise", "basis of gp", "kernel of gp", "keyword", "key"],
)
def test_the_check_notices_a_planted_change(
    installed, recorded, tmp_path, since, before, after, seen_in
):
    today = Install(Path(wsn_mpi.__file__).parent.parent, installed(since).source)
    new = changed(today, tmp_path, before, after).record(tmp_path / "work", ADDED[since].all()[:1])
    old, _ = recorded(since, since)
    same = {kind: {name: old[kind][name] for name in new[kind]} for kind in ("commands", "files")}
    found = "\n".join(differences(old | same, new))
    assert [words for words in seen_in if words not in found] == []


@pytest.mark.parametrize(
    ("fewer", "more"),
    [
        ({"warnings": ["b"]}, {"warnings": ["a", "b, reworded"]}),
        ({"warnings": "b"}, {"warnings": "a | b, reworded"}),
        ({"warnings": ""}, {"warnings": "a"}),
        ({"warned": 0}, {"warned": 2}),
        ({"notes": []}, {"notes": ["a"]}),
        ({"model_check": {"passed": True}}, {"model_check": {"passed": True, "new": 1}}),
    ],
)
def test_keys_and_warnings_may_be_added_but_not_dropped(fewer, more):
    assert not [*differences(fewer, more)]
    assert [*differences(more, fewer)]


@each_line
def test_its_folders_open_whole(old, stored, since):
    assert {*holding(old, "result.json")} >= {*ADDED[since].runs, *ADDED[since].designs}
    for name in holding(old, "result.json"):
        loaded = wsn_mpi.load(stored / name)
        record = loaded.to_dict() | {
            "settings": json.loads(json.dumps(loaded.settings(), default=_pair))
        }
        was = old["files"][f"{name}/result.json"]
        assert_same(was, record | {"versions": was["versions"]})
        assert loaded.seconds == was["seconds"]
        assert {*was.get("warnings", ())} <= {*loaded.warnings}
        assert_same(old["files"][f"{name}/run.npz"], loaded.arrays())
    for name, options in ADDED[since].sweeps.items():
        was = old["commands"][f"sweep {options} --out {name} --json"]["json"]
        unsaved = {"notes": []}  # a sweep's notes are about one launch
        assert_same(was | unsaved, wsn_mpi.load(stored / name).to_dict())


def _pair(number):
    return [number.real, number.imag]


@pytest.mark.slow
@each_line
def test_its_folders_get_a_report(old, stored):
    for name in holding(old, "result.json") + holding(old, "sweep.json"):
        assert "<img" in wsn_mpi.report(stored / name).read_text(), name


@pytest.mark.slow
@pytest.mark.parametrize("version", ["0.3.0"])  # later ones save their warnings
def test_what_misleads_in_its_folders_is_told(release, tmp_path):
    offset = (
        "--fusion superposed --optimizer none --theta 1.7e9 --sensor-noise 1e-4 --link-noise 1e-4"
    )
    lines = [
        f"{offset} --out loose",
        f"sweep {offset} --epochs 2 --fading 0.9 --trials 1 --out drifting",
        "--nodes 4 --seed 3 --crash 3@20 --out off",
        "sweep --nodes 6 --crash 0@20 --link-noise 10 --max-rounds 500 --trials 10 --out crashes",
        "--nodes 8 --link-noise 10 --peak 1.6 --out weak",
    ]
    release.record(folder := tmp_path / "work", lines)
    for name, words in {
        "loose": "times the standard deviation",
        "drifting": "above a tenth",
        "off": "almost none of the information",
        "crashes": "switched off",
    }.items():
        assert words in " ".join(wsn_mpi.load(folder / name).warnings), name
    assert "4 of 8 sensors sending" in wsn_mpi.report(folder / "weak").read_text()


@each_line
def test_its_folders_run_again(old, today, stored, since, tmp_path):
    saved = ADDED[since].runs | ADDED[since].designs | ADDED[since].sweeps
    commands = dict.fromkeys(holding(old, "result.json"), "run")
    commands |= dict.fromkeys(ADDED[since].designs, "design")
    commands |= dict.fromkeys(holding(old, "trials.csv"), "sweep")
    lines = []
    for name, command in commands.items():
        record = stored / name / ("sweep.json" if command == "sweep" else "result.json")
        # A file never makes code run, so its plug-ins are named again.
        plugins = re.findall(r"--\w+ \S+\.py:\w+", saved.get(name, ""))
        lines.append(f"{command} --config {record} {' '.join(plugins)} --out {name}")
    was = {
        path: content
        for path, content in old["files"].items()
        if Path(path).parts[0] in commands and Path(path).suffix not in (".html", ".png")
    }
    assert_same(was, today.record(tmp_path / "again", lines)["files"])


@each_line
@pytest.mark.parametrize("has_new_settings", [False, True])
def test_its_half_done_sweeps_resume(old, today, stored, since, tmp_path, has_new_settings):
    sweeps = ADDED[since].sweeps
    if has_new_settings:
        last = "    # fmt: on\n\n    graph:"
        new = (
            '    plain: int = _setting(3, "model", "N", values.integer(0, 9), "")\n'
            '    switch: bool = _setting(False, "model", None, values.boolean, "")\n'
            '    unset: str | None = _setting(None, "model", "FILE", values.path, "")\n'
        )
        today = changed(today, tmp_path, last, new + last)
    saved = {path: path.read_bytes() for path in stored.glob("half-*/journal/*")}
    lines = [f"sweep {options} --out half-{name} --json" for name, options in sweeps.items()]
    new = today.record(stored, lines)
    for line, name in zip(lines, sweeps, strict=True):
        assert any("resuming" in note for note in new["commands"][line]["json"]["notes"])
        for file in ("sweep.json", "trials.csv", "summary.csv"):
            pair = old["files"][f"{name}/{file}"], new["files"][f"half-{name}/{file}"]
            assert_same(*pair)
    assert saved == {path: path.read_bytes() for path in saved}
    for name in sweeps:
        own = b"".join(text for path, text in saved.items() if path.parts[-3] == f"half-{name}")
        trials = new["files"][f"half-{name}/trials.csv"]["rows"]
        if any(row["squared_error"] != "" for row in trials):
            lacking_it = sum(row["node_squared_error"] == "" for row in trials)
            assert 0 < lacking_it == own.count(b"}\n") < len(trials)


def manual(release):
    return [release.source / "README.md", *sorted(release.source.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.slow
@first_and_last
def test_its_manuals_programs_run(release, mpich, tmp_path):
    # An exception's type is part of the interface, and its wording is not.
    doctest = (sys.executable, "-m", "doctest", "-o", "IGNORE_EXCEPTION_DETAIL")
    succeed(*doctest, *manual(release), cwd=tmp_path, limit=300)
    for page in manual(release):
        save_files(page, tmp_path)
    assert (tmp_path / "run.html").exists()  # which the last of them writes
    programs = [b for page in manual(release) for b in blocks(page, "python") if ">>>" not in b]
    assert programs
    for program in programs:
        done = mpich.mpirun(2, mpich.python, "-c", program, cwd=tmp_path)
        assert (done.code, done.stderr) == (0, ""), program


@pytest.mark.slow
@first_and_last
def test_its_manuals_commands_run(release, mpich, tmp_path):
    succeed(sys.executable, release.source / "examples" / "picture.py", cwd=tmp_path)
    env, count = {"PATH": f"{mpich.tools}{os.pathsep}{os.environ['PATH']}"}, 0
    for page in manual(release):
        folder = shutil.copytree(release.source / "examples", tmp_path / page.stem / "examples")
        save_files(page, folder.parent)
        text = "".join(blocks(page, "(?:sh|console)"))
        for line in re.findall(r"^(?:\$ )?((?:wsn-mpi|mpirun|printf|mkdir) .*)", text, re.M):
            done = succeed("bash", "-c", line, cwd=folder.parent, env=env, limit=300)
            assert done.stdout or line.startswith(("printf", "mkdir")), line
            count += 1
    assert count > 15
