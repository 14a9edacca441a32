"""The warning that the default radio spoils logged readings."""

import dataclasses

import numpy as np
import pytest
from series import Synthetic

import wsn_mpi


def of_radio(warnings):
    return [text for text in warnings if "simulated radio" in text]


def run_at(scale, field="constant", **settings):
    data = Synthetic(12, 40, field, gaps=0.2)
    data.readings, data.variance = scale * data.readings, scale**2 * data.variance
    return data.run(**{"fusion": "select"} | settings)


@pytest.mark.parametrize(
    "settings", [{}, {"fusion": "lossless"}, {"robust": True}, {"offsets": True}], ids=str
)
def test_the_ratio_is_that_to_a_direct_run(settings):
    result, direct = run_at(0.1, **settings), run_at(0.1, **settings | {"fusion": "direct"})
    (warning,) = of_radio(result.warnings)
    ratio = np.mean(result.epoch_variance) / np.mean(direct.epoch_variance)
    assert float(warning.split("variance ")[1].split()[0]) == pytest.approx(ratio, rel=0.05)
    assert "use --fusion direct" in warning
    assert direct.warnings == []


@pytest.mark.parametrize("field", ["constant", "plane"])
def test_it_comes_above_a_tenth_and_only_then(field):
    seen = set()
    for scale in np.geomspace(1, 30, 8):
        result, direct = run_at(scale, field), run_at(scale, field, fusion="direct")
        own, best = (
            each.field["variance"] if each.field else np.mean(each.epoch_variance)
            for each in (result, direct)
        )
        is_raised = own > 1.1 * best or bool(result.field and result.std > 1.1**0.5 * direct.std)
        assert bool(of_radio(result.warnings)) == is_raised
        seen.add(is_raised)
    assert seen == {True, False}


@pytest.mark.parametrize(
    "chosen", [{"link_noise": 1}, {"snr_db": 0}, {"target_variance": 0.1}], ids=str
)
def test_a_radio_that_the_user_chose_gets_none(chosen):
    assert of_radio(run_at(0.1, **chosen).warnings) == []


def test_copies_sweeps_and_stored_settings_keep_it(cli, tmp_path):
    result = run_at(0.1)
    assert of_radio(wsn_mpi.run(dataclasses.replace(result.scenario, seed=1)).warnings)
    study = wsn_mpi.sweep(result.scenario, {"self_gain": [0, 1]}, 1, tmp_path / "study")
    assert [row["warned"] for row in study.summary] == [1, 1]
    result.save(tmp_path / "saved")
    assert "simulated radio" in cli("--config", tmp_path / "saved" / "result.json").stderr
