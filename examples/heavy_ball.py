"""Metropolis averaging with momentum, tuned by Polyak's rule."""

import networkx as nx

from wsn_mpi import Algorithm


class HeavyBall(Algorithm):
    @classmethod
    def setup(cls, graph, **params):
        if params:  # the rule holds only for the pair, so neither is tuned if one is given
            return {}
        low, high = nx.laplacian_spectrum(graph)[[1, -1]] ** 0.5  # dense: N² numbers
        return {"step": 4 / (high + low) ** 2, "momentum": ((high - low) / (high + low)) ** 2}

    def __init__(self, node, value, momentum=0.4, step=1.0):
        self.node, self.x, self.change = node, value, 0
        self.momentum, self.step = momentum, step

    def send(self, round):
        return self.x

    def receive(self, round, messages):
        pull = sum(self.node.weights[j] * (x - self.x) for j, x in messages.items())
        self.change = self.step * pull + self.momentum * self.change
        self.x = self.x + self.change

    def state(self):
        return self.x
