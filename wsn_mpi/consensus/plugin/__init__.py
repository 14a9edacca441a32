"""Methods that prove nothing, such as the user's own `Algorithm`. The simulator judges them."""
