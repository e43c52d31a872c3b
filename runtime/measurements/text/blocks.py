"""Runs to blocks: the rows that stand under one header."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from ...arrays import Real
from ..headings import AXES, parse_heading
from ..split import split_sweeps
from .dialect import Ambiguous, Dialect, split
from .header import Header, find_header, uncommented
from .runs import Run

_SETTINGS = 50  # A block of up to so many rows may be a list of settings.


@dataclass
class Block:
    header: Header
    runs: list[Run] = field(default_factory=list)

    def __len__(self) -> int:
        return sum(len(run.values) for run in self.runs)


def gather(runs: list[Run], dialect: Dialect) -> tuple[list[Block], list[Block], set[int]]:
    """The blocks of data, those that are something else, and the lines that are headers."""
    if stacked := _stacked(runs, dialect):
        return _joined(stacked), [], {line for each in stacked for line in each.header.lines}
    blocks: list[Block] = []
    lines: set[int] = set()
    for run in runs:
        header = find_header(run, dialect.separator) if run.lead else Header()
        if not blocks or _starts_block(header, blocks[-1], run):
            blocks.append(Block(header))
        if header.headings == blocks[-1].header.headings:
            lines.update(header.lines)
        blocks[-1].runs.append(run)
    longest = max(map(len, blocks))
    any_axis = any(each.header.has_axis for each in blocks)

    def is_data(block: Block) -> bool:
        if len(block) <= 2 and longest > 2 * len(block):
            return False
        return block.header.has_axis if any_axis else len(block) > min(_SETTINGS, longest - 1)

    kept = [each for each in blocks if is_data(each)] or [max(blocks, key=len)]
    others = [each for each in blocks if not any(each is one for one in kept)]
    return _joined(kept), others, lines


def _starts_block(header: Header, last: Block, run: Run) -> bool:
    if header.headings:
        unsure = not last.header.understood and len(last.runs) <= _SETTINGS >= len(last)
        return header.headings != last.header.headings and (header.understood > 0 or unsure)
    # A count or a size may stand alone above a table that has no header.
    alone = not last.header.understood and len(last.runs) == 1 == len(last)
    return alone and len(run.values) > 2 and last.runs[0].cells < run.filled


def matrix(block: Block, dialect: Dialect) -> tuple[Real, dict[int, str]]:
    """The rows of a block, which must all have its columns, and the faults in each column."""
    widths: Counter[int] = Counter()
    for run in block.runs:
        widths[run.filled] += len(run.values)
    named = len(block.header.headings)
    usual = max(widths, key=lambda width: (widths[width], width == named))
    labelled = [index + 1 for index in dialect.labels if index < block.runs[0].cells]
    width = max(named, usual, *labelled)
    spaced = dialect.separator == " "
    for run in block.runs:
        if run.cells < usual or run.filled > (usual if spaced and run.cells > width else width):
            raise Ambiguous(
                f"line {run.line} has {run.cells} column(s) where other lines have {usual}. The "
                "file may be truncated. Complete or remove the line, or start it with #."
            )
    faults = {k: v for run in reversed(block.runs) for k, v in run.faults.items() if k < width}
    if len(block.runs) == 1 and block.runs[0].cells >= width:
        return block.runs[0].values[:, :width], faults
    values, row = np.full((len(block), width), np.nan), 0
    for run in block.runs:
        values[row : row + len(run.values), : min(width, run.cells)] = run.values[:, :width]
        row += len(run.values)
    return values, faults


def _run(like: Run, values: Real, faults: dict[int, str]) -> Run:
    return Run([], like.line, values.shape[1], [values], faults)


def _stacked(runs: list[Run], dialect: Dialect) -> list[Block]:
    """LabOne writes all the headers first, then their blocks with no line between."""
    if not any("/demods/" in line.text or "Module:" in line.text for line in runs[0].lead):
        return []
    headers = []
    for line in runs[0].lead:
        cells = tuple(filter(None, split(uncommented(line), dialect.separator)))
        if line.is_comment and len(cells) > 1 and parse_heading(cells[0]).role in AXES:
            headers.append(Header(cells, (line.number,)))
    if len({header.headings for header in headers}) < 2:
        return []
    wanted = [list(same) for _, same in groupby(headers, lambda each: len(each.headings))]
    found = [list(same) for _, same in groupby(runs, lambda run: run.filled)]
    blocks = []
    for same, rows in zip(wanted, found, strict=False):
        values, faults = matrix(Block(same[0], rows), dialect)
        parts = np.array_split(values, len(same))
        if not all(np.array_equal(part[:, 0], parts[0][:, 0]) for part in parts):
            parts = [values[part] for part in split_sweeps(values[:, 0], None)]
        if len(parts) == len(same) and rows[0].filled == len(same[0].headings):
            blocks += [
                Block(header, [_run(rows[0], part, faults)])
                for header, part in zip(same, parts, strict=True)
            ]
    if len(blocks) != len(headers) or len(wanted) != len(found):
        raise Ambiguous(
            f"the rows do not form the {len(headers)} blocks that the header lists. The file may "
            "be truncated. Export it again, or each trace on its own."
        )
    return blocks


def _joined(blocks: list[Block]) -> list[Block]:
    """Blocks of different quantities on the same axis are columns of one table."""
    joined: list[Block] = []
    for block in blocks:
        if not (joined and _same_axis(joined[-1], block)):
            joined.append(block)
            continue
        last = joined.pop()
        left, right, width = last.runs[0], block.runs[0], len(last.header.headings)
        values = np.hstack([left.values[:, :width], right.values[:, 1:]])
        faults = left.faults | {index + width - 1: text for index, text in right.faults.items()}
        header = Header(last.header.headings + block.header.headings[1:], last.header.lines)
        joined.append(Block(header, [_run(left, values, faults)]))
    return joined


def _same_axis(one: Block, other: Block) -> bool:
    left, right = one.header.headings, other.header.headings
    if len(one.runs) != 1 or len(other.runs) != 1 or not left or left[:1] != right[:1]:
        return False
    return (
        parse_heading(left[0]).role in AXES
        and len(left) <= one.runs[0].cells
        and not set(left[1:]) & set(right[1:])
        and np.array_equal(one.runs[0].values[:, 0], other.runs[0].values[:, 0])
    )
