"""Delimited text to a table."""

import codecs
import csv
import math
import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from .table import Table

MAX_BYTES = 200_000_000

_COMMENTS = ("#", "%", "//", "!")
_SEPARATORS = ("\t", ";", ",")
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "inf", "+inf", "-inf"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[+-]?[\d.]+,\d+([eE][+-]?\d+)?")
_WORD = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?')


def read_delimited(path: Path) -> Table:
    """Read an optional header line and rows of numbers, skipping comments and empty lines."""
    lines = [
        (number, line)
        for number, line in enumerate(re.split(r"\r\n|\r|\n", _read_text(path)), start=1)
        if line.strip(' \t;,"') and not _is_comment(line)
    ]
    if not lines:
        raise InputError(f"{path}: the file holds no data.")
    sample = lines[min(1, len(lines) - 1)][1]
    separator = next((each for each in _SEPARATORS if each in sample), None)
    preview = "\n".join(f"  {_printable(line)}" for _, line in lines[:4])
    try:
        rows = [(number, _cells(line, separator)) for number, line in lines]
    except csv.Error as error:
        raise InputError(f"{path}: this is not a table of numbers ({error}).") from None
    has_header = not any(_NUMBER.fullmatch(cell) for cell in rows[0][1])
    width = max(index + 1 for _, cells in rows for index, cell in enumerate(cells) if cell)
    for number, cells in rows:
        if len(cells) < width:
            raise InputError(
                f"{path}, line {number}: {len(cells)} column(s) where other lines have {width}. "
                "Complete or remove the line, or start it with # if it is a comment.\n"
                f"The table starts:\n{preview}"
            )
    headings = tuple(rows.pop(0)[1][:width]) if has_header else ()
    if not rows:
        raise InputError(f"{path}: there are no rows of numbers under the header.\n{preview}")
    values, text = np.full((len(rows), width), np.nan), dict[int, str]()
    for row, (number, cells) in enumerate(rows):
        for column, cell in enumerate(cells[:width]):
            if _NUMBER.fullmatch(cell) and math.isfinite(value := float(cell)):
                values[row, column] = value
            elif cell.casefold() not in _MISSING and column not in text:
                text[column] = _not_a_number(cell, number)
    return Table(str(path), headings, values, text, preview)


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: the file is over {MAX_BYTES // 10**6} MB. Export less of it.")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: this is a binary file. Export the sweep as CSV text.")
    return text


def _is_comment(line: str) -> bool:
    start = line.lstrip()
    return start.startswith(_COMMENTS) and not start.casefold().startswith("#n/a")


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip('"') for cell in _WORD.findall(line)]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _printable(line: str) -> str:
    return "".join(each if each.isprintable() else " " for each in line[:100])


def _not_a_number(cell: str, line: int) -> str:
    fix = (
        "Save the file with decimal points and no thousands separator."
        if _DECIMAL_COMMA.fullmatch(cell)
        else "Correct it, or start the line with # if it is a comment."
    )
    return f"line {line} has {cell[:40]!r} where a number should be. {fix}"
