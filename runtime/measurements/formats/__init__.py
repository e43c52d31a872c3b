"""Instrument files and containers, recognised by their content, to tables."""
