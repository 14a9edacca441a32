"""Networks, channels, noise and the ML formulas. Pure: no files, no MPI, nothing else of ours."""
