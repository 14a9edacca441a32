"""What the benchmarks share. Import it before NumPy."""

import os
import resource
import sys

# For every contender and child process, or some would pay for threads that others never start.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")


class Limits:
    """Prints each figure beside its limit, and remembers a miss."""

    exit_code = 0

    def at_most(self, what: str, figure: float, limit: float) -> None:
        is_met = figure <= limit
        self.exit_code |= not is_met
        print(f"  {what}: {figure:.4g} (limit {limit:g}){'' if is_met else '  MISSED'}", flush=True)


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
