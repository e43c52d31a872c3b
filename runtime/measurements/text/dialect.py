"""How a text table writes its cells and numbers."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
MARKS = {"point": ".", "comma": ","}

COMMENT = re.compile(r"""\s*"?(?:#(?!N/A|NUM!|DIV/0|VALUE!)|%|//|!)+""", re.IGNORECASE)
_REMARK = re.compile(r"(?<=\d)\s+(?:#(?![A-Z/0]{3})|//|%\s*[A-Za-z]).*")
_MISSING = re.compile(
    r"|[+-]?(?:nan|inf|infinity|∞|1\.#(?:inf|ind|qnan)0*)|n/?a|null|none|-{1,3}|#n/a|#num!|#div/0!"
    r"|#value!",
    re.IGNORECASE,
)
_WORD = re.compile(r'"[^"]*"|\S+')


def _number(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)


_NUMBERS = {".": _number(".", ","), ",": _number(",", ".")}
_PLAIN = {
    mark: str.maketrans(dict.fromkeys(group + " '’", "") | {mark: ".", "d": "e", "D": "e"})
    for mark, group in (".,", ",.")
}


class Ambiguous(Exception):
    """The cause and the fix, to which the file's name and first lines are added."""


@dataclass(frozen=True)
class Dialect:
    """A separator (a space stands for any white space), a decimal mark and the text columns."""

    separator: str
    mark: str = "."
    labels: frozenset[int] = frozenset()

    def cells(self, line: str) -> list[str]:
        if "#" in line or "/" in line or "%" in line:
            line = _REMARK.sub("", line) if line.lstrip(" +-.")[:1].isdigit() else line
        return split(line, self.separator)

    def value(self, cell: str) -> float | None:
        """The number in a cell, NaN if it is missing, or None if it is text."""
        if _NUMBERS[self.mark].fullmatch(cell):
            return float(cell.translate(_PLAIN[self.mark]))
        return math.nan if _MISSING.fullmatch(cell) else None

    def __str__(self) -> str:
        return f"text separated by {SEPARATORS[self.separator]}" + (
            ", with decimal commas" if self.mark == "," else ""
        )


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, without quotes or padding."""
    if '"' not in line:
        return line.split() if separator == " " else [c.strip() for c in line.split(separator)]
    if separator == " ":
        return [cell.strip('"').strip() for cell in _WORD.findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBERS.values())


def detect(lines: Sequence[str], decimal: str | None) -> Dialect:
    """The dialect of a file that starts with these lines."""
    filled = [e for e in lines if len(e) < 100_000 and e.strip(' \t;,"') and not COMMENT.match(e)]
    # The last lines are the likeliest to be data. Those between show how numbers vary.
    last = filled[-60:]
    fitness = {each: _fitness(each, last) for each in map(Dialect, SEPARATORS)}
    # White space also splits titles into numbers, so it must win by a margin.
    dialect = next(each for each, fit in fitness.items() if fit >= 0.75 * max(fitness.values()))
    if dialect.separator == "," and _one_column(filled, decimal):
        dialect = Dialect(" ")
    shapes: Counter[frozenset[int]] = Counter()
    for cells in map(dialect.cells, last):
        shapes[_words(cells)] += sum(map(is_number, cells)) ** 2
    labels = max(shapes, key=shapes.__getitem__, default=frozenset[int]())
    rows = map(dialect.cells, filled[:: len(filled) // 300 + 1] + last)
    numbers = [cell for row in rows if _words(row) <= labels for cell in row if is_number(cell)]
    return replace(dialect, mark=MARKS[decimal] if decimal else _mark(numbers), labels=labels)


def _words(cells: list[str]) -> frozenset[int]:
    return frozenset(i for i, e in enumerate(cells) if not (is_number(e) or _MISSING.fullmatch(e)))


def _fitness(dialect: Dialect, lines: Sequence[str]) -> float:
    """The share of cells that are numbers, summed over the lines."""
    total = 0.0
    stronger = "\t;|".partition(dialect.separator)[0]
    for line in lines:
        cells = [cell for cell in dialect.cells(line) if cell]
        if dialect.separator != " " and dialect.separator not in line:
            continue
        if cells and ('"' in line or not any(sign in cell for sign in stronger for cell in cells)):
            share = sum(map(is_number, cells)) / (len(cells) - _missing(cells) or 1)
            # A lone number says little: 1,5 is more likely two columns than one.
            total += share / 4 if dialect.separator == " " and len(cells) == 1 else share
    return total


def _missing(cells: list[str]) -> int:
    return sum(bool(_MISSING.fullmatch(cell)) for cell in cells)


def _one_column(lines: Sequence[str], decimal: str | None) -> bool:
    """Whether lines such as 0,25 are one number each, as a heading with no comma shows."""
    cells = [line.strip() for line in lines[:200]]
    pairs = [bool(_NUMBERS[","].fullmatch(e) or _MISSING.fullmatch(e)) for e in cells]
    if True not in pairs or not all(pairs[(start := pairs.index(True)) :]):
        return False
    return decimal == "comma" or (start > 0 and "," not in lines[start - 1])


def _mark(numbers: Sequence[str]) -> str:
    """The decimal mark, from the numbers that can be read in only one way."""
    votes: Counter[str] = Counter()
    doubtful: dict[str, str] = {}
    grouped = False
    for cell in numbers:
        marks = [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(cell)]
        if len(marks) == 1:
            votes[marks[0]] += 1
            grouped |= cell.count(".") + cell.count(",") > 1
        elif "," in cell or "." in cell:
            doubtful.setdefault("," if "," in cell else ".", cell)
    mark = "," if votes[","] > votes["."] else "."
    if (example := doubtful.get("." if mark == "," else ",")) and not grouped:
        raise Ambiguous(
            f"{example} could have a decimal mark or a thousands separator. Say which the file "
            "uses for decimals: --decimal comma or --decimal point."
        )
    return mark
