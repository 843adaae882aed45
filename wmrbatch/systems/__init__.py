"""Closed loops: each file wires models into parameters, a state, a step and metrics."""
