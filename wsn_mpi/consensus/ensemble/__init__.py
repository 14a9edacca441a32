"""Consensus on many small networks at once, in one process: the components of one graph.

The methods, kernels and stopping tests are those of a run. `driver` cuts the ensemble into groups,
and `groups` lets each of a group's networks end in its own round.
"""
