"""The channel models, against their distributions."""

import numpy as np
import pytest
from scipy import stats

from wsn_mpi import InputError, Scenario, run
from wsn_mpi.base.notes import Notes
from wsn_mpi.deployment.deploy import deploy


def drawn(**settings):
    network = deploy(Scenario(nodes=600, **settings), 16, Notes())[1]
    return network, network.channel[network.graph.src < network.graph.dst]


@pytest.mark.parametrize(("given", "factor"), [(None, 4), (0, 0), (30, 30)])
def test_rician_moduli_follow_rice(given, factor):
    _, channel = drawn(channel_model="rician", rician_k=given)
    law = stats.rice(np.sqrt(2 * factor), scale=np.sqrt(0.5 / (factor + 1)))
    assert stats.kstest(abs(channel), law.cdf).pvalue > 1e-3
    assert stats.kstest(np.angle(channel), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3


def excess_decibels(network, exponent):
    """Return each link's power relative to the path-loss law, in decibels."""
    graph, positions = network.graph, network.layout.positions
    length = np.hypot(*(positions[graph.src] - positions[graph.dst]).T)
    law = np.maximum(length / np.median(length), 0.01) ** -exponent
    return 10 * np.log10(abs(network.channel) ** 2 / law)


def test_path_loss_is_a_power_law_with_shadowing_and_fading():
    steady = {"channel_model": "path-loss", "rician_k": 1e30}
    network, _ = drawn(path_loss_exponent=2.5, shadowing=0, **steady)
    np.testing.assert_allclose(excess_decibels(network, 2.5), 0, atol=1e-10)

    network, _ = drawn(shadowing=6, **steady)
    graph, shadow = network.graph, excess_decibels(network, 3)
    np.testing.assert_allclose(shadow, shadow[graph.find(graph.dst, graph.src)], atol=1e-10)
    assert stats.kstest(shadow[graph.src < graph.dst], stats.norm(0, 6).cdf).pvalue > 1e-3

    network, _ = drawn(channel_model="path-loss", shadowing=0)
    assert stats.kstest(10 ** (excess_decibels(network, 3) / 10), "expon").pvalue > 1e-3


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"channel_model": "path-loss", "topology": "ring"}, "needs positions"),
        ({"rician_k": 3}, "use channel_model='rician' or 'path-loss'"),
        ({"channel_model": "rician", "shadowing": 3}, "use channel_model='path-loss'"),
        ({"channel_model": "rician", "rician_k": -1}, "rician_k is -1"),
    ],
)
def test_settings_that_do_not_apply_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        run(Scenario(**settings))


def test_given_channels_win_with_a_note(write):
    result = run(Scenario(links=write("a,b,1,2\n"), channel_model="path-loss"))
    assert result.link_channel.tolist() == [1 + 2j] * 2
    assert "--channel-model is not used" in result.notes[0]
