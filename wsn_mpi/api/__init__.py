"""The public `run`, `sweep`, `design_gains`, `Node` and `average`."""
