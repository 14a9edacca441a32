"""Times whole runs of 100,000 and 1,000,000 sensors on 2 ranks. It takes about five minutes."""

import sys

from harness import Limits
from large_run import geometric, measure, medians

SIZES = (100_000, 1_000_000)


def show(what: str, sensors: int, run: dict) -> None:
    print(
        f"{what}, {sensors:,} sensors: {run['rounds']:.0f} rounds; set-up {run['setup']:.1f} s, "
        f"design {run['design']:.1f}, consensus {run['consensus']:.1f}, in all {run['total']:.1f}; "
        f"{run['rank 0']:.0f} MB on rank 0 and {run['last rank']:.0f} on the other",
        flush=True,
    )


def main() -> int:
    limits = Limits()
    turns = [[measure(2, geometric(n) | {"consensus": "tree"}) for n in SIZES] for _ in range(3)]
    small, large = map(medians, zip(*turns, strict=True))
    for sensors, run in zip(SIZES, (small, large), strict=True):
        show("tree", sensors, run)
    limits.at_most("growth of the whole run", large["total"] / small["total"], 20)

    for sensors in SIZES:
        show("admm", sensors, run := measure(2, geometric(sensors)))
    before = run["setup"] + run["design"]
    limits.at_most("set-up and design over consensus", before / run["consensus"], 0.25)
    limits.at_most("MB a rank", max(run["rank 0"], run["last rank"]), 3000)
    return limits.exit_code


if __name__ == "__main__":
    sys.exit(main())
