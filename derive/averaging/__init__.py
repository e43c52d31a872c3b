"""Averaged equations."""
