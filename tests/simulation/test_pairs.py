"""Every pair of features is right by the dense oracle, or refused for a reason in the manual."""

import json
import re
import shlex
from pathlib import Path

import dense
import features
import numpy as np
import pytest
from features import FEATURES, LOGGED, SIMULATED
from launching import ROOT, SCRIPTS, succeed
from numpy.testing import assert_allclose

import wsn_mpi
from wsn_mpi.transport.fault_tolerance import FLAGS

FIELDS = {"plane", "gp", "regressors"}
DEATHS = {"crash", "split", "survive"}
LOSSY = {"loss", "wake", "delay"}
ONLY_ADMM = DEATHS | {"cut", "noise", "asynchronous"}
FAULTS = LOSSY | {"crash", "cut", "split", "bits", "noise"}
REFUSED = {
    "needs_every_node": [({"lossless", "superposed"}, DEATHS)],
    "needs_readings_apart": [({"robust"}, {"superposed"})],
    "offsets_like_field": [({"offsets"}, {"gp"})],
    "method_against_fault": [
        ({"tree"}, LOSSY | ONLY_ADMM),
        ({"push-sum"}, ONLY_ADMM),
        ({"push-sum", "tree"}, {"bits"}),
        ({"plug-in", "chebyshev", "gossip"}, {"survive", "asynchronous"}),
    ],
    "needs_common_rounds": [({"survive", "asynchronous"}, {"crash", "cut", "split", "bits"})],
    "needs_every_rank": [({"survive"}, {"fading"})],
    "no_design": [
        (FIELDS, {"superposed", "phase", "selection", "target", "power"}),
        ({"selection"}, {"equal gains", "power"}),
        ({"peak"}, {"power"}),
    ],
    "contradiction": [
        ({"regressors"}, {"plane", "gp"}),
        ({"bits"}, {"noise"}),
        ({"phase"}, {"peak"}),
    ],
}
"""By kind, the groups of features of which no two combine. All other pairs must run."""


def is_judged(names):
    """Whether the simulator ends the run, and nothing is proved."""
    unfit = {"chebyshev": FAULTS - {"bits"}, "gossip": FAULTS}
    return "plug-in" in names or any(unfit.get(name, set()) & {*names} for name in names)


def expected_refusal(names, readings):
    if "offsets" in names and readings == SIMULATED:
        return "contradiction"
    for kind, groups in REFUSED.items():
        if any(one & {*names} and other & {*names} for one, other in groups):
            return kind
    return None


def keywords(line):
    found = {}
    for flag, *values in map(shlex.split, line.split("--")[1:]):
        found.setdefault(flag.replace("-", "_"), []).append(values[0] if values else True)
    return {name: each if each[1:] else each[0] for name, each in found.items()}


def in_this_process(settings):
    try:
        return wsn_mpi.run(wsn_mpi.Scenario(**settings))
    except wsn_mpi.InputError as error:
        return error.kind


def on_ranks(mpi, scenarios):
    """`--survive` needs real ranks. One job runs all of its pairs."""
    Path("listed.json").write_text(json.dumps(scenarios))
    succeed(
        *mpi.launcher(3), *FLAGS.split(), mpi.python, SCRIPTS / "pairs.py", "listed.json", limit=300
    )
    for number in range(len(scenarios)):
        refusal = Path(f"{number}.2")
        yield refusal.read_text() if refusal.exists() else wsn_mpi.load(str(number))


def assert_has_its_features(names, result):
    """No feature may be dropped in silence."""
    scenario, run = result.scenario, result.arrays()
    assert result.survivors == 12 - ("crash" in names)
    assert len(result.parts or [0]) == 1 + ("split" in names)
    assert len(result.coefficients) == {"plane": 3, "gp": 5, "regressors": 2}.get(
        next(iter(FIELDS & {*names}), ""), 1
    )
    has = [result.track, result.offsets, result.place_ids, result.epoch_weights, result.fading]
    wanted = ("track", "offsets", "predict", "robust", "fading")
    assert [each is not None for each in has] == [name in names for name in wanted]
    if "fading" in names:
        assert (result.epoch_channel[0] != result.epoch_channel[1]).mean() > 0.7
    if "robust" in names and scenario.readings and "regressors" not in names:  # those misfit
        assert not result.epoch_weights[-1, 7] > 0.1  # the wild reading, unless it was lost
    for epoch in np.flatnonzero(np.isfinite(result.epoch_variance)):
        if scenario.fusion in ("select", "lossless"):  # what was sent had that epoch's gains
            then = dense.at_epoch(run, epoch)
            sent = (then["gains"] * (then["readings"] - run.get("offsets", 0)))[run["link_src"]]
            noise = abs(then["received"] - then["link_channel"] * sent) ** 2
            assert np.nanmean(noise) < 3 * result.link_variance


def oracle_sums(result, epoch, part=0):
    then = dense.at_epoch(result.arrays(), epoch)
    nodes = then.get("part", np.zeros(12)) == part
    weights = dense.held(then, nodes, is_robust=result.scenario.robust) * 1.0
    if result.scenario.robust:
        assert not np.isnan(
            result.epoch_weights[epoch, weights * ~np.isnan(then["readings"]) > 0]
        ).any()
        weights *= result.epoch_weights[epoch]
    return dense.sums(then, result.scenario.fusion, weights)


