"""Reference answers for fields. As in `oracle`, nothing is imported from wsn_mpi.

Sensor i reads z_i = b_iᵀ θ + v_i, and the rows b_i make up B. In `oracle`'s notation,

    J = Λ + (H D B)ᴴ C⁻¹ H D B      r = (H D B)ᴴ C⁻¹ y      estimate = J⁻¹ r      covariance = J⁻¹
"""

from fractions import Fraction

import numpy as np
from oracle import exact_solve, kept_links, linear_model


def of_epoch(run, epoch):
    """The arrays of a run, with the readings and receptions of this epoch."""
    if "epoch_readings" not in run:
        return run
    return run | {name: run[f"epoch_{name}"][epoch] for name in ("readings", "received")}


def observed(run, fusion):
    """The receptions y, their covariance C, and the matrix A for which y = A θ + noise."""
    present = ~np.isnan(run["readings"])
    rows, variance = run["regressors"][present], run["sensor_variance"][present]
    if fusion == "direct":
        values = run["readings"][present]
        return values.real if run["is_real"] else values, np.diag(variance), rows
    channel, values = linear_model(run, fusion)
    paths, noise = (channel * run["gains"])[~np.isnan(values)][:, present], run["link_variance"]
    values = values[~np.isnan(values)]
    if run["is_real"]:
        paths, values = (np.concatenate([x.real, x.imag]) for x in (paths, values))
        noise = noise / 2
    return values, (paths * variance) @ paths.conj().T + noise * np.eye(len(paths)), paths @ rows


def least_squares(run, fusion):
    """The coefficients and their covariance, by a dense solve with C."""
    values, covariance, matrix = observed(run, fusion)
    weights = np.linalg.solve(covariance, matrix).conj().T
    information = (weights @ matrix).real + run.get("prior_precision", 0)
    return np.linalg.solve(information, weights @ values), np.linalg.inv(information)


def exact_squared_distances(run, fusion, coefficients):
    """|coefficients − J⁻¹ r|², entry by entry, in rational arithmetic.

    The copies y_l of sensor i's reading, on paths g_l = h_l a_i, give it the information
    Σ |g_l|² / c and the term Σ conj(g_l) y_l / c, where c = Σ |g_l|² V_ii + σ².
    """
    exact = np.vectorize(Fraction, otypes=[object])
    size, present = len(run["gains"]), ~np.isnan(run["readings"])
    sums, noise = exact(np.zeros((size, 3))), 0  # by sensor: Σ |g|², Re and Im of Σ conj(g) y
    if fusion == "direct":
        readings = np.nan_to_num(run["readings"])
        sums = exact(np.column_stack([np.ones(size), readings.real, readings.imag]))
    else:
        noise = Fraction(float(run["link_variance"])) / (2 if run["is_real"] else 1)
        for link in kept_links(run) if fusion == "select" else range(len(run["link_src"])):
            if present[src := run["link_src"][link]]:
                numbers = run["link_channel"][link], run["gains"][src], run["received"][link]
                hr, hi, ar, ai, yr, yi = exact(np.array(numbers).view(float))
                gr, gi = hr * ar - hi * ai, hr * ai + hi * ar
                sums[src] += [gr * gr + gi * gi, gr * yr + gi * yi, gr * yi - gi * yr]
    sums, rows = sums[present], exact(run["regressors"][present])
    sums = sums / (sums[:, 0] * exact(run["sensor_variance"][present]) + noise)[:, None]
    information = (rows.T * sums[:, 0]) @ rows + exact(run["prior_precision"])
    real, imag = exact_solve(information, rows.T @ sums[:, 1:]).T
    imag = 0 if run["is_real"] else imag
    return (exact(coefficients.real) - real) ** 2 + (exact(coefficients.imag) - imag) ** 2


def assert_within_bound(run, fusion):
    """Checks every node's coefficients, and node 0's in each epoch that has any, exactly."""
    exact = np.vectorize(Fraction, otypes=[object])
    distances = exact_squared_distances(run, fusion, run["node_coefficients"])
    assert (distances <= exact(run["coefficient_bound"]) ** 2).all()
    for epoch in np.flatnonzero(np.isfinite(run["epoch_coefficient_std"][:, 0])):
        found, bound = run["epoch_coefficients"][epoch], run["epoch_coefficient_bound"][epoch]
        distances = exact_squared_distances(of_epoch(run, epoch), fusion, found)
        assert (distances <= exact(bound) ** 2).all()


def polynomials(positions, count):
    x, y = positions.T[:2]
    return np.column_stack([np.ones(len(x)), x, y, x * x, x * y, y * y])[:, :count]


def matern(one, other, length):
    u = 3**0.5 * np.linalg.norm(one[:, None] - other, axis=2) / length
    return (1 + u) * np.exp(-u)


def kriging(positions, values, places, kernel):
    """Ordinary kriging: the field at the places, and its variance."""
    size, sill = len(positions), kernel["sill"]
    system, right = np.ones((size + 1, size + 1)), np.ones((size + 1, len(places)))
    system[:-1, :-1] = sill * matern(positions, positions, kernel["range"])
    system += np.diag([*[kernel["nugget"]] * size, -1])
    right[:-1] = sill * matern(positions, places, kernel["range"])
    weights = np.linalg.solve(system, right)
    return values @ weights[:-1], sill - np.sum(weights * right, axis=0)


def best_powers(gain, variance, regressors, prior, moments, energy, cap, *, as_sum=False):
    """The powers that minimise tr(J⁻¹ M), by CVXPY, and that problem after it is solved.

    `gain` is each sensor's channel power over the link noise. J is one matrix product, or if
    `as_sum`, a sum with a term for each sensor, which CVXPY is slower to compile.
    """
    import cvxpy

    power, share = (cvxpy.Variable(len(gain), nonneg=True) for _ in range(2))
    rows = regressors / np.sqrt(variance)[:, None]
    if as_sum:
        information = sum(share[i] * np.outer(row, row) for i, row in enumerate(rows)) + prior
    else:
        products = np.einsum("nj,nk->jkn", rows, rows).reshape(prior.size, -1)
        information = cvxpy.reshape(products @ share, prior.shape, order="C") + prior
    limits = [share <= 1 - cvxpy.inv_pos(1 + cvxpy.multiply(gain * variance, power))]
    limits += [cvxpy.sum(power) <= energy, power <= min(cap, energy)]
    cost = cvxpy.matrix_frac(np.linalg.cholesky(moments), information)
    problem = cvxpy.Problem(cvxpy.Minimize(cost), limits)
    problem.solve(solver=cvxpy.CLARABEL)
    power = power.value.clip(0, cap)
    return power * min(1, energy / power.sum()), problem


def mean_variance(power, gain, variance, regressors, prior, moments):
    information = gain * power / (1 + gain * power * variance)
    return np.trace(np.linalg.solve((regressors.T * information) @ regressors + prior, moments))
