"""The compiled kernels: equal to NumPy's to the bit, and loaded only when they pay."""

import os
import shutil
import sys

import mishaps
import networkx as nx
import numpy as np
import oracle
import pytest
from launching import ROOT, as_flags, launch, stored, succeed

from wsn_mpi import InputError, Scenario, average, run
from wsn_mpi.consensus import driver
from wsn_mpi.consensus.kernels import choice
from wsn_mpi.consensus.tuning import CONSENSUS_METHODS

VARIABLE = "WSN_MPI_KERNEL"
CASES = [
    *({"consensus": method} for method in CONSENSUS_METHODS),
    *({"consensus": method, "epochs": 7} for method in CONSENSUS_METHODS),
    {"topology": "star", "nodes": 400},
    {"field": "quadratic"},
    {"bits": 8},
    {"rho": 0.4, "fusion": "superposed"},
    {"tol": 0, "max_rounds": 40},
    {"loss": 0.3},
    {"loss": 0.3, "epochs": 4},
    {"loss": 0.2, "field": "plane"},
    {"loss": 0.3, "burst": 4, "wake": 0.7},
    {"loss": 0.1, "delay": 3},
    {"loss": 0.2, "bits": 8},
    {"loss": 0.2, "consensus": "push-sum", "delay": 1},
    {"message_noise": 1e-10, "tol": 1e-3},
    {"crash": ["3@5", "9@40"], "loss": 0.2},
    {"crash": ["7@3"], "topology": "path", "nodes": 20},
]


def assert_identical(one, other):
    """Compares two (arrays, report) pairs byte by byte, so that even the sign of a zero counts."""
    assert one[0].keys() == other[0].keys()
    for name, array in one[0].items():
        assert array.tobytes() == other[0][name].tobytes(), name
    assert {**one[1], "seconds": 0} == {**other[1], "seconds": 0}


def by_both(monkeypatch, call):
    for kernel in ("numpy", "compiled"):
        monkeypatch.setenv(VARIABLE, kernel)
        yield call()


def outputs(settings):
    try:
        result = run(Scenario(**settings))
    except InputError as error:  # the survivors of a random crash may hold no reading
        return {}, {"refusal": str(error)}
    return result.arrays(), result.to_dict()


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("settings", CASES, ids=str)
def test_both_kernels_give_the_same_bits(settings, monkeypatch):
    settings = {"nodes": 40} | settings
    reference, compiled = by_both(monkeypatch, lambda: outputs(settings))
    assert reference[0]
    assert_identical(reference, compiled)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    "settings",
    [
        {"tol": 3e-13},
        {"topology": "path", "tol": 1e-12},
        {"topology": "star", "nodes": 400},
        {"consensus": "chebyshev", "epochs": 3},
        {"consensus": "metropolis"},
        {"consensus": "gossip"},
        {"bits": 8},
    ],
    ids=str,
)
def test_totals_kept_in_blocks_prove_the_same_answer(settings, monkeypatch):
    scenario = Scenario(**{"nodes": 60} | settings)
    by_round = run(scenario)
    monkeypatch.setattr(driver, "_LEAST_FOR_BLOCKS", 0)
    results = list(by_both(monkeypatch, lambda: run(scenario)))
    assert_identical(*((each.arrays(), each.to_dict()) for each in results))
    assert results[0].status == "converged"
    assert results[0].rounds <= 1.1 * by_round.rounds
    squared = oracle.squared_distance_from_exact_ml(results[0].arrays(), results[0].estimate)
    assert squared <= results[0].error_bound ** 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_both_kernels_give_the_same_bits_under_mixed_faults(seed, monkeypatch):
    settings = mishaps.draw(seed)
    assert_identical(*by_both(monkeypatch, lambda: outputs(settings)))


@pytest.mark.slow
@pytest.mark.parametrize("width", [1, 2, 3, 4, 5, 40])
@pytest.mark.parametrize("method", ["admm", "metropolis"])
def test_both_kernels_average_any_width_alike(width, method, monkeypatch):
    values = np.random.default_rng(width).normal(size=(30, width))
    graph = nx.connected_watts_strogatz_graph(30, 4, 0.3, seed=width)
    one, other = by_both(monkeypatch, lambda: average(graph, values, consensus=method))
    assert (one.rounds, one.value.tobytes()) == (other.rounds, other.value.tobytes())


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [{}, {"loss": 0.3}, {"loss": 0.2, "delay": 2, "wake": 0.8, "crash": ["5@9"], "epochs": 2}],
    ids=str,
)
def test_ranks_with_different_kernels_give_the_bits_of_one_process(mpich, settings, tmp_path):
    settings = {"nodes": 60} | settings

    def on(*kernels):
        folder = tmp_path / "-".join(kernels)
        ours = [mpich.python, "-m", "wsn_mpi", *as_flags(settings), "--out", folder]
        ranks = [[":", "-n", 1, "env", f"{VARIABLE}={kernel}", *ours] for kernel in kernels]
        succeed(mpich.tools / "mpirun", *[word for rank in ranks for word in rank][1:], limit=300)
        return stored(folder)

    alone, reference = on("numpy"), on("numpy", "numpy", "numpy")
    assert_identical(reference, on("compiled", "compiled", "compiled"))
    assert_identical(reference, on("compiled", "numpy", "compiled"))
    for arrays, report in (reference, on("compiled", "compiled")):
        assert arrays["estimates"].tobytes() == alone[0]["estimates"].tobytes()
        assert (report["rounds"], report["bytes"]) == (alone[1]["rounds"], alone[1]["bytes"])


