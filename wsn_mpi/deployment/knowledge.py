"""The channels in each epoch, and what the nodes know of them.

An estimate is the least-mean-square one, so its error is independent of it. A drawn channel is the
same with and without the error. A channel from a file is the estimate, and the true one is drawn.
"""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import chain, count, islice
from typing import NamedTuple

import numpy as np

from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Complexes, Integers, Reals, squared_modulus
from wsn_mpi.model.channels import drifted
from wsn_mpi.model.draws import Purpose, Seed, complex_normal, own_keys
from wsn_mpi.model.network import Knowledge
from wsn_mpi.settings.sections import RadioSettings


class Links(NamedTuple):
    """Links whose channel is an affine function of a scattered part, which is CN(0, 1)."""

    ends: tuple[Integers, Integers]
    seed: Seed
    channel_of: Callable[[Complexes], Complexes]
    scatter: Complexes
    """In the first epoch."""
    is_given: bool

    @classmethod
    def given(cls, ends: tuple[Integers, Integers], seed: Seed, channel: Complexes) -> "Links":
        """The user's channels count as scattered whole."""
        return cls(ends, seed, lambda scatter: channel * scatter, np.ones_like(channel), True)

    def normal(self, purpose: Purpose, epoch: int) -> Complexes:
        key, *ends = own_keys(self.seed, *self.ends)
        return complex_normal(key, purpose, *ends, epoch)

    def drifting(self, correlation: float) -> Iterator[Complexes]:
        """Yield the scattered part in epochs 0, 1, and so on."""
        scatter = self.scatter
        for epoch in count(1):
            yield scatter
            scatter = drifted(scatter, correlation, self.normal(Purpose.DRIFT, epoch))

    def earlier(self, correlation: float, age: int, most: int) -> Iterator[Complexes]:
        """Yield it in epochs −age, 1 − age, and so on, for `most` epochs at least."""
        scatter, past = self.scatter, deque[Complexes](maxlen=most)
        for epoch in range(age):  # the drift is the same backwards in time
            scatter = drifted(scatter, correlation, self.normal(Purpose.EARLIER_DRIFT, epoch))
            past.append(scatter)
        return chain(reversed(past), self.drifting(correlation))


def channel_states(
    links: Links, radio: RadioSettings, sensors: int, link_variance: float, epochs: int = 1
) -> Iterator[tuple[Complexes, Knowledge | None]]:
    """Yield each epoch's true channels, and what is known of them unless that is everything."""
    correlation, age = radio.fading or 0, radio.channel_age or 0
    now = links.drifting(correlation)
    if not radio.estimates_channels:
        yield from ((links.channel_of(scatter), None) for scatter in now)
        return
    zeros = np.zeros_like(links.scatter)
    power = squared_modulus(links.channel_of(zeros + 1) - links.channel_of(zeros))
    share, kept = _error_share(radio, power, sensors, link_variance), correlation**age
    error = (1 - kept**2 + kept**2 * share) * power
    if links.is_given:
        then, now = links.drifting(correlation), islice(now, age, None)
    else:
        then = links.earlier(correlation, age, epochs)
    for epoch, (old, new) in enumerate(zip(then, now, strict=False)):
        noise = links.normal(Purpose.CHANNEL_ESTIMATE, epoch) * np.sqrt(share)
        if links.is_given:
            estimate, true = old, new + kept * noise
        else:
            estimate, true = (1 - share) * old + np.sqrt(1 - share) * noise, new
        made = links.channel_of(estimate)
        mean = links.channel_of(kept * estimate) if age else made
        yield links.channel_of(true), Knowledge(made, mean, error)


def check_known(assumed: Complexes, knowledge: Knowledge | None) -> None:
    """Refuse estimates that their age has made worthless."""
    if knowledge and knowledge.estimate.any() and not (squared_modulus(assumed) > 1e-200).any():
        raise InputError(
            "the channels have changed wholly since they were estimated, so nothing can be "
            "decoded; raise --fading, or lower --channel-age"
        )


def _error_share(
    radio: RadioSettings, power: Reals, sensors: int, link_variance: float
) -> Reals | float:
    """Return η, the error's share of the scattered `power`."""
    if radio.pilot_share is None:
        return radio.channel_error or 0
    return link_variance / (link_variance + radio.equal_shares(sensors)[1] * power)
