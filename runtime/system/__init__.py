"""A generated module as CasADi functions."""
