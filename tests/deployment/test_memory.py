"""A network that cannot fit in memory is refused, with a size that does fit."""

import re
import sys

import pytest
from launching import launch

from wsn_mpi import InputError, Scenario, run
from wsn_mpi.deployment import layouts, memory

GIB = 2**30


def limits_under(root, groups, files, swap=0):
    meminfo = f"MemTotal: {8 * 2**20} kB\nMemFree: 5 kB\nSwapTotal: {swap // 1024} kB\n"
    for name, text in {"proc/meminfo": meminfo, "proc/self/cgroup": groups, **files}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(str(text))
    return [limit for limit, _ in memory._host_limits(root)]


def test_a_limit_on_any_enclosing_group_counts(tmp_path):
    files = {"sys/fs/cgroup/job/step/memory.max": "max\n", "sys/fs/cgroup/job/memory.max": GIB}
    assert limits_under(tmp_path, "0::/job/step\n", files) == [8 * GIB, GIB]


def test_the_older_control_groups_and_swap_count(tmp_path):
    files = {"sys/fs/cgroup/memory/job/memory.limit_in_bytes": 2 * GIB}
    groups = "5:cpu:/other\n4:memory:/job\n"
    assert limits_under(tmp_path, groups, files, swap=GIB) == [9 * GIB, 3 * GIB]


def test_a_system_that_tells_no_limit_has_none(tmp_path):
    assert not list(memory._host_limits(tmp_path))


@pytest.fixture
def small_machine(monkeypatch):
    monkeypatch.setattr(memory, "_host_limits", lambda: [(0.3e9, "this machine has")])


@pytest.mark.usefixtures("small_machine")
@pytest.mark.parametrize("more", [{}, {"radius": 0.002, "largest_component": True}], ids=str)
def test_the_refusal_comes_before_the_network_is_drawn(more, monkeypatch):
    monkeypatch.delattr(layouts, "Layout")
    with pytest.raises(InputError, match=r"1,000,000 nodes .* has 0.3 GB; take about \d"):
        run(Scenario(nodes=1_000_000, **more))


def test_only_the_kept_component_is_charged_for_set_up_and_consensus(monkeypatch):
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "_host_limits", lambda: [(2e6, "this machine has")])
    settings = {"nodes": 5000, "largest_component": True, "loss": 0.1, "delay": 9, "max_rounds": 5}
    assert run(Scenario(radius=0.01, **settings)).rounds == 5
    with pytest.raises(InputError, match=r"^4,\d+ nodes"):
        run(Scenario(radius=0.02, **settings))


@pytest.mark.usefixtures("small_machine")
@pytest.mark.parametrize("more", [{"field": "quadratic"}, {"loss": 0.1, "delay": 9}], ids=str)
def test_wide_messages_and_faults_count(more):
    with pytest.raises(InputError, match="GB of memory"):
        run(Scenario(nodes=50_000, **more))


@pytest.mark.usefixtures("small_machine")
def test_ranks_on_other_hosts_do_not_count():
    wide = memory.Footprint(width=100, keeps_totals=True, ranks=10)
    wide.check(50_000, 400_000)
    with pytest.raises(InputError):
        wide._replace(ranks_here=10).check(50_000, 400_000)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
@pytest.mark.parametrize(("gigabytes", "method"), [(1.2, "tree"), (0.56, "admm")])
def test_the_advised_size_runs_under_the_same_limit(gigabytes, method):
    def limited(nodes):
        command = f"{sys.executable} -m wsn_mpi --nodes {nodes} --consensus {method} --tol 0.01"
        return launch("bash", "-c", f"ulimit -v {gigabytes * 1e9 / 1024:.0f}; exec {command}")

    refusal = limited(1_000_000).refusal()
    assert f"`ulimit -v` allows {gigabytes} GB" in refusal
    advised = int(re.search(r"take about ([\d,]+) nodes", refusal)[1].replace(",", ""))
    assert advised > 20_000
    assert limited(advised).code == 0


def test_running_out_of_memory_gets_one_line(cli, monkeypatch):
    monkeypatch.setattr(layouts, "from_topology", lambda *_: bytearray(2**62))
    done = cli()
    assert (done.code, done.stderr.count("\n")) == (1, 1)
    assert "out of memory" in done.stderr


def test_a_large_basis_that_would_run_out_of_memory_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "_host_limits", lambda: [(0.5e9, "this machine has")])
    with pytest.raises(InputError, match="fewer coefficients, or use consensus='tree'"):
        run(Scenario(nodes=500, field="gp", basis=100, max_rounds=1))  # takes 0.8 GB


def test_a_field_is_charged_for_all_the_epochs_of_a_batch(monkeypatch):
    monkeypatch.setattr(memory, "_host_limits", lambda: [(0.1e9, "this machine has")])
    settings = {"nodes": 300, "field": "gp", "basis": 20, "max_rounds": 1}
    assert run(Scenario(**settings)).rounds == 1
    with pytest.raises(InputError, match="GB of memory"):
        run(Scenario(**settings, epochs=100))  # takes 0.23 GB


def test_what_is_already_mapped_counts_against_a_limit_on_the_address_space(monkeypatch):
    tree = memory.Footprint(width=20_000)
    monkeypatch.setattr(memory, "address_space", lambda: 1.5e9)
    monkeypatch.setattr(memory, "_mapped", lambda: 0.1e9)
    tree.check(1000, 7000)
    monkeypatch.setattr(memory, "_mapped", lambda: 0.6e9)
    with pytest.raises(InputError, match="ulimit -v"):
        tree.check(1000, 7000)
