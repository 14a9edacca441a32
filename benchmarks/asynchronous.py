"""Asynchronous runs on 16 ranks: their speed beside lockstep, their answers, and their memory.

    .venv/bin/python benchmarks/asynchronous.py [speed] [answers] [memory]

It uses the mpirun of the Python that runs it.
"""

import json
import random
import statistics
import subprocess
import sys
import time
from pathlib import Path

from harness import Limits, launcher, mpi_name, peak_megabytes  # before NumPy, for its threads

# isort: split
import wsn_mpi

sys.path.append(str(Path(__file__).parent.parent / "tests" / "support"))
import oracle

RANKS, HELD_UP = 16, 0.02  # seconds
RUNS = 100  # under each of the two MPIs


def before_each_round(deed) -> None:
    """Calls `deed` before every exchange of a round, in lockstep or not."""
    from wsn_mpi.consensus.driver import Consensus
    from wsn_mpi.transport.mpi_halo import MpiHaloExchange
    from wsn_mpi.transport.mpi_mailboxes import MpiMailboxes

    is_agreeing, agree = [], Consensus.agree

    def in_consensus(*arguments):  # the analog hop uses the halo exchange too
        is_agreeing.append(True)
        try:
            return agree(*arguments)
        finally:
            is_agreeing.clear()

    def delayed(update):
        def planted(self, *arguments):
            if is_agreeing or isinstance(self, MpiMailboxes):
                deed()
            update(self, *arguments)

        return planted

    Consensus.agree = in_consensus
    for kind in (MpiHaloExchange, MpiMailboxes):
        kind.update = delayed(kind.update)


def speed(comm) -> dict:
    """Each rank is the slow one in turn. A time is that of a whole call of `run`."""
    slow, times = [None], {}
    before_each_round(lambda: comm.rank == slow[0] and time.sleep(HELD_UP))
    for turn in range(-1, RANKS):
        for slow[0] in (turn, None):
            for is_asynchronous in (False, True):
                comm.Barrier()
                started = time.perf_counter()
                result = wsn_mpi.run(wsn_mpi.Scenario(asynchronous=is_asynchronous), comm)
                assert result is None or result.status == "converged"
                name = (
                    "calm" if slow[0] is None else "held up"
                ) + " asynchronous" * is_asynchronous
                times.setdefault(name, []).append(time.perf_counter() - started)
    return {name: seconds[1:] for name, seconds in times.items()}  # the first has the imports


def answers(comm) -> dict:
    """In each run, each rank pauses with a chance of its own, for up to 30 ms."""
    own, chance, wrong = random.Random(comm.rank), [0.0], 0
    before_each_round(lambda: own.random() < chance[0] and time.sleep(own.uniform(0, 0.03)))
    for seed in range(RUNS):
        draw, chance[0] = random.Random(seed), own.choice([0, 0, 0.01, 0.05, 0.3])
        fusion = draw.choice(["select", "direct", "lossless"])
        topology, nodes = draw.choice(["geometric", "grid", "star", "ring"]), draw.choice([16, 25])
        settings = {"seed": seed, "fusion": fusion, "topology": topology, "nodes": nodes}
        if result := wsn_mpi.run(wsn_mpi.Scenario(asynchronous=True, **settings), comm):
            try:
                oracle.assert_proved(result.arrays(), result.to_dict(), fusion=fusion)
                assert len(set(result.estimates.tolist())) == 1
            except AssertionError:
                wrong += 1
                print(settings, result, file=sys.stderr)
    return {"wrong": wrong}


def memory(comm) -> dict:
    """One rank often sleeps for a second in a long run, so that messages to it could pile up."""
    peaks, rounds = [], [0]

    def count() -> None:
        rounds[0] += 1
        if comm.rank == 5:
            time.sleep(1 if rounds[0] % 500 == 0 else 0)
        if rounds[0] % 100 == 0:
            peaks.append(peak_megabytes())

    before_each_round(count)
    wsn_mpi.run(wsn_mpi.Scenario(asynchronous=True, tol=0, max_rounds=20_000), comm)
    # The history fills in the first 8,192 rounds, and is thinned from then on.
    growth = peaks[-1] - peaks[100]
    return {"growth": max(comm.allgather(growth)), "rounds": max(comm.allgather(rounds[0]))}


def main(parts: list[str]) -> int:
    def measured(part: str) -> dict:
        command = [*launcher(RANKS), __file__, "on-ranks", part]
        return json.loads(subprocess.check_output(command, timeout=3000))

    limits = Limits()
    print(mpi_name())
    if "speed" in parts:
        times = measured("speed")
        for case in ("held up", "calm"):
            pair = times[case], times[f"{case} asynchronous"]
            ratios = [ours / lockstep for lockstep, ours in zip(*pair, strict=True)]
            lockstep, ours, ratio = map(statistics.median, (*pair, ratios))
            print(f"{case}: {lockstep:.3f} s in lockstep, {ours:.3f} s asynchronously")
            what = f"ratio, from {min(ratios):.2f} to {max(ratios):.2f}"
            limits.at_most(what, ratio, 1 if case == "held up" else float("inf"))
    if "answers" in parts:
        limits.at_most(f"wrong answers in {RUNS} runs", measured("answers")["wrong"], 0)
    if "memory" in parts:
        found = measured("memory")
        limits.at_most(f"MB gained from round 10,000 to {found['rounds']:,}", found["growth"], 1)
    return limits.exit_code


if __name__ == "__main__":
    if sys.argv[1:2] != ["on-ranks"]:
        sys.exit(main(sys.argv[1:] or ["speed", "answers", "memory"]))
    from mpi4py import MPI

    figures = globals()[sys.argv[2]](MPI.COMM_WORLD)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(figures))
