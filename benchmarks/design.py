"""Compares phase-only gain designs for 4 antennas: `cyclic`, `power`, the SDP and Pymanopt.

    .venv/bin/python benchmarks/design.py [--draws 30]

This is the comparison of the paper's Table 1. The optimisers run in turn on the same random
channels. Each is timed from the channel matrix H to its gains, after a warm-up. A sweep designs
many at once; its time is the mean of its column seconds_design, on channels drawn alike.
"""

import argparse
import sys
import tempfile
import time

from harness import Limits  # before NumPy, to limit its threads

# isort: split
import cvxpy
import numpy as np
import pymanopt

import wsn_mpi

ANTENNAS = 4
# By number of sensors, the most time that `cyclic` may take, as a fraction of the SDP's.
MOST_OF_SDP = {50: 0.0025, 100: 0.002}
MOST_IN_SWEEP, SWEEP_TRIALS = 0.001, 2000
REPEATS = 5  # for all but the SDP, whose one solve is long enough to average the noise


def whitened(channel: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The whitened channel W, such that gains a of modulus 1 give the variance 1 / ‖W a‖²."""
    covariance = (channel * variance) @ channel.conj().T + np.eye(len(channel))
    return np.linalg.solve(np.linalg.cholesky(covariance), channel)


def conjugate_gradient(channel: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The gains that Pymanopt's conjugate gradient method finds.

    It gets the exact gradient in its cheapest form, starts from equal gains, and uses its default
    stopping rule.
    """
    forward = whitened(channel, variance)
    backward, manifold = forward.conj().T, pymanopt.manifolds.ComplexCircle(len(variance))

    @pymanopt.function.numpy(manifold)
    def cost(gains: np.ndarray) -> float:
        received = forward @ gains
        return -np.vdot(received, received).real

    @pymanopt.function.numpy(manifold)
    def gradient(gains: np.ndarray) -> np.ndarray:
        return -2 * (backward @ (forward @ gains))

    problem = pymanopt.Problem(manifold, cost, euclidean_gradient=gradient)
    solver = pymanopt.optimizers.ConjugateGradient(verbosity=0)
    return solver.run(problem, initial_point=np.ones(len(variance), dtype=complex)).point


def ours(optimizer: str):
    """A function from (channel, variance) to the gains that this wsn_mpi optimiser designs."""
    return lambda channel, variance: (
        wsn_mpi.design_gains(channel, variance, 1, "phase", optimizer).gains
    )


CONTENDERS = {
    "cyclic": ours("cyclic"),
    "power": ours("power"),
    "Pymanopt": conjugate_gradient,
    "sdp": ours("sdp"),
}


def relaxed_value(channel: np.ndarray, variance: np.ndarray) -> float:
    """The optimum of the semidefinite relaxation of max ‖W a‖², solved with CVXPY directly."""
    forward, size = whitened(channel, variance), len(variance)
    lifted = cvxpy.Variable((size, size), hermitian=True)
    value = cvxpy.real(cvxpy.sum(cvxpy.multiply(forward.T @ forward.conj(), lifted)))
    program = cvxpy.Problem(cvxpy.Maximize(value), [lifted >> 0, cvxpy.diag(lifted) == 1])
    return program.solve(solver=cvxpy.SCS, eps=1e-6)


def draw(sensors: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """A random Rayleigh channel, shape (ANTENNAS, sensors), and the sensors' noise variances."""
    rng = np.random.default_rng([sensors, seed])
    channel = rng.normal(size=(ANTENNAS, sensors, 2)) @ [1, 1j] / np.sqrt(2)
    return channel, rng.uniform(0.05, 0.15, sensors)


def seconds_in_sweep(sensors: int) -> float:
    settings = {"antennas": ANTENNAS, "nodes": sensors, "constraint": "phase", "sensor_noise": 0.1}
    with tempfile.TemporaryDirectory() as folder:
        sweep = wsn_mpi.sweep(settings, {}, SWEEP_TRIALS, folder, progress=False)
        return float(sweep.summary[0]["seconds_design"])


def compare(sensors: int, draws: int, limits: Limits) -> None:
    seconds, variances = (dict.fromkeys(CONTENDERS, 0.0) for _ in range(2))
    bound_error = 0.0
    for contender in CONTENDERS.values():
        contender(*draw(sensors, draws))
    for seed in range(draws):
        problem = draw(sensors, seed)
        for name, contender in CONTENDERS.items():
            repeats, started = 1 if name == "sdp" else REPEATS, time.perf_counter()
            for _ in range(repeats):
                gains = contender(*problem)
            seconds[name] += (time.perf_counter() - started) / repeats / draws
            received = whitened(*problem) @ (gains / abs(gains))
            variances[name] += 1 / np.vdot(received, received).real / draws
        bound = wsn_mpi.design_gains(*problem, 1).variance_bound
        bound_error = max(bound_error, abs(1 / bound / relaxed_value(*problem) - 1))

    print(f"\n{sensors} sensors, means of {draws} draws")
    for name in CONTENDERS:
        print(f"  {name:<9}{1e3 * seconds[name]:9.2f} ms   variance {variances[name]:.6g}")
    limits.at_most("time over the SDP's", seconds["cyclic"] / seconds["sdp"], MOST_OF_SDP[sensors])
    in_sweep = seconds_in_sweep(sensors)
    print(f"  cyclic, in a sweep: {1e3 * in_sweep:.3f} ms")
    limits.at_most("time in a sweep over the SDP's", in_sweep / seconds["sdp"], MOST_IN_SWEEP)
    limits.at_most("time over Pymanopt's", seconds["cyclic"] / seconds["Pymanopt"], 1 / 4)
    for peer in ("sdp", "Pymanopt"):
        limits.at_most(f"variance over {peer}'s", variances["cyclic"] / variances[peer], 1)
    limits.at_most("worst distance of the bound from the SDP's value", bound_error, 1e-3)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=30)
    draws, limits = parser.parse_args().draws, Limits()
    for sensors in MOST_OF_SDP:
        compare(sensors, draws, limits)
    return limits.exit_code


if __name__ == "__main__":
    sys.exit(main())
