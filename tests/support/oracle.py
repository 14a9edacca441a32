"""Reference answers for the tests, computed with dense matrices or exact fractions.

Nothing is imported from wsn_mpi, so that a bug there cannot hide in the reference too. An argument
named `run` is the dict of arrays in run.npz, or from `Result.arrays()`.

N sensors read θ, and M receptions are used:

    z = θ 1 + v        the readings; v has the covariance V = diag(sensor_variance)
    y = H D z + n      the receptions; H is (M, N), and D = diag(a) holds the gains a
    C = H D V Dᴴ Hᴴ + σ² Id      the covariance of y; σ² = link_variance is the variance of n

The information I and the information vector P then give the ML estimate:

    I = (H a)ᴴ C⁻¹ H a      P = (H a)ᴴ C⁻¹ y      estimate = P / I      variance = 1 / I
"""

from fractions import Fraction

import numpy as np


def dense_ml(channel, gains, sensor_variance, link_variance, observations):
    """The ML estimate P / I and its variance 1 / I, by a dense solve with C."""
    paths = channel @ np.diag(gains)
    covariance = paths @ np.diag(sensor_variance) @ paths.conj().T
    covariance += link_variance * np.eye(len(channel))
    weights = np.linalg.solve(covariance, channel @ gains)
    information = np.vdot(channel @ gains, weights).real
    return np.vdot(weights, observations) / information, 1 / information


def kept_links(run):
    """The indices of the links that `select` uses: from each sensor to its keeper."""
    return np.flatnonzero(run["keeper"][run["link_src"]] == run["link_dst"])


def linear_model(run, fusion):
    """H, shape (M, N), and y, shape (M,), with a row for each reception that the scheme uses."""
    size, src = len(run["gains"]), run["link_src"]
    if fusion == "superposed":
        channel = np.zeros((size, size), dtype=complex)
        channel[run["link_dst"], src] = run["link_channel"]
        return channel, run["received"]
    if fusion != "lossless" and "keeper" not in run:
        raise NotImplementedError(f"add the receptions that {fusion} uses to this function")
    used = np.arange(len(src)) if fusion == "lossless" else kept_links(run)
    channel = np.zeros((len(used), size), dtype=complex)
    channel[np.arange(len(used)), src[used]] = run["link_channel"][used]
    return channel, run["received"][used]


def ml(run, gains=None, fusion="select"):
    """The ML estimate of a run and its variance, with the run's own gains unless others are given.

    Under `direct` there is no analog hop, and the estimate is Σ (zᵢ / Vᵢᵢ) / Σ (1 / Vᵢᵢ).
    """
    if fusion == "direct":
        precision = 1 / run["sensor_variance"]
        return np.average(run["readings"], weights=precision), 1 / precision.sum()
    channel, observations = linear_model(run, fusion)
    gains = run["gains"] if gains is None else gains
    return dense_ml(channel, gains, run["sensor_variance"], run["link_variance"], observations)


def ml_of_epoch(run, epoch, fusion):
    """The ML estimate of one epoch and its variance, with that epoch's channels and gains.

    Missing readings and receptions (NaN) are left out. If the readings are real, each reception
    counts as two real observations, its real and imaginary parts, each with link noise σ² / 2.
    """
    names = {"gains": "gains", "keeper": "keeper", "link_channel": "channel"}
    names |= {"readings": "readings", "received": "received"}
    run = run | {
        key: run[f"epoch_{name}"][epoch] for key, name in names.items() if f"epoch_{name}" in run
    }
    present = ~np.isnan(run["readings"])
    variance, noise = run["sensor_variance"][present], run["link_variance"]
    if fusion == "direct":
        return np.average(run["readings"][present], weights=1 / variance), 1 / sum(1 / variance)
    channel, observations = linear_model(run, fusion)
    is_received = ~np.isnan(observations)
    paths, observations = (
        (channel * run["gains"])[is_received][:, present],
        observations[is_received],
    )
    if run["is_real"]:
        paths, observations = (np.concatenate([x.real, x.imag]) for x in (paths, observations))
        noise = noise / 2
    return dense_ml(paths, np.ones(len(variance)), variance, noise, observations)


