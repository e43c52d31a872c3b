"""Jinja templates: the layout of emitted text."""
