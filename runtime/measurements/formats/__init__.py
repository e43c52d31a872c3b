"""Instrument files and containers, recognised by their content, to tables."""

from .channel import Channel
from .recognise import list_channels, read_format

__all__ = ["Channel", "list_channels", "read_format"]
