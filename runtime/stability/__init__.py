"""Floquet multipliers of periodic motions."""
