"""Plug-ins that use all that the manual promises them."""

import numpy as np

from wsn_mpi import Algorithm


class Jittered(Algorithm):
    def __init__(self, node, value, step=1.0):
        assert (node.degree, node.id < node.network_size) == (len(node.neighbours), True)
        self.node, self.x, self.step = node, value, step
        self.start = node.rng.integers(3) + node.seed % 2

    def send(self, round):
        return self.x if round > self.start else dict.fromkeys(self.node.neighbours, self.x)

    def receive(self, round, messages):
        self.x += self.step * sum(self.node.weights[j] * (x - self.x) for j, x in messages.items())

    def state(self):
        return self.x


def by_noise(H, sensor_variance, link_variance, spec, power=1.0):
    assert (spec.constraint, spec.active, spec.start) == ("energy", None, None)
    shares = (abs(H).sum(axis=0) / (sensor_variance + link_variance)) ** power
    shares *= spec.rng.uniform(1, 1.1, len(shares))
    return np.sqrt(spec.energy * shares / shares.sum())
