"""Straight-line routines: what the derivation hands to the emitters."""
