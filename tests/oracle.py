"""Answers worked out the slow, plain way, from the arrays of run.npz. Imports nothing of ours."""

from fractions import Fraction

import numpy as np


def dense_ml(channel, gains, sensor_variance, link_variance, observations):
    """The ML estimate for y = H D z + n, and its variance."""
    paths = channel @ np.diag(gains)
    covariance = paths @ np.diag(sensor_variance) @ paths.conj().T
    covariance += link_variance * np.eye(len(channel))
    weights = np.linalg.solve(covariance, channel @ gains)
    information = np.vdot(channel @ gains, weights).real
    return np.vdot(weights, observations) / information, 1 / information


def kept_links(run):
    return np.flatnonzero(run["keeper"][run["link_src"]] == run["link_dst"])


def ml(run, gains=None):
    kept = kept_links(run)
    channel = np.zeros((len(kept), len(run["gains"])), dtype=complex)
    channel[np.arange(len(kept)), run["link_src"][kept]] = run["link_channel"][kept]
    gains = run["gains"] if gains is None else gains
    return dense_ml(
        channel, gains, run["sensor_variance"], run["link_variance"], run["received"][kept]
    )


def squared_distance_from_exact_ml(run, point):
    """In rational arithmetic, so that even a bound at the level of rounding can be checked."""

    def parts(number):
        return Fraction(float(number.real)), Fraction(float(number.imag))

    information = real = imag = 0
    for link in kept_links(run):
        src = run["link_src"][link]
        (hr, hi), (ar, ai) = parts(run["link_channel"][link]), parts(run["gains"][src])
        (yr, yi), pr, pi = parts(run["received"][link]), hr * ar - hi * ai, hr * ai + hi * ar
        power = pr * pr + pi * pi
        noise = power * Fraction(run["sensor_variance"][src]) + parts(run["link_variance"])[0]
        information += power / noise
        real += (pr * yr + pi * yi) / noise
        imag += (pr * yi - pi * yr) / noise
    x, y = parts(point)
    return (x - real / information) ** 2 + (y - imag / information) ** 2


def local_terms(run, links, gains):
    """The paper's I_k and P_k of every node k, from those of `links` that end there."""
    terms = np.zeros((len(gains), 2), dtype=complex)
    for node in range(len(gains)):
        mine = links[run["link_dst"][links] == node]
        src = run["link_src"][mine]
        if len(mine):
            estimate, variance = dense_ml(
                np.diag(run["link_channel"][mine]),
                gains[src],
                run["sensor_variance"][src],
                run["link_variance"],
                run["received"][mine],
            )
            terms[node] = 1 / variance, estimate / variance
    return terms


def keepers(run):
    size, links = len(run["gains"]), np.arange(len(run["link_src"]))
    value = local_terms(run, links, np.ones(size))[:, 0].real
    neighbours = [np.sort(run["link_dst"][run["link_src"] == node]) for node in range(size)]
    return np.array([each[value[each].argmax()] for each in neighbours])


def paper_admm(run, rho, rounds):
    """The paper's two update equations. Shape (rounds, nodes, 2), for I and P."""
    x = local_terms(run, kept_links(run), run["gains"])
    adjacency = np.zeros((len(x), len(x)))
    adjacency[run["link_dst"], run["link_src"]] = 1
    degree = adjacency.sum(axis=1, keepdims=True)
    y, multiplier, states = np.zeros_like(x), np.zeros_like(x), []
    for _ in range(rounds):
        y = (rho * degree * y + rho * adjacency @ y - multiplier + x) / (1 + 2 * rho * degree)
        multiplier = multiplier + rho * (degree * y - adjacency @ y)
        states.append(y)
    return np.array(states)


def assert_proved(run, report, tol=1e-9):
    """What `converged` promises. `report` is the object that --json prints."""
    estimate, variance = ml(run)
    assert report["status"] == "converged"
    assert np.abs(run["estimates"] - estimate).max() <= report["error_bound"]
    assert report["error_bound"] <= tol * max(abs(estimate), variance**0.5)
    assert abs(report["variance"] / variance - 1) < 1e-12
    assert abs(complex(*report["central_estimate"]) - estimate) <= 1e-13 * max(
        abs(estimate), variance**0.5
    )


def assert_follows_paper(run, rho):
    expected = paper_admm(run, rho, len(run["history_rounds"]))
    information, state = expected[..., 0].real, expected[..., 1]
    assert run["history_rounds"].tolist() == list(range(1, len(expected) + 1))
    np.testing.assert_allclose(run["history_information"], information, rtol=1e-11, atol=1e-14)
    informed = information > 1e-6
    np.testing.assert_allclose(
        run["history_estimates"][informed], state[informed] / information[informed], rtol=1e-9
    )
    assert np.isnan(run["history_estimates"][information == 0]).all()
