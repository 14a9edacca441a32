"""Designs the gains a that maximise the information f, and so minimise 1 / f.

The symbols are those of `wsn_mpi.model.likelihood`, and E is the energy budget. `spec` turns a
request into a constraint and an optimiser, `design` lists the optimisers, and `bounds` proves how
far from optimal a design can be. Nothing here reads files or uses MPI.
"""
