"""The manual's commands and examples run as they are written. Doctest takes those with >>>."""

import os
import re
import shlex
import shutil
import sys

import pytest
from launching import ROOT, rows, save_files, succeed
from matplotlib.image import imread

import wsn_mpi
from wsn_mpi.cli.commands import ALL, EPILOG
from wsn_mpi.settings.option import flag

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"
ACTIVATE = "source .venv/bin/activate"
# These need a daemon, a scheduler or a new environment, which the tests named give them.
RUN_ELSEWHERE = {
    "pip install": "test_installs.py::test_from_a_wheel",
    "sbatch launch/slurm.sh": "test_slurm.py::test_the_script_finds_a_pmi",
    "sbatch --array=1-20 launch/array.sh": "test_slurm.py::test_an_array_shares_a_sweep",
    "qsub -J": "test_launch.py::test_the_array_script_in_the_environment",
    "cd docker": "test_docker.py::test_compose_alone_does_it_too",
    "docker compose": "test_docker.py::test_compose_alone_does_it_too",
}
OF_OTHER_TOOLS = {
    *("--oversubscribe", "--allow-run-as-root", "--mpi", "--pty", "--array", "--ntasks"),
    *("--ntasks-per-node", "--build", "--exit-code-from", "--volumes", "--shm-size", "--installs"),
    *("--all", "--overlap", "--strict", "--no-cache", "--idle", "--with-ft", "--mca"),
    *("--oldest", "--newest", "--prefer-binary"),
}


def text(path):
    return path.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(page), re.M | re.S)


def having(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.fixture
def shell(mpich, tmp_path):
    """As in a checkout, with the environment active."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    env = {"PATH": f"{mpich.prefix / 'bin'}{os.pathsep}{os.environ['PATH']}"}

    def run(line):
        line = f"{shlex.quote(str(ROOT))}/{line}" if line.startswith("launch/") else line
        return succeed("bash", "-c", line, cwd=tmp_path, env=env, limit=300).stdout

    return run


def commands(page):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    lines += re.findall(r"^\| `((?:mpirun|wsn-mpi)[^`]*)` \|", text(page), re.M)
    # launch/test.sh is what is running, and activation prints nothing, so has a test of its own.
    return [line for line in lines if not line.startswith(("launch/test.sh", ACTIVATE))]


@pytest.mark.slow
@pytest.mark.parametrize("page", [*filter(commands, PAGES)], ids=lambda page: page.name)
def test_commands(shell, page, tmp_path):
    save_files(page, tmp_path)
    for line in commands(page):
        if tests := [test for words, test in RUN_ELSEWHERE.items() if words in line]:
            file, name = tests[0].split("::")
            assert f"def {name}" in text(ROOT / "tests" / "system" / file)
        else:
            assert shell(line), line


@pytest.mark.slow
def test_the_examples_of_the_help(shell):
    shell(
        "cp examples/{links,sensors}.csv . && cp examples/positions.csv stations.csv && "
        "mkdir logs && cp examples/readings-long.csv logs"
    )
    lines = re.findall(r"^  ((?:mpirun|wsn-mpi).*?)(?:  |$)", EPILOG, re.M)
    assert len(lines) == EPILOG.count("wsn-mpi")
    for line in lines:
        assert shell(line), line


def timeless(output):
    """Remove what depends on the machine: times, and the decimals of a number after the tenth.

    Times are the summary's `time` line and the last column of a sweep's table.
    """
    return re.sub(r"^time .*|(?<=\d) {2,}[\d.e-]+$|(?<=\.\d{10})\d+", "", output, flags=re.M)


def test_the_output_on_the_first_screen_is_real(shell):
    (shown,) = blocks(PAGES[0], "text")
    assert timeless(shell(commands(PAGES[0])[0])) == timeless(shown)


def test_the_field_of_the_readme_is_estimated(shell):
    """Its positions have no radius, so it needs SciPy's spanning tree."""
    (line,) = (line for line in commands(PAGES[0]) if "--field" in line)
    assert "converged" in shell(line.partition(" && ")[0])


@pytest.mark.slow
@having("console")
def test_the_output_of_a_session_is_real(shell, page, tmp_path):
    save_files(page, tmp_path)
    for step in re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.M)[1:]:
        line, shown = step.split("\n", 1)
        assert timeless(shell(line)) == timeless(shown)


def test_the_tutorial_puts_the_commands_on_the_path(mpich, tmp_path):
    assert blocks(TUTORIAL, "sh")[0].splitlines() == ["launch/local.sh", ACTIVATE]
    (tmp_path / ".venv").symlink_to(mpich.prefix)
    line = f"{ACTIVATE} && command -v wsn-mpi mpirun"
    found = succeed(shutil.which("bash"), "-c", line, cwd=tmp_path, env={"PATH": os.defpath})
    tools = [mpich.prefix / "bin" / name for name in ("wsn-mpi", "mpirun")]
    for path, tool in zip(found.stdout.splitlines(), tools, strict=True):
        assert tool.samefile(path)


@having("toml")
def test_config_files(shell, page, tmp_path):
    for block in blocks(page, "toml"):
        (tmp_path / "examples" / "shown.toml").write_text(block, encoding="utf-8")
        assert "converged" in shell("wsn-mpi --config examples/shown.toml")


@pytest.mark.parametrize(
    "program",
    [block for page in PAGES for block in blocks(page, "python") if ">>>" not in block],
    ids=lambda program: program.splitlines()[0],
)
def test_programs(mpich, program, tmp_path):
    for page in ("tutorial", "plugins"):
        save_files(ROOT / "docs" / f"{page}.md", tmp_path)
    done = mpich.mpirun(2, mpich.python, "-c", program, cwd=tmp_path)
    assert (done.code, done.stderr) == (0, "")


