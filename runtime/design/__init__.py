"""Choosing the excitation that determines a model's parameters best."""
