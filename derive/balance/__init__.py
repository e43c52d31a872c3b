"""Explicit harmonic balance, with analytic Jacobians."""
