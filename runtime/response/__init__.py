"""Steady states: continuation, stability, folds and sweeps."""
