"""Checks of a derivation, by routes that do not share its code."""
