"""One dense oracle for any mix of features. As in `oracle`, nothing is imported from wsn_mpi."""

import numpy as np
from oracle import kept_links, linear_model


def at_epoch(run, epoch):
    """A run's arrays, with the readings, receptions, channels, gains and keepers of one epoch."""
    names = {name: name for name in ("gains", "keeper", "readings", "received")}
    names["link_channel"] = "channel"
    own = {key: f"epoch_{name}" for key, name in names.items()}
    return run | {key: run[name][epoch] for key, name in own.items() if name in run}


def held(run, nodes, *, is_robust=False):
    """The sensors whose readings count among these nodes, a mask."""
    return nodes[run.get("keeper", slice(None))] & (nodes if is_robust else True)


def sums(run, fusion, weights):
    """J without the prior, and r, for one epoch in which the readings have these weights.

    The receptions y = H D B θ + noise are solved with their full covariance. A weight divides the
    covariance of a sensor's receptions, and 0 or a missing reading leaves them out.
    """
    weights = np.nan_to_num(weights) * ~np.isnan(run["readings"])
    used, noise = weights > 0, run["link_variance"]
    if fusion == "direct":
        paths, values, noise = np.eye(len(used)), run["readings"] - run.get("offsets", 0), 0
        scale = weights
    else:
        channel, values = linear_model(run, fusion)
        paths = channel * run["gains"]
        senders = run["link_src"][kept_links(run) if fusion == "select" else slice(None)]
        scale = np.ones(len(values)) if fusion == "superposed" else weights[senders]
    scale = scale * ~np.isnan(values)
    paths, values, root = paths[scale > 0][:, used], values[scale > 0], scale[scale > 0] ** 0.5
    if run["is_real"] and fusion == "direct":
        values = values.real
    elif run["is_real"]:
        paths, values = (np.concatenate([x.real, x.imag]) for x in (paths, values))
        root, noise = np.tile(root, 2), noise / 2
    covariance = (paths * run["sensor_variance"][used]) @ paths.conj().T
    matrix = root[:, None] * (paths @ run["regressors"][used])
    solver = np.linalg.solve(covariance + noise * np.eye(len(paths)), matrix).conj().T
    return (solver @ matrix).real, solver @ (root * values)


def solved(run, information, vector):
    """The coefficients and their covariance, or NaN if the sums do not fix them."""
    information = information + run.get("prior_precision", 0)
    if np.linalg.matrix_rank(information, 1e-9, hermitian=True) < len(information):
        return np.full(len(vector), np.nan), np.full(information.shape, np.nan)
    return np.linalg.solve(information, vector), np.linalg.inv(information)


def filtered(run, by_epoch):
    """Each epoch's coefficients and covariance from a Kalman filter on these sums."""
    size, found = len(run["track_covariance"]), []
    known, weighted = run.get("prior_precision", np.zeros((size, size))), np.zeros(size)
    for (information, vector), step in zip(by_epoch, run["epoch_steps"], strict=True):
        damping = np.linalg.inv(np.eye(size) + known @ run["track_covariance"] * step)
        known, weighted = damping @ known + information, damping @ weighted + vector
        found.append(solved({}, known, weighted))
    return found
