"""What every rank does for its own sensors during a run: read, transmit, fuse, and agree.

Every rank imports this, so it loads nothing heavier than NumPy.
"""