def loads_numba(settings, **env):
    code = f"from wsn_mpi import *; run(Scenario(**{settings}))"
    code += "; import sys; print('numba' in sys.modules)"
    return succeed(sys.executable, "-c", code, env={VARIABLE: ""} | env).stdout == "True\n"


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("settings", "loads"),
    [
        ({"nodes": 500}, False),
        ({"loss": 0.3}, False),
        ({"nodes": 30_000, "consensus": "tree"}, False),
        ({"nodes": 30_000, "tol": 0, "max_rounds": 10}, False),
        ({"nodes": 30_000}, True),
        ({"nodes": 2000, "loss": 0.3}, True),
    ],
    ids=str,
)
def test_numba_is_loaded_only_if_it_pays(settings, loads):
    assert loads_numba(settings) == loads


@pytest.mark.slow
@pytest.mark.parametrize("cache", ["empty", "unwritable"])
def test_ranks_compile_at_once_with_or_without_a_cache(mpich, cache, tmp_path):
    folder = tmp_path / "cache"
    if cache == "unwritable":  # root may write anywhere, but not inside a file
        folder.touch()
    env = {VARIABLE: "compiled", "NUMBA_CACHE_DIR": folder, "HOME": os.devnull}
    env["NUMBA_CACHE_LOCATOR_CLASSES"] = "UserProvidedCacheLocator,UserWideCacheLocator"
    expected = run(Scenario(nodes=40)).to_dict()["estimate"]
    for _ in range(2 if cache == "empty" else 1):
        done = mpich.run(4, "--nodes", 40, "--json", env=env | {"XDG_CACHE_HOME": os.devnull})
        assert (done.code, done.json()["estimate"]) == (0, expected)
        assert "Warning" not in done.stderr
    assert any(folder.rglob("*.nbi")) == (cache == "empty")


@pytest.mark.parametrize("damaged", ["*.nbc", "*.nbi"])
def test_a_damaged_cache_is_repaired(damaged, tmp_path, monkeypatch):
    from wsn_mpi.consensus.kernels.compiled.jit import compiled

    def double(number: float) -> float:
        return 2 * number

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    compiled(double)
    (file,) = tmp_path.rglob(damaged)
    os.truncate(file, file.stat().st_size // 2)
    assert compiled(double)(2.0) == 4
    assert compiled(double).stats.cache_hits


PROBE = """
from wsn_mpi.consensus.kernels.compiled.jit import compiled, larger
from wsn_mpi.model.draws import LAST_SHIFT

@compiled
def probe(least: float) -> float:
    return larger(least, float(LAST_SHIFT))

print(probe(0.0), "loaded" if probe.stats.cache_hits else "compiled")
"""


@pytest.fixture
def probe(write, tmp_path):
    """Runs a compiled function that depends on two files of a copy of the package."""
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "wsn_mpi", tmp_path / "wsn_mpi", ignore=ignore)
    script, cache = write(PROBE, "probe.py"), {"NUMBA_CACHE_DIR": tmp_path / "cache"}
    return lambda **env: succeed(sys.executable, "-B", script, env=cache | env).stdout.strip()


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("name", "old", "new", "printed"),
    [
        ("model/draws.py", "uint64(31)", "uint64(32)", "32.0"),
        ("consensus/kernels/compiled/jit.py", "one > other", "one < other", "0.0"),
    ],
)
def test_an_update_replaces_the_cache(probe, name, old, new, printed, tmp_path):
    assert probe() == "31.0 compiled"
    file = tmp_path / "wsn_mpi" / name
    file.write_text(file.read_text("utf-8").replace(old, new), "utf-8")
    assert [probe(), probe()] == [f"{printed} compiled", f"{printed} loaded"]
    assert len(list(tmp_path.rglob("*.nbc"))) == 1


def test_two_processors_that_fill_the_cache_at_once_share_no_file(probe, tmp_path):
    """In that race, the second has read the index before the first has written it."""
    probe()
    (index,), (code,) = tmp_path.rglob("*.nbi"), tmp_path.rglob("*.nbc")
    written = {file: file.read_bytes() for file in (index, code)}
    index.unlink()
    assert probe(NUMBA_CPU_NAME="generic") == "31.0 compiled"
    index.write_bytes(written[index])
    assert code.read_bytes() == written[code]
    assert [probe(), probe(NUMBA_CPU_NAME="generic")] == ["31.0 loaded"] * 2


@pytest.fixture
def without_numba(monkeypatch):
    monkeypatch.delenv(VARIABLE, raising=False)
    monkeypatch.setattr(choice, "find_spec", lambda name: None)
    choice._why_not.cache_clear()
    yield
    choice._why_not.cache_clear()


@pytest.mark.usefixtures("without_numba")
def test_without_numba_only_a_large_run_gets_a_note(monkeypatch):
    monkeypatch.setattr(choice, "WORTH_LOADING", 1e5)
    assert not run(Scenario()).notes
    assert not run(Scenario(nodes=400, consensus="tree")).notes
    (note,) = run(Scenario(nodes=400)).notes
    assert "pip install" in note
    assert "numba" in note


@pytest.mark.usefixtures("without_numba")
@pytest.mark.parametrize(("value", "cause"), [("compiled", "not installed"), ("C", "set it to")])
def test_a_kernel_that_cannot_be_had_is_refused(value, cause, monkeypatch, cli):
    monkeypatch.setenv(VARIABLE, value)
    assert cause in cli().refusal()


@pytest.mark.slow
def test_a_numba_that_does_not_load_costs_only_time(write):
    broken = write("raise ImportError('needs an older NumPy')", "numba.py")
    options = ["--nodes", 2000, "--loss", 0.3, "--max-rounds", 300, "--tol", 0, "--epochs", 12]
    done = launch(sys.executable, "-m", "wsn_mpi", *options, env={"PYTHONPATH": broken.parent})
    assert "needs an older NumPy" in done.stderr + done.stdout
    assert "Traceback" not in done.stderr
