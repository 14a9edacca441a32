"""Gain design: constraints, optimisers and bounds. Pure."""
