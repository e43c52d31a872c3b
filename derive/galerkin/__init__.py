"""Beams: from energies along the span to equations in modal coordinates."""
