"""Files to sweeps: a format gives a table, its columns get roles, and the rows are split."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ..arrays import Real
from ..errors import InputError
from .columns import Column, interpret
from .delimited import read_delimited
from .series import Series
from .split import split_sweeps
from .sweep import Sweep
from .table import Table

File = str | os.PathLike[str]


def read_sweeps(
    paths: File | Iterable[File], columns: str | Sequence[str] | None = None
) -> tuple[Sweep, ...]:
    """Read one or more files, split at turns in frequency and at changes of drive level.

    `columns` names the columns in order where the header does not: `frequency` (Hz), `omega`,
    `amplitude`, `phase`, `x`, `y`, `drive`, `time` or `-`, each with an optional unit in brackets.
    """
    files = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not files:
        raise InputError("no file was given. Name at least one sweep file.")
    return tuple(sweep for file in files for sweep in _sweeps(read_delimited(Path(file)), columns))


def _sweeps(table: Table, columns: str | Sequence[str] | None) -> list[Sweep]:
    found = interpret(table, columns)
    if ("frequency" in found) == ("omega" in found):
        raise table.error("a sweep needs one column of frequency or omega. Name it with --columns.")
    fields, unit = _signal(table, found)
    fields["frequency"] = found["omega" if "omega" in found else "frequency"].values
    if "drive" in found:
        fields["drive"] = found["drive"].values
    complete = np.isfinite(list(fields.values())).all(axis=0)
    if not complete.any():
        raise table.error("every row has an empty or NaN cell. Skip its column in --columns.")
    skipped = np.count_nonzero(~complete)
    note = f"{table.source}: skipped {skipped} row(s) with an empty or NaN cell."
    fields = {name: values[complete] for name, values in fields.items()}
    return [
        Sweep(
            fields["frequency"][part],
            fields["amplitude"][part],
            fields["phase"][part] if "phase" in fields else None,
            fields["drive"][part] if "drive" in fields else None,
            angular="omega" in found,
            unit=unit,
            source=table.source,
            notes=(note,) if skipped else (),
        )
        for part in split_sweeps(fields["frequency"], fields.get("drive"))
    ]


def _signal(table: Table, found: dict[str, Column]) -> tuple[dict[str, Real], str]:
    """Amplitude and, if there is one, phase; and the unit of the amplitude."""
    if "x" in found and "y" in found:
        x, y = found["x"], found["y"]
        if x.unit != y.unit:
            raise table.error(f"x is in {x.unit!r} and y in {y.unit!r}. Give both the same unit.")
        signal = x.values + 1j * y.values
        return {"amplitude": np.abs(signal), "phase": np.angle(signal)}, x.unit
    if "amplitude" not in found or "x" in found or "y" in found:
        raise table.error(
            "a sweep needs amplitude, amplitude and phase, or x and y. Name them with --columns."
        )
    polar: dict[str, Real] = {
        role: found[role].values for role in ("amplitude", "phase") if role in found
    }
    return polar, found["amplitude"].unit


def read_series(
    paths: File | Iterable[File],
    columns: str | Sequence[str] | None = None,
    *,
    channels: Sequence[str] | None = None,
    rate: float | None = None,
) -> tuple[Series, ...]:
    """Read time series, one for each file."""
    from .columns import _names, _split

    found = []
    for file in [paths] if isinstance(paths, str | os.PathLike) else list(paths):
        table = read_delimited(Path(file))
        names = [_split(each) for each in (_names(columns) if columns else table.headings)]
        data = {name: table.values[:, i] for i, (name, _) in enumerate(names) if name != "-"}
        time = np.arange(len(table.values)) / rate if rate else data["time"]
        data.pop("time", None)
        found.append(Series(time, data, source=table.source))
    return tuple(found)


def read_measurements(
    paths: File | Iterable[File],
    columns: str | Sequence[str] | None = None,
    *,
    channels: Sequence[str] | None = None,
    rate: float | None = None,
    drive: float | Sequence[float] | None = None,
    rms: bool = False,
) -> tuple[Sweep, ...] | tuple[Series, ...]:
    """Read sweeps or time series, whichever the files hold."""
    try:
        return read_sweeps(paths, columns)
    except InputError:
        return read_series(paths, columns, channels=channels, rate=rate)
