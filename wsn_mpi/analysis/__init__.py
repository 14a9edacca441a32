"""Work on readings after the run: pure functions of the estimates that the nodes agreed on."""
