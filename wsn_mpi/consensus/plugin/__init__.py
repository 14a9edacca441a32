"""Runs the user's own `Algorithm`: an object for each node, watched by the simulator."""
