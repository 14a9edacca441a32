"""What was released keeps working. Each release is installed from git, and run beside this code."""

import json
import os
import re
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from launching import ROOT, lacking, launch, save_files, succeed
from release.compare import assert_same, differences, files, output

import wsn_mpi

RELEASES = {"0.3.0": "92a51bb", "0.4.0": "7907e18", "0.5.0": "2553568", "0.6.0": "0365080"}
FIRST, *LATER = RELEASES

RUNS = {
    "plain": "",
    "logged": "--config {examples}/logged.toml",
    "radio": "--config {examples}/radio.toml",
    "paper": "--nodes 6 --optimizer power --rho 1 --relax 1 --theta 3-4j",
    "lossless": "--fusion lossless --channel-model path-loss --peak 1.2 --consensus chebyshev",
    "superposed": "--nodes 6 --fusion superposed --constraint phase --epochs 3",
    "direct": "--fusion direct --topology ring --nodes 5 --consensus push-sum --loss 0.2",
    "fading": "--nodes 6 --fading 0.9 --epochs 4 --target-variance 0.4 --bits 8",
    "crash": "--loss 0.2 --crash 5@20 --constraint selection --active 9",
    "split": "--topology path --nodes 6 --cut 2,3@5 --fusion direct",
    "short": "--nodes 8 --tol 0 --max-rounds 12",
}
DESIGNS = {
    "centre": "--antennas 3 --nodes 8 --constraint quantized",
    "matrix": "--channel {examples}/channel.csv --target-variance 0.3",
    "network": "--topology star --nodes 7 --optimizer waterfill",
}
SWEEPS = {
    "study": "--vary nodes=4,6 --vary fusion=select,direct --trials 12",
    "tolerance": "--nodes 5 --tol 1e-9 --vary link-noise=0.5,2 --trials 3",
    "centres": "--antennas 2 --vary constraint=energy,phase --nodes 5 --trials 2",
}
SAVED = {"run": RUNS, "design": DESIGNS, "sweep": SWEEPS}
OTHER_LINES = [
    *("run", "design", "sweep --trials 2 --out text", "--help", "sweep --help", "doctor --json"),
    *("report plain", "report direct --figure variance", "--nodes 1", "sweep --trials 2"),
    *(f"sweep {options} --task 1/2 --out half-{name} --json" for name, options in SWEEPS.items()),
]
LINES = [
    f"{command} {options} --out {name} --json"
    for command, named in SAVED.items()
    for name, options in named.items()
] + OTHER_LINES


@dataclass(frozen=True)
class Install:
    """A wsn_mpi, and the folder of the release whose examples it is given."""

    package: Path
    source: Path

    def record(self, folder, lines):
        folder.mkdir(exist_ok=True)
        listed = folder.with_suffix(".json")
        filled = {line.format(examples=self.source / "examples"): line for line in lines}
        listed.write_text(json.dumps(list(filled)))
        script = (sys.executable, ROOT / "tests" / "support" / "release" / "record.py", listed)
        found = succeed(*script, env={"PYTHONPATH": self.package}, cwd=folder, limit=300).json()
        assert Path(found.pop("file")).is_relative_to(self.package)
        commands = {filled[line]: output(done) for line, done in found["commands"].items()}
        return found | {"commands": commands, "files": files(folder)}


@pytest.fixture(
    scope="module", params=[FIRST, *(pytest.param(it, marks=pytest.mark.slow) for it in LATER)]
)
def release(request, tmp_path_factory):
    commit, folder = RELEASES[request.param], tmp_path_factory.mktemp("release")
    if launch("git", "archive", "-o", folder / "it.tar", commit, cwd=ROOT).code:
        lacking(f"this checkout's history lacks the release {commit}; run git fetch --unshallow")
    (folder / "source").mkdir()
    succeed("tar", "-xf", folder / "it.tar", "-C", folder / "source")
    offline = ("--no-deps", "--no-index", "--no-build-isolation")
    pip = (sys.executable, "-m", "pip", "install", *offline)
    succeed(*pip, "--target", folder / "installed", folder / "source")
    return Install(folder / "installed", folder / "source")


@pytest.fixture(scope="module")
def today(release):
    return Install(Path(wsn_mpi.__file__).parent.parent, release.source)


@pytest.fixture(scope="module")
def old_folder(release):
    return release.source.parent / "work"


@pytest.fixture(scope="module")
def old(release, old_folder):
    found = release.record(old_folder, LINES)
    assert [done["code"] for done in found["commands"].values()].count(0) == len(LINES) - 4
    return found


@pytest.fixture
def stored(old, old_folder, tmp_path):
    """A copy of all that the release saved."""
    return shutil.copytree(old_folder, tmp_path / "stored")