def variances(channel, gains, sensor_variance, link_variance):
    """The variance 1 / I for gains of shape (N,), or for each in a stack of shape (..., N).

    This avoids forming C, and so stays accurate on strong links. Stack V^½ Dᴴ Hᴴ on σ Id and factor
    the result as Q R, so that C = Rᴴ R. With Q₁ the first N rows of Q,

        I = ‖1ᵀ V^-½ Q₁‖²
    """
    gains, root = np.asarray(gains), np.sqrt(np.broadcast_to(sensor_variance, channel.shape[1]))
    paths = (channel * (gains * root)[..., None, :]).conj().swapaxes(-1, -2)
    noise = np.sqrt(link_variance) * np.eye(len(channel))
    stacked = np.concatenate([paths, np.broadcast_to(noise, paths.shape[:-2] + noise.shape)], -2)
    upper = np.linalg.qr(stacked)[0][..., : len(root), :]
    return 1 / (abs((1 / root) @ upper) ** 2).sum(axis=-1)


def squared_distance_from_exact_ml(run, point):
    """|point − P / I|² as a `Fraction`, for a run under `select` or `lossless`.

    Rational arithmetic makes it possible to check even a bound at the level of rounding. The sums
    run over the links l that the scheme uses, where i is the sender of l, and gᵢ = Σ |hₗ|² over the
    used links that leave i:

        cₗ = gᵢ |aᵢ|² Vᵢᵢ + σ²      I = Σ |hₗ aᵢ|² / cₗ      P = Σ conj(hₗ aᵢ) yₗ / cₗ
    """

    def parts(number):
        return Fraction(float(number.real)), Fraction(float(number.imag))

    information = real = imag = 0
    powers = [Fraction(0)] * len(run["gains"])
    # A run with no keepers is lossless, and uses every link.
    used = kept_links(run) if "keeper" in run else range(len(run["link_src"]))
    for link in used:
        powers[run["link_src"][link]] += sum(part**2 for part in parts(run["link_channel"][link]))
    for link in used:
        src = run["link_src"][link]
        (hr, hi), (ar, ai) = parts(run["link_channel"][link]), parts(run["gains"][src])
        (yr, yi), pr, pi = parts(run["received"][link]), hr * ar - hi * ai, hr * ai + hi * ar
        power = pr * pr + pi * pi
        noise = powers[src] * (ar * ar + ai * ai) * Fraction(run["sensor_variance"][src])
        noise += parts(run["link_variance"])[0]
        information += power / noise
        real += (pr * yr + pi * yi) / noise
        imag += (pr * yi - pi * yr) / noise
    x, y = parts(point)
    return (x - real / information) ** 2 + (y - imag / information) ** 2


def assert_bound_holds(result, max_rounds):
    """Checks a run's bound in exact arithmetic. Only one whose rounds ran out may have none."""
    assert result.rounds <= max_rounds
    if result.error_bound is None:
        assert result.status == "max_rounds"
        return
    for estimate in {*result.estimates.tolist(), result.estimate}:
        distance = squared_distance_from_exact_ml(result.arrays(), estimate)
        assert distance <= Fraction(result.error_bound) ** 2


def local_terms(run, links, gains):
    """Each node's information pair (I, P), shape (N, 2), as the paper defines it.

    A node sums over the links l in `links` that end at it, where i is the sender of l:

        cₗ = |hₗ aᵢ|² Vᵢᵢ + σ²      I = Σ |hₗ aᵢ|² / cₗ      P = Σ conj(hₗ aᵢ) yₗ / cₗ
    """
    terms = np.zeros((len(gains), 2), dtype=complex)
    for node in range(len(gains)):
        mine = links[run["link_dst"][links] == node]
        src = run["link_src"][mine]
        paths = run["link_channel"][mine] * gains[src]
        covariance = np.diag(abs(paths) ** 2 * run["sensor_variance"][src] + run["link_variance"])
        weights = np.linalg.solve(covariance, paths)
        terms[node] = np.vdot(weights, paths).real, np.vdot(weights, run["received"][mine])
    return terms


def keepers(run):
    """Each sensor's keeper: the neighbour with the most information I under unit gains.

    I is summed over all links into the neighbour. A tie goes to the lowest index.
    """
    size, links = len(run["gains"]), np.arange(len(run["link_src"]))
    value = local_terms(run, links, np.ones(size))[:, 0].real
    neighbours = [np.sort(run["link_dst"][run["link_src"] == node]) for node in range(size)]
    return np.array([each[value[each].argmax()] for each in neighbours])


def paper_admm(run, rho, rounds):
    """The states y of the paper's ADMM after each round, shape (rounds, N, 2), for I and P.

    With x the nodes' information pairs, A the adjacency matrix, d the degrees, and y = λ = 0 at
    first:

        y ← (ρ d y + ρ A y − λ + x) / (1 + 2 ρ d)
        λ ← λ + ρ (d y − A y)
    """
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


