"""Gradient tracking: gradient descent on Σ |x − value_i|² / 2, whose minimum is the mean."""

import numpy as np

from wsn_mpi import Algorithm


class GradientTracking(Algorithm):
    def __init__(self, node, value, step=0.15):
        self.node, self.step = node, step
        self.own = np.array([value, 0 * value])  # x, and a tracker of the network's mean gradient

    def send(self, round):
        return self.own

    def receive(self, round, messages):
        pull = sum(self.node.weights[j] * (theirs - self.own) for j, theirs in messages.items())
        mixed_x, mixed_tracker = self.own + pull
        x = mixed_x - self.step * self.own[1]
        self.own = np.array([x, mixed_tracker + x - self.own[0]])  # the gradient changed as x did

    def state(self):
        return self.own[0]
