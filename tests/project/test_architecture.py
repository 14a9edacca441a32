"""The package's layers, and what importing it may load."""

import ast
import graphlib
import shutil
import sys
from pathlib import Path

import grimp
import pytest
from launching import ROOT, launch
from versions import is_older

from wsn_mpi import readers


@pytest.fixture(scope="module")
def imports():
    """Every import in the package, including those in functions and under TYPE_CHECKING."""
    return grimp.build_graph("wsn_mpi", include_external_packages=True, cache_dir=None)


def check_layers(checkout):
    if is_older("rich", "14.2"):
        pytest.skip("import-linter needs rich 14.2")
    linter = Path(sys.executable).with_name("lint-imports")
    return launch(linter, "--no-cache", cwd=checkout, env={"PYTHONPATH": checkout, "COLUMNS": 200})


def test_the_layers_hold_with_no_exception_listed():
    assert check_layers(ROOT).code == 0
    assert "ignore_imports" not in (ROOT / "pyproject.toml").read_text(encoding="utf-8")


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("file", "code", "named"),
    [
        ("model/graph.py", "def f():\n    import wsn_mpi.gains.spec", "wsn_mpi.gains.spec"),
        ("fusion/direct.py", "if TYPE_CHECKING:\n    import wsn_mpi.node", "-> wsn_mpi.node"),
        ("base/names.py", "import wsn_mpi.model.arrays", "-> wsn_mpi.model.arrays"),
        ("gains/target.py", "import wsn_mpi.transport.halo", "-> wsn_mpi.transport.halo"),
        ("gains/waterfill.py", "import wsn_mpi.gains.constraints", "cycles"),
        ("consensus/history.py", "import wsn_mpi.gains.spec", "-> wsn_mpi.gains.spec"),
        ("model/graph.py", "import wsn_mpi.errors", "-> wsn_mpi.errors"),
        ("loose.py", "", "wsn_mpi.loose"),
        ("deployment/series.py", "import wsn_mpi.readers.log", "-> wsn_mpi.readers.log"),
        ("cli/output.py", "from wsn_mpi.readers.guessing import units", "readers.guessing.units"),
    ],
    ids=[
        *("deferred", "type-only", "upward", "sideways", "cycle", "design", "model", "in no layer"),
        *("a reader", "a guess"),
    ],
)
def test_the_layer_check_fails_on_a_planted_import(tmp_path, file, code, named):
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    package = shutil.copytree(ROOT / "wsn_mpi", tmp_path / "wsn_mpi")
    with (package / file).open("a", encoding="utf-8") as source:
        source.write(f"\n{code}\n")
    done = check_layers(tmp_path)
    assert (done.code, named in done.stdout) == (1, True), done


def test_no_file_imports_itself_by_way_of_others(imports):
    """Unlike import-linter's contract, this also covers a package's own __init__.py."""
    needs = {name: imports.find_modules_directly_imported_by(name) for name in imports.modules}
    order = list(graphlib.TopologicalSorter(needs).static_order())  # raises on a cycle
    assert order.index("wsn_mpi.errors") < order.index("wsn_mpi.cli")


def test_only_the_transport_imports_mpi4py():
    """Annotations elsewhere may name its communicator."""
    at_run_time = grimp.build_graph(
        "wsn_mpi",
        include_external_packages=True,
        exclude_type_checking_imports=True,
        cache_dir=None,
    )
    users = at_run_time.find_modules_that_directly_import("mpi4py")
    assert {name.split(".")[1] for name in users} == {"transport"}


def test_the_readers_export_the_names_that_mypy_sees():
    tree = ast.parse(Path(readers.__file__).read_text(encoding="utf-8"))
    typed = [node.asname for node in ast.walk(tree) if isinstance(node, ast.alias) and node.asname]
    assert sorted(typed) == sorted(readers._MODULES)
    assert all(getattr(readers, name) for name in typed)


@pytest.mark.parametrize("call", ["run(Scenario())", "main(['--quiet'])"])
def test_a_run_without_files_loads_no_reader_of_tables(call):
    program = (
        f"import sys; from wsn_mpi import Scenario, run; from wsn_mpi.cli import main; {call}; "
        "print(*(name.split('.')[2] for name in sys.modules if 'wsn_mpi.readers.' in name))"
    )
    loaded = set(launch(sys.executable, "-c", program).stdout.split())
    assert {"text"} <= loaded <= {"columns", "flags", "grid", "inline", "link_table", "text"}


def test_each_folder_of_tests_is_named_like_one_of_the_package():
    folders = {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
    layers = {path.parent.name for path in (ROOT / "wsn_mpi").glob("*/__init__.py")}
    assert folders - layers == {"system", "project"}


def test_a_design_never_starts_mpi_even_under_a_launcher():
    program = (
        "import sys; from wsn_mpi.cli import main; main(['design', '--quiet']); "
        "print('mpi4py' in sys.modules)"
    )
    launched = {"PMI_RANK": "0", "PMI_SIZE": "4"}
    assert launch(sys.executable, "-c", program, env=launched).stdout == "False\n"


def test_a_run_without_a_communicator_never_starts_mpi():
    program = "from wsn_mpi import *; import sys; run(Scenario()); print('mpi4py' in sys.modules)"
    assert launch(sys.executable, "-c", program).stdout == "False\n"
