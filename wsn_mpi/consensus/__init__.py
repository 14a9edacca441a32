"""Average consensus on (I, P), and the stop that proves the estimate P / I."""
