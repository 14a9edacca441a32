"""Rounds compiled by Numba. They equal NumPy's to the bit; `kernels.choice` says when they run.

Every sum is taken in NumPy's order, and no multiplication is fused with an addition.
"""
