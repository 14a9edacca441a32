"""Many runs at once, and what is made of results: sweeps, figures, the report, the paper."""
