"""The `sdp` optimiser for phases, after Jiang, Chen and Swindlehurst.

With equal moduli C is constant, so f = aᴴ B a = tr(B a aᴴ) for B = Hᴴ C⁻¹ H, (N, N). Replacing
a aᴴ by a matrix X of any rank gives, up to scale, a semidefinite programme (SDP):

    maximise tr(B X)    subject to X ⪰ 0 and every X_ii = 1
"""

import numpy as np

from wsn_mpi.errors import InputError
from wsn_mpi.gains.search import OptimizeResult, Problem
from wsn_mpi.model.arrays import Complexes
from wsn_mpi.model.dense import DenseModel
from wsn_mpi.model.draws import Purpose, complex_normal

_ROUNDINGS = 100  # the number of random vectors drawn from the SDP's solution
_INTERRUPTED = -5  # SCS_SIGINT


def search(problem: Problem) -> OptimizeResult:
    """Return the best phases among X's leading eigenvector and random vectors of covariance X."""
    model, sensors = problem.model, problem.model.shape[1]
    dense = DenseModel(model.matrix(), model.sensor_variance, model.link_variance)
    fixed_model = dense.at_constant_modulus(problem.constraint.energy / sensors)
    solution, is_solved = relax(fixed_model.conjugated.T @ fixed_model.transposed.T)

    eigenvalues, eigenvectors = np.linalg.eigh(solution)
    draws = complex_normal(
        problem.seed, Purpose.DESIGN, np.arange(_ROUNDINGS)[:, None], np.arange(sensors)
    )
    vectors = np.vstack(
        [eigenvectors[:, -1], (draws * np.sqrt(eigenvalues.clip(0))) @ eigenvectors.T]
    )
    best = OptimizeResult.best_of(fixed_model, problem.constraint.project(vectors))
    return OptimizeResult(best.gains, best.history, is_solved)


def relax(form: Complexes) -> tuple[Complexes, bool]:
    """Solve the SDP for B = `form`, and return X, (N, N), and whether the solver SCS converged."""
    try:
        import cvxpy as cp
    except ImportError as error:
        raise InputError(
            "the sdp optimizer needs CVXPY; install it with `pip install cvxpy` (the extra sdp), "
            "or use cyclic"
        ) from error

    size = len(form)
    if size == 1:
        return np.ones_like(form), True
    lifted = cp.Variable((size, size), hermitian=True)
    # tr(B X) is summed entry by entry: CVXPY takes far longer to compile the trace of a product.
    value = cp.real(cp.sum(cp.multiply(form.conj() / form.diagonal().real.mean(), lifted)))
    program = cp.Problem(cp.Maximize(value), [lifted >> 0, cp.real(cp.diag(lifted)) == 1])
    # Not `program.solve`: SCS catches Ctrl-C itself, and `solve` would report that as a failure.
    data, chain, inverse = program.get_problem_data(cp.SCS, solver_opts={})
    solution = chain.solve_via_data(program, data, solver_opts={})
    if solution["info"]["status_val"] == _INTERRUPTED:
        raise KeyboardInterrupt
    program.unpack_results(solution, chain, inverse)
    return np.asarray(lifted.value, dtype=np.complex128), program.status == cp.OPTIMAL
