"""Compiling CasADi functions with the loops around them, where a C compiler repays it."""
