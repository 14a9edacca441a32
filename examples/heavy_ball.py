from wsn_mpi import Algorithm


class HeavyBall(Algorithm):
    def __init__(self, node, value, momentum=0.4):
        self.node, self.x, self.change, self.momentum = node, value, 0, momentum

    def send(self, round):
        return self.x

    def receive(self, round, messages):
        pull = sum(self.node.weights[j] * (x - self.x) for j, x in messages.items())
        self.change = pull + self.momentum * self.change
        self.x = self.x + self.change

    def state(self):
        return self.x
