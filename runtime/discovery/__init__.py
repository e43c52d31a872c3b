"""Sparse discovery: which terms a resonator's equations have, from its steady states."""
