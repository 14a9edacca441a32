"""What every rank does for its own sensors: read, transmit, fuse, and agree.

`arrays`, `contribution`, `calls` and `averaging` do the same for numbers that a user brings.
Every rank imports this, so it loads nothing heavier than NumPy.
"""
