"""`Node` on real MPI ranks."""

import numpy as np
import pytest
from launching import HUGE_PAGES, ROOT, eventually, finish, started

HEAVY_BALL = f"{ROOT}/examples/heavy_ball.py:HeavyBall"


def found(mpi, ranks, *arguments):
    env = HUGE_PAGES if "million" in arguments else None
    done = mpi.script(ranks, "own_numbers.py", *arguments, limit=400, env=env)
    assert (done.code, done.stderr) == (0, ""), done
    return done.json()


def assert_all_agree_within_the_bound(by_rank, most=1e-8, status="converged"):
    for cases in zip(*by_rank, strict=True):
        (error,) = (case[0] for case in cases if case[0] is not None)
        assert error <= cases[0][1] < most
        assert {tuple(case[1:]) for case in cases} == {(cases[0][1], status, cases[0][3])}


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(("ranks", "case"), [(4, "shapes"), (16, "shapes"), (16, "million")])
def test_all_ranks_get_the_same_mean_within_its_bound(mpi, ranks, case):
    assert_all_agree_within_the_bound(found(mpi, ranks, case))


@pytest.mark.slow
def test_so_they_do_on_sub_communicators(mpi):
    by_rank = found(mpi, 16, "halves")
    for half in (by_rank[::2], by_rank[1::2]):
        assert_all_agree_within_the_bound([cases[:1] for cases in half])
    assert_all_agree_within_the_bound([cases[1:] for cases in by_rank])


@pytest.mark.slow
def test_the_bound_holds_at_the_level_of_rounding(mpich):
    for error, bound, status, _ in found(mpich, 7, "tight")[0]:
        assert error <= bound < 1e-12
        assert status == "max_rounds"


@pytest.mark.slow
def test_the_other_methods_and_a_plug_in(mpich):
    first, *others = found(mpich, 4, "slow_methods", HEAVY_BALL)
    assert others == [first] * 3
    assert {(status, error < 3e-9) for status, error, _ in first} == {("converged", True)}


def test_estimates_leave_out_the_ranks_that_read_nothing(mpich):
    for value, bound, std, none, several in found(mpich, 4, "estimates"):
        weights = 1 / np.array([1, 3, 4])
        assert abs(value - np.average([10, 12, 13], weights=weights)) <= bound < 2e-8
        assert (std, none) == (pytest.approx(weights.sum() ** -0.5, rel=1e-15), "(nan, inf)")
        real, imag, stds = eval(several, {"nan": np.nan, "inf": np.inf, "np": np})
        np.testing.assert_allclose([*real, imag], [1.5, np.nan, 0, 1], atol=1e-8)
        np.testing.assert_allclose(stds, [0.5**0.5, np.inf, 2**0.5])


@pytest.mark.slow
def test_bad_input_raises_the_same_error_on_every_rank(mpi):
    first, second, odd_one, fourth = found(mpi, 4, "refusals")
    assert first == second == odd_one == fourth
    assert first.pop(-2) == 1.5  # the node still works
    expected = [
        "rank 1 has rank 2 for a neighbour, but rank 2 does not have rank 1",
        "no path leads from rank 0 to 2 ranks (2, 3)",
        "on rank 2, neighbour 99 is not a rank",
        "on rank 2, neighbours is 3",
        "nodes are not the ranks 0 to 3",
        "comm has no topology",
        "tol is 1e-09 on rank 0, but 0.001 on rank 2",
        "max_rounds is 0",
        "the shape (3, 2) on rank 0, but (2, 3) on rank 2",
        "on rank 2, weight is -1.0",
        "on rank 1, x[1] is inf; give finite numbers, of size 1e150 at most (bad input also on",
        "on rank 2, x is 'x'",
        "all weights are 0",
        "on rank 1 has the labels ['a', 'b'], but that on rank 2 has ['b', 'a']",
        "on rank 2, variance is 0.0",
        "rank 0 called average, but rank 2 called estimate",
        "rank 2 closed its Node, while rank 0 called average",
    ]
    assert [words for words, text in zip(expected, first, strict=True) if words not in text] == []


@pytest.mark.slow
@pytest.mark.parametrize("case", ["call", "collective", "end", "exit"])
def test_an_exception_on_one_rank_ends_the_job_with_its_traceback(mpi, case):
    done = mpi.script(4, "own_numbers.py", "failure", case, limit=90)
    assert done.code == 1
    assert "the user's own" in done.stderr
    assert "in failure" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["finalize", "exit"])
def test_a_node_need_not_be_closed(mpi, ending):
    done = mpi.script(3, "own_numbers.py", "unclosed", ending, limit=90)
    assert (done.code, done.stdout, done.stderr) == (0, "1.0" * 3, "")


@pytest.mark.slow
def test_the_timeout_covers_the_set_up(mpich):
    assert (
        "rank 1 went silent for 2 s" in mpich.script(3, "own_numbers.py", "late", limit=50).stderr
    )


@pytest.mark.slow
def test_after_the_set_up_a_rank_speaks_only_to_its_neighbours(mpi):
    for rank, record in enumerate(mpi.script(16, "spy_node.py").json()):
        assert "Igatherv" in {name for name, _ in record["set-up"]}
        names, peers = map(set, zip(*record["calls"], strict=True))
        assert names == {"Isend", "Irecv", "Send_init", "Recv_init", "Send", "Recv"}
        assert peers - {None} == {(rank - 1) % 16, (rank + 1) % 16}


@pytest.mark.slow
def test_the_example_follows_growing_logs(mpich, tmp_path):
    def append(rank, text):
        with (tmp_path / f"{rank}.log").open("a") as log:
            log.write(text)

    append(0, "10 1\n")
    append(1, "2")  # half a line
    command = (*mpich.launcher(3), mpich.python, ROOT / "examples" / "follow_logs.py", tmp_path)
    shown = tmp_path / "shown.txt"
    with (
        shown.open("w") as output,
        started(*command, "--idle", 5, "--max-age", 600, output=output) as job,
    ):
        for count, (rank, text) in enumerate([(1, "0 1\n"), (2, "30 0.5\n")], 1):
            eventually(lambda count=count: shown.read_text().count("\n") == count)
            append(rank, text)
        assert finish(job).code == 0
    assert shown.read_text() == "10.0000 +/- 1.0000\n15.0000 +/- 0.7071\n22.5000 +/- 0.5000\n"


def test_the_example_skips_bad_lines_and_forgets_a_silent_sensor(mpich, tmp_path):
    (tmp_path / "0.log").write_text("10 1\n")
    (tmp_path / "1.log").write_bytes(b"20 1\nERROR\n\xff 1\n5 0\nnan 1\n1 2 3\n\n30 1\n")
    command = (*mpich.launcher(2), mpich.python, ROOT / "examples" / "follow_logs.py", tmp_path)
    with started(*command, "--idle", 0.2, "--max-age", 0) as job:
        done = finish(job)
    assert (done.code, done.stdout) == (0, "15.0000 +/- 0.7071\n30.0000 +/- 1.0000\n")
    assert done.stderr.count("skipped the line") == 5
