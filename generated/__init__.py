"""Modules generated from the shipped models. Never edit them by hand."""
