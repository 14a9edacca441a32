"""The estimate and its true error under an imperfect radio, by dense matrices.

As in `oracle`, nothing is imported from wsn_mpi. The nodes' estimator is a matrix G, which is built
from the assumed model. Its error follows from the true one:

    E (G y − θ)(G y − θ)ᴴ = G C Gᴴ + d dᴴ,    d = G Ĥ D B θ − θ
"""

import numpy as np
from dense import at_epoch
from oracle import linear_model


def of_epoch(run, epoch):
    names = {f"link_channel_{n}": f"epoch_channel_{n}" for n in ("estimate", "mean")}
    return at_epoch(run, epoch) | {key: run[own][epoch] for key, own in names.items() if own in run}


def matrix(run, fusion, name):
    """The matrix with the entries of this array by link, or of a centre's."""
    fallback = {"channel_estimate": "channel", "channel_mean": "channel"}.get(name)
    if fusion == "direct":
        return np.eye(len(run["gains"])) * bool(fallback)
    if fusion in ("centre", "orthogonal"):
        found = run.get(name, run["channel"] * bool(fallback))
        return np.vstack([np.diag(row) for row in found]) if fusion == "orthogonal" else found
    by_link = run.get(f"link_{name}", run["link_channel"] * bool(fallback))
    unread = {"received": np.zeros(len(by_link)), "link_channel": by_link}
    return linear_model(run | unread, fusion)[0]


def model(run, fusion, gains, power, *, is_ideal=False):
    """Ĥ D, and the covariance of y, for these powers E|z|². Real readings give real ones."""
    covariance = np.diag(run["sensor_variance"])
    paths = matrix(run, fusion, "channel_estimate" if is_ideal else "channel_mean") * gains
    noise = np.full(len(paths), 0.0 if fusion == "direct" else run["link_variance"])
    if not is_ideal:
        covariance = run.get("sensor_covariance", covariance)
        noise += matrix(run, fusion, "channel_error").real @ (abs(gains) ** 2 * power)
    if run.get("is_real"):
        paths, noise = np.vstack([paths.real, paths.imag]), np.tile(noise, 2) / 2
    return paths, paths @ covariance @ paths.conj().T + np.diag(noise)


def estimator(run, fusion, assume, gains):
    """G, and the covariance that the nodes believe."""
    power = run["signal_power"] + run["sensor_variance"]
    paths, covariance = model(run, fusion, gains, power, is_ideal=assume == "ideal")
    design = paths @ run.get("regressors", np.ones((len(gains), 1)))
    silent = np.diag(covariance.diagonal() == 0)  # as for an absent sensor under direct
    solver = np.linalg.solve(covariance + silent, design).conj().T
    believed = np.linalg.inv((solver @ design).real + run.get("prior_precision", 0))
    return believed @ solver, believed


def errors(run, fusion, assume, theta, gains=None, power=None):
    """The true covariance and the believed one. `theta` has the true coefficients."""
    gains = run["gains"] if gains is None else gains
    solver, believed = estimator(run, fusion, assume, gains)
    values = run.get("regressors", np.ones((len(gains), 1))) @ np.atleast_1d(theta)
    power = abs(values) ** 2 + run["sensor_variance"] if power is None else power
    paths, covariance = model(run, fusion, gains, power)
    bias = solver @ paths @ values - theta
    return (solver @ covariance @ solver.conj().T + np.outer(bias, bias.conj())).real, believed


def estimate(run, fusion, assume, gains):
    observed = run["readings"] if fusion == "direct" else linear_model(run, fusion)[1]
    observed = np.nan_to_num(observed)
    if run["is_real"]:
        observed = np.concatenate([observed.real, observed.imag])
    return estimator(run, fusion, assume, gains)[0] @ observed
