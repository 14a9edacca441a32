"""`--track`: a Kalman filter and smoother over the epochs, and their check."""