def assert_is_right(names, result):
    run, mean = result.arrays(), result.regressors.mean(axis=0)
    is_proved, has_offsets = not is_judged(names), "offsets" in names
    assert result.status == ("partitioned" if "split" in names else "converged")
    assert "loose_bound" not in result.warning_kinds
    sums = [oracle_sums(result, epoch) for epoch in range(result.epochs)]
    coefficients, covariance = map(
        np.array, zip(*(dense.solved(run, *s) for s in sums), strict=True)
    )
    is_fixed, variance = ~np.isnan(coefficients[:, 0]), covariance @ mean @ mean
    assert is_fixed.sum() >= 0.7 * result.epochs
    assert (np.isfinite(result.epoch_estimates) == is_fixed).all()

    found = run.get("epoch_coefficients", result.epoch_estimates[:, None])[is_fixed]
    bounds = run.get("epoch_coefficient_bound", result.epoch_error_bound[:, None])[is_fixed]
    assert (abs(found - coefficients[is_fixed]) <= (bounds + 1e-11 if is_proved else 1e-6)).all()
    assert not is_proved or bounds.max() < 1e-5
    assert_allclose(result.epoch_estimates, coefficients @ mean, 1e-7)
    assert_allclose(result.central_estimate, coefficients[-1] @ mean, 1e-11)
    assert_allclose(result.variance - (result.variance_offsets or 0), variance[-1], 1e-9)
    assert_allclose(result.estimates[run.get("part", np.zeros(12)) == 0], result.estimate, 1e-7)
    if has_offsets:
        assert (result.epoch_variance > variance)[is_fixed].all()
    else:
        assert_allclose(result.epoch_variance, variance, 1e-9)
        assert_allclose(result.covariance, covariance[-1], 1e-8, 1e-12)
    if "predict" in names:
        rows = result.place_regressors
        assert_allclose(result.place_estimate, coefficients @ rows.T, 1e-7)
        noise = np.einsum("sj,tjk,sk->ts", rows, covariance, rows)
        assert (result.place_std**2 >= noise * (1 - 1e-9))[is_fixed].all()
    if "track" in names:
        estimates, covariances = map(np.array, zip(*dense.filtered(run, sums), strict=True))
        assert_allclose(result.epoch_tracked, estimates @ mean, 1e-6)
        assert has_offsets or np.allclose(result.epoch_tracked_std**2, covariances @ mean @ mean)
    if "split" in names and "robust" not in names:  # the other part's weights are not saved
        other, part = dense.solved(run, *oracle_sums(result, -1, part=1)), result.parts[1]
        if np.isnan(other[0]).any():
            assert (part["estimate"], part["variance"]) == (None, None)
            assert len(mean) == 1 or "lost_information" in result.warning_kinds
        else:
            assert_allclose(part["estimate"], other[0] @ mean, 1e-6)
            assert has_offsets or part["variance"] == pytest.approx(other[1] @ mean @ mean)


def assert_is_right_or_refused(names, readings, result):
    print(names)  # shown if it fails
    if kind := expected_refusal(names, readings):
        assert result == kind
        return
    if is_judged(names) and FAULTS & {*names} and "not_converged" in result.warning_kinds:
        assert result.status != "converged"  # this method cannot stand faults, as the run says
        return
    assert_has_its_features(names, result)
    assert_is_right(names, result)


def pairs_of(first):
    """Each pair belongs to its first feature, but those of `survive` to that."""
    pairs = features.pairs()[1:]
    return [p for p in pairs if first == ("survive" if "survive" in p else p[0])]


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize("readings", [LOGGED, SIMULATED], ids=["logged", "simulated"])
@pytest.mark.parametrize("first", FEATURES)
def test_every_pair_is_right_or_refused(first, readings, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    features.write_files(tmp_path)
    pairs = pairs_of(first)
    scenarios = [keywords(features.line(names, readings)) for names in pairs]
    if first == "survive":
        results = on_ranks(request.getfixturevalue("openmpi"), scenarios)
    else:
        results = map(in_this_process, scenarios)
    for names, result in zip(pairs, results, strict=True):
        assert_is_right_or_refused(names, readings, result)


@pytest.mark.slow(keep=4)
@pytest.mark.parametrize("seed", range(60))
def test_so_are_many_at_once(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    features.write_files(tmp_path)
    random, names, readings = np.random.default_rng(seed), (), [LOGGED, SIMULATED][seed % 3 // 2]
    for name in random.permutation(sorted(FEATURES.keys() - {"survive"})).tolist():
        is_new = not features.flags_in(features.line(names, "")) & features.flags_in(FEATURES[name])
        if is_new and len(names) < 7 and not expected_refusal((*names, name), readings):
            names = (*names, name)
    result = in_this_process(keywords(features.line(names, readings)))
    assert_is_right_or_refused(names, readings, result)


def test_the_manual_gives_a_reason_for_each_kind_of_refusal():
    page = (ROOT / "docs" / "reference.md").read_text("utf-8")
    section = page.split("## Options that do not combine")[1].split("\n## ")[0]
    assert {*re.findall(r"^\| `(\w+)` \|", section, re.M)} == {*REFUSED, "needs_independent_noise"}
