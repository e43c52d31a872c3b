"""What the text formats share: decoding, and strict reading of numbers."""

import codecs
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...arrays import Real
from .guards import MAX_TEXT_BYTES, check_size, truncated


def decode(data: bytes) -> str:
    """UTF-16 if it is marked, else UTF-8, else Windows-1252, which covers Latin-1."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def read_text(path: Path) -> str:
    check_size(path.stat().st_size, MAX_TEXT_BYTES)
    return decode(path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n")


def numbers(cells: Sequence[str]) -> Real:
    """Cells with a decimal point or comma; an empty one is NaN."""
    try:
        return np.array([float(cell.replace(",", ".").strip() or "nan") for cell in cells])
    except ValueError as error:
        cell = str(error).partition(": ")[2][:40]
        raise truncated(f"it has {cell} where a number should be") from None


def matrix(lines: Sequence[str], separator: str, width: int) -> Real:
    """The first `width` cells of each line."""
    cells: list[str] = []
    for index, line in enumerate(lines, start=1):
        row = line.split(separator)
        if len(row) < width:
            raise truncated(f"data row {index} has {len(row)} of {width} columns")
        cells += row[:width]
    return numbers(cells).reshape(len(lines), width)


def ending(text: str) -> tuple[str, ...]:
    """Instruments end every line, so an open one may have lost digits."""
    if text.endswith("\n"):
        return ()
    return ("the last line is not ended: if the file was cut short, its last number is wrong.",)


def shortfall(stated: int, found: int) -> tuple[str, ...]:
    if found >= stated:
        return ()
    return (f"the header states {stated} points and the file holds {found}: it was cut short.",)
