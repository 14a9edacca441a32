"""Models networks, channels and noise, and computes the ML estimate.

It reads no files, uses no MPI and imports no other part of wsn_mpi.
"""
