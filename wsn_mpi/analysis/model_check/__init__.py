"""Whether logged readings bear out the model that the run assumed."""
