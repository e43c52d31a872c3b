"""Tables as people, spreadsheets and instruments save them in text."""

from .delimited import read_cells, read_delimited

__all__ = ["read_cells", "read_delimited"]
