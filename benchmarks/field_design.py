"""Compares the design of gains for a quadratic field with CVXPY, on the same random problems.

Each is timed from the arrays to its powers, after a warm-up. Ours includes the proof of its bound.
"""

import statistics
import sys
import time
from pathlib import Path

from harness import Limits  # before NumPy, to limit its threads

# isort: split
import numpy as np

from wsn_mpi.gains.constraints import Energy
from wsn_mpi.gains.field import FieldProblem, design_field
from wsn_mpi.model.likelihood import SeparableModel

sys.path.append(str(Path(__file__).parent.parent / "tests" / "support"))
from field_oracle import best_powers, mean_variance, polynomials

SENSORS, DRAWS, REPEATS = 100, 30, 20
BUDGETS = {"E = N": (1, np.inf), "E = N / 10": (0.1, np.inf), "E = N, peak 1.2": (1, 1.2)}


def compare(seed: int, budget: Energy) -> tuple[float, ...]:
    """Our time, CVXPY's in both forms, our distance from its optimum, and from our bound."""
    random = np.random.default_rng(seed)
    channel = random.normal(size=(SENSORS, 2)) @ [1, 1j] / 2**0.5
    variance, prior, moments = random.uniform(0.5, 1.5, SENSORS), np.zeros((6, 6)), np.eye(6)
    rows = np.linalg.qr(polynomials(random.random((SENSORS, 2)), 6))[0] * SENSORS**0.5
    started = time.perf_counter()
    for _ in range(REPEATS):
        model = SeparableModel(channel, variance, 1.0)
        design = design_field(FieldProblem(model, rows, prior, moments), budget)
    times = [(time.perf_counter() - started) / REPEATS]
    plain = abs(channel) ** 2, variance, rows, prior, moments
    for as_sum in (True, False):
        started = time.perf_counter()
        solved = best_powers(*plain, budget.energy, budget.peak**2, as_sum=as_sum)[1]
        times.append(time.perf_counter() - started)
    found = mean_variance(design.power, *plain)
    excess = found / design.bound - 1
    return *times, abs(found / solved.value - 1), excess


def main() -> int:
    limits = Limits()
    compare(DRAWS, Energy(SENSORS, np.inf))
    for name, (share, peak) in BUDGETS.items():
        draws = (compare(seed, Energy(share * SENSORS, peak)) for seed in range(DRAWS))
        ours, summed, product, distance, excess = np.transpose([*draws])
        print(f"{name}: {1e3 * statistics.median(ours):.2f} ms")
        limits.at_least("CVXPY's time over ours", statistics.median(summed / ours), 50)
        print(f"  the same, with J as one product: {statistics.median(product / ours):.3g}")
        limits.at_most("largest distance from CVXPY's optimum", distance.max(), 1e-5)
        limits.at_most("largest excess over the bound", excess.max(), 1e-6)
        limits.at_least("least excess over the bound", excess.min(), 0)
    return limits.exit_code


if __name__ == "__main__":
    sys.exit(main())
