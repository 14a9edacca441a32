"""Consensus on numbers that a user brings, behind `Node` and `average`."""
