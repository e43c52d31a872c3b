"""CasADi functions built from a generated module."""
