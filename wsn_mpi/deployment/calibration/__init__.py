"""What rank 0 fits to logged readings before a run: variances, offsets and a kernel."""
