"""These are the largest inputs accepted. Larger ones are refused before memory is allocated."""

MOST_NODES = 5_000_000
MOST_LINKS = 20_000_000
MOST_EPOCHS = 1_000_000
MOST_READINGS = 20_000_000
MOST_COEFFICIENTS = 200
MOST_COVARIANCES = 30_000_000  # numbers in all the epochs' p × p matrices
