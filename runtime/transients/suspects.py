"""What a fit took on trust, named when the model then fails to follow the data."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..identification.statistics import Finding
from .answer import Answer, Task

_AT_ODDS = {"misfit", "gaps", "structure", "unexplained", "unconverged"}


def suspects(task: Task, answer: Answer, findings: Sequence[Finding]) -> Iterator[Finding]:
    """Notes on the drive and the inputs, if any finding says that the fit is poor."""
    if not any(each.flag in _AT_ODDS for each in findings):
        return
    drive, records = task.equations.drive, answer.records
    if (
        drive
        and any(each.omega and drive not in each.inputs for each in records)
        and task.fix.get(drive) is None
        and drive not in task.guess
        and not _absorbed(task, answer, drive)
    ):
        yield Finding(
            "note",
            f"The drive {drive} is never fitted, and was held at the model's nominal "
            f"{answer.parameters[drive]:g}. If the force was another, give --set {drive}=VALUE.",
        )
    if any(each.stepped(k) and np.ptp(v) for each in records for k, v in each.inputs.items()):
        yield Finding(
            "note",
            "An input was taken to jump at the first sample that shows its new value. If it "
            "jumped earlier, start the record after the jump with --window.",
        )


def _absorbed(task: Task, answer: Answer, drive: str) -> bool:
    """Whether a fitted parameter acts on the same terms as the drive, as F does in F*drive."""
    equations = task.equations
    controls = np.tile(equations.controls(1.0, {}), (len(answer.estimates) + 2, 1))
    controls[controls == 0] = 1
    for row, name in enumerate((drive, *answer.estimates), 1):
        controls[row, equations.control_names.index(name)] *= 1.5
    table = equations.coefficients(controls)
    acts = table[1:] != table[0]
    return bool((acts[1:] == acts[0]).all(axis=1).any())