def assert_proved(run, report, tol=1e-9, fusion="select"):
    """Checks that a run converged, and that it keeps the promises of that status.

    Every node's estimate must lie within the error bound of the ML estimate, and the bound must be
    at most tol · max(|estimate|, standard deviation). The reported variance and central estimate
    must be the oracle's. `report` is the object that --json prints.
    """
    estimate, variance = ml(run, fusion=fusion)
    scale = max(abs(estimate), variance**0.5)
    # Where C is not diagonal, this oracle's own solve loses digits.
    rounding = 1e-12 * scale if fusion in ("lossless", "superposed") else 0
    assert report["status"] == "converged"
    assert np.abs(run["estimates"] - estimate).max() <= report["error_bound"] + rounding
    assert report["error_bound"] <= tol * scale
    assert abs(report["variance"] / variance - 1) < 1e-12
    assert abs(complex(*report["central_estimate"]) - estimate) <= 1e-13 * scale + rounding


def assert_follows_paper(run, rho):
    """Checks that a run's history has every round, and that each matches `paper_admm`."""
    expected = paper_admm(run, rho, len(run["history_rounds"]))
    information, state = expected[..., 0].real, expected[..., 1]
    assert run["history_rounds"].tolist() == list(range(1, len(expected) + 1))
    np.testing.assert_allclose(run["history_information"], information, rtol=1e-11, atol=1e-14)
    informed = information > 1e-6
    np.testing.assert_allclose(
        run["history_estimates"][informed], state[informed] / information[informed], rtol=1e-9
    )
    assert np.isnan(run["history_estimates"][information == 0]).all()


def exact_distance(run, fusion, point):
    """|point − ML estimate|, with the estimate computed in rational arithmetic, for any scheme.

    After crashes or cuts, only the data held in connected component 0 count. Complex numbers are
    split into real and imaginary parts, so that B, the real form of H D, is a matrix of fractions.
    """
    size, is_real = len(run["gains"]), bool(run["is_real"])
    alive = run["part"] == 0 if "part" in run else np.ones(size, bool)
    present = ~np.isnan(run["readings"])
    if fusion == "direct":
        channel, observations, noise = np.eye(size)[alive & present], run["readings"], 0
        observations = observations[alive & present]
    else:
        channel, observations = linear_model(run, fusion)
        used = ~np.isnan(observations)
        if "keeper" in run:
            used &= alive[run["link_dst"][kept_links(run)]]
        channel, observations = channel[used], observations[used]
        noise = Fraction(float(run["link_variance"])) / (2 if is_real else 1)

    exact = np.vectorize(Fraction, otypes=[object])
    hr, hi, ar, ai = (
        exact(part) for z in (channel, run["gains"] * present) for part in (z.real, z.imag)
    )
    pr, pi = hr * ar - hi * ai, hr * ai + hi * ar
    paths = np.vstack([pr, pi]) if is_real else np.block([[pr, -pi], [pi, pr]])
    parts = 1 if is_real else 2
    y = exact(np.concatenate([observations.real, observations.imag]))
    ones = np.repeat(np.eye(parts, dtype=int), size, axis=0).astype(object)
    variances = np.tile(exact(run["sensor_variance"]), parts)

    # Bᵀ (B V Bᵀ + σ² Id)⁻¹ = (Bᵀ B V + σ² Id)⁻¹ Bᵀ, and the right side is the smaller system. A
    # sensor that nobody receives gets 1 on the diagonal, which keeps the system regular if σ² = 0.
    gram = paths.T @ paths
    noise_diagonal = [noise if power else Fraction(1) for power in gram.diagonal()]
    system = gram * variances + np.diag(np.array(noise_diagonal, object))
    solved = ones.T @ exact_solve(system, np.column_stack([gram @ ones, paths.T @ y]))
    estimate = [*exact_solve(solved[:, :parts], solved[:, parts:])[:, 0], 0]
    offsets = Fraction(point.real) - estimate[0], Fraction(point.imag) - estimate[1]
    return float(sum(offset**2 for offset in offsets)) ** 0.5


def exact_solve(matrix, right):
    """Solves matrix @ x = right by Gauss-Jordan without pivoting, so no leading minor may be 0."""
    table = np.column_stack([matrix, right])
    for pivot in range(len(table)):
        row = table[pivot] / table[pivot, pivot]
        table = table - np.outer(table[:, pivot], row)
        table[pivot] = row
    return table[:, len(table) :]