def unlikeness(one, other):
    """The mean difference of two pictures' colours, in squares that hide how glyphs are drawn."""

    def coarse(path):
        pixels = imread(path)[..., :3]
        rows, columns = (size // 16 for size in pixels.shape[:2])
        return pixels[: 16 * rows, : 16 * columns].reshape(rows, 16, columns, 16, 3).mean((1, 3))

    return abs(coarse(one) - coarse(other)).mean()


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("folder", "name", "before", "after"),
    [
        ("", "run.png", "Scenario()", "Scenario(seed=1)"),
        ("vineyard", "field.png", '"gp"', '"plane"'),
    ],
)
def test_the_picture_is_what_its_script_draws(tmp_path, folder, name, before, after):
    script = shutil.copytree(ROOT / "examples", tmp_path / "examples") / folder / "picture.py"
    found = []
    for source in (text(script), text(script).replace(before, after)):
        script.write_text(source, encoding="utf-8")
        # A bare `error` would also turn on pyparsing's criticism of old Matplotlib's grammar.
        succeed(sys.executable, "-W", "error::Warning", script, cwd=tmp_path)
        found.append(unlikeness(tmp_path / name, ROOT / "docs" / "images" / name))
    assert found[0] < 0.008 < found[1], found


def test_the_analysis_of_the_architecture_needs_one_file_and_one_row(tmp_path):
    page = ROOT / "docs" / "architecture.md"
    (module,) = (block for block in blocks(page, "text") if "def analyse" in block)
    (row,) = re.findall(r"add the row `(.*?)`", text(page))
    folder = shutil.copytree(ROOT / "wsn_mpi", tmp_path / "wsn_mpi") / "analysis"
    (folder / "peak.py").write_text(module, encoding="utf-8")
    table = text(folder / "__init__.py").replace("] = {\n", f"] = {{\n    {row},\n")
    (folder / "__init__.py").write_text(table, encoding="utf-8")
    line = "--epochs 5 --field plane --crash 3@4 --out out"
    done = succeed(sys.executable, "-m", "wsn_mpi", *line.split(), cwd=tmp_path)
    loaded = wsn_mpi.load(tmp_path / "out")  # by this package, which lacks the analysis
    means = loaded.epoch_estimates.real
    assert loaded.peak_epoch == loaded.to_dict()["peak_epoch"] == means.argmax()
    assert f"peak_epoch {means.argmax()}\n" in done.stdout
    saved = [float(row["below_peak"]) for row in rows(tmp_path / "out" / "estimates.csv")]
    assert saved == [*loaded.to_pandas()["below_peak"]] == pytest.approx(means.max() - means)


def test_the_reference_has_every_kind_of_warning():
    source = "".join(map(text, (ROOT / "wsn_mpi").rglob("*.py")))
    kinds = {name.lower() for name in re.findall(r"warn\(\s*NoteKind\.(\w+)", source)}
    assert len(kinds) > 25
    assert kinds <= {*re.findall(r"`(\w+)`", text(ROOT / "docs" / "reference.md"))}


def test_links_lead_somewhere():
    def anchors(page):
        titles = re.findall(r"^#+ (.*)", text(page), re.M)
        return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}

    reached = set()
    for page in [*PAGES, ROOT / "CONTRIBUTING.md"]:
        for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text(page)):
            target = (page.parent / file).resolve() if file else page
            assert target.exists(), f"{page.name}: {file}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {file}#{anchor}"
            reached.add(target)
    assert reached >= {*PAGES[1:], *(ROOT / "docs" / "images").iterdir()}


def test_the_manual_lists_and_renders_every_public_name_and_no_other():
    page = text(ROOT / "docs" / "python.md").partition("\n## The interface\n")[2]
    listed = re.findall(r"`(\w+)`(?=, `| \|$)", page, re.M)
    rendered = re.findall(r"^::: wsn_mpi\.(.*)", page, re.M)
    assert sorted(listed) == sorted(rendered) == sorted(wsn_mpi.__all__)


def test_the_manual_names_every_option_and_no_other():
    named = set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", "".join(map(text, PAGES))))
    assert named - OF_OTHER_TOOLS == set(map(flag, ALL))


def test_the_files_and_tables_that_the_architecture_names_exist():
    page = text(ROOT / "docs" / "architecture.md")
    files = {path.as_posix() for top in ("wsn_mpi", "tests") for path in (ROOT / top).rglob("*.py")}
    for name in re.findall(r"`([\w/]+\.py)`", page):
        assert any(file.endswith(f"/{name}") for file in files), name
    tables = re.findall(r"\| `([A-Z_]+)`[^|]* in `(.*?)` \|", page)
    assert tables
    for table, file in tables:
        assert f"\n{table}" in text(ROOT / "wsn_mpi" / file)


def test_the_tutorials_three_lines_give_the_table_that_its_command_does(tmp_path, monkeypatch):
    page = ROOT / "docs" / "tutorial.md"
    save_files(page, tmp_path)
    monkeypatch.chdir(tmp_path)
    (program,) = blocks(page, "python")
    assert len(program.partition("\n\n")[2].splitlines()) == 3
    exec(program, names := {})
    shown = re.findall(r"^2026-\S+?,([\d.]+),[\d.]+,\d$", text(page), re.M)
    assert names["estimates"]["estimate"].tolist() == pytest.approx(list(map(float, shown)))