def planted(today, folder, before, after):
    """Today's code, with one change to its settings."""
    package = shutil.copytree(today.package / "wsn_mpi", folder / "planted" / "wsn_mpi")
    (path,) = (path for path in package.rglob("*.py") if before in path.read_text("utf-8"))
    path.write_text(path.read_text("utf-8").replace(before, after), "utf-8")
    return Install(package.parent, today.source)


def test_commands_and_the_interface_give_what_they_gave(old, today, tmp_path):
    assert_same(old, today.record(tmp_path / "work", LINES))


@pytest.mark.slow
def test_so_does_reproduce(release, today, tmp_path):
    lines = ["reproduce --quick --trials 1 --out paper --json"]
    was, now = (it.record(tmp_path / name, lines) for name, it in (("a", release), ("b", today)))
    for record in (was, now):  # the first claim is about times
        record["commands"][lines[0]]["json"]["claims"][0]["holds"] = None
    assert "paper/figure2.csv" in was["files"]
    assert_same(was, now)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("before", "after", "seen_in"),
    [
        ('1, "model", "VAR"', '1.001, "model", "VAR"', ["json/variance", "settings/link_noise"]),
        ('0.1, "network", "P"', '0.2, "network", "P"', ["Scenario/()/min_pdr"]),
        ('"energy", "seconds",', '"seconds",', ["json/energy is gone"]),
    ],
)
def test_the_check_notices_a_planted_change(old, today, tmp_path, before, after, seen_in):
    new = planted(today, tmp_path, before, after).record(tmp_path / "work", LINES[:1])
    same_lines = {
        kind: {name: old[kind][name] for name in new[kind]} for kind in ("commands", "files")
    }
    found = "\n".join(differences(old | same_lines, new))
    assert [words for words in seen_in if words not in found] == []


def test_its_folders_open_whole(old, stored):
    for name in (*RUNS, *DESIGNS):
        loaded = wsn_mpi.load(stored / name)
        record = loaded.to_dict() | {
            "settings": json.loads(json.dumps(loaded.settings(), default=_pair))
        }
        was = old["files"][f"{name}/result.json"]
        assert_same(was, record | {"versions": was["versions"]})
        assert loaded.seconds == was["seconds"]
        assert_same(old["files"][f"{name}/run.npz"], loaded.arrays())
    for name, options in SWEEPS.items():
        was = old["commands"][f"sweep {options} --out {name} --json"]["json"]
        assert_same(was, wsn_mpi.load(stored / name).to_dict())


def _pair(number):
    return [number.real, number.imag]


@pytest.mark.slow(keep=3)
@pytest.mark.parametrize(
    "name", list(dict.fromkeys(["crash", "centre", "half-study", *RUNS, *DESIGNS, *SWEEPS]))
)
@pytest.mark.slow
def test_its_folders_get_a_report(stored, name):
    assert "<img" in wsn_mpi.report(stored / name).read_text()


@pytest.mark.slow
@pytest.mark.parametrize("release", ["0.3.0"], indirect=True)  # later ones save their warnings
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


def test_its_folders_run_again(old, today, stored, tmp_path):
    records = {"run": "result.json", "design": "result.json", "sweep": "sweep.json"}
    lines = [
        f"{command} --config {stored / name / records[command]} --out {name}"
        for command, named in SAVED.items()
        for name in named
    ]
    names = {name for named in SAVED.values() for name in named}
    was = {
        path: content
        for path, content in old["files"].items()
        if Path(path).parts[0] in names and Path(path).suffix not in (".html", ".png")
    }
    assert_same(was, today.record(tmp_path / "again", lines)["files"])


@pytest.mark.parametrize("has_new_settings", [False, True])
def test_its_half_done_sweeps_resume(old, today, stored, tmp_path, has_new_settings):
    if has_new_settings:
        last = "    # fmt: on\n\n    graph:"
        new = (
            '    plain: int = _setting(3, "model", "N", values.integer(0, 9), "")\n'
            '    switch: bool = _setting(False, "model", None, values.boolean, "")\n'
            '    unset: str | None = _setting(None, "model", "FILE", values.path, "")\n'
        )
        today = planted(today, tmp_path, last, new + last)
    saved = {path: path.read_bytes() for path in stored.glob("half-*/journal/*")}
    lines = [f"sweep {options} --out half-{name} --json" for name, options in SWEEPS.items()]
    new = today.record(stored, lines)
    for line, name in zip(lines, SWEEPS, strict=True):
        assert any("resuming" in note for note in new["commands"][line]["json"]["notes"])
        for file in ("sweep.json", "trials.csv", "summary.csv"):
            pair = old["files"][f"{name}/{file}"], new["files"][f"half-{name}/{file}"]
            assert_same(*pair)
    assert saved == {path: path.read_bytes() for path in saved}


def manual(release):
    return [release.source / "README.md", *sorted(release.source.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.slow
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
