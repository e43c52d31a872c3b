"""How files were understood, as text and as JSON."""

from collections.abc import Sequence

from ..measurements.series import Series
from ..measurements.sweep import Sweep


def summary_line(records: Sequence[Sweep] | Sequence[Series]) -> str:
    """What was read, in one line."""
    return f"Read {sum(len(each) for each in records)} points in {len(records)} record(s)."
