"""`resonaut fit`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from ..runtime.errors import InputError
from ..runtime.files import write_file
from .models import load_module
from .options import AS_DEFINED, Derivation, Json, ModelName, Output, Plot, Set, assignments
from .output import FAILED, as_json, check_outputs, warn


def fit(
    *files: Path,
    model: ModelName = "resonator",
    fix: Annotated[list[str] | None, Parameter(metavar="NAME[=VALUE]")] = None,
    columns: Annotated[
        str | None, Parameter(metavar="ROLE,ROLE,...", allow_leading_hyphen=True)
    ] = None,
    measures: Literal["displacement", "velocity", "acceleration"] | None = None,
    changes: Set = None,
    derivation: Derivation = AS_DEFINED,
    json: Json = False,
    plot: Plot = None,
    output: Output = None,
) -> int:
    """Fit a model to frequency sweeps. No starting values are needed.

    A value given with --set is tried as a guess if the parameter is free. The output file is JSON.

    Args:
        files: Sweeps as delimited text. They are fitted together.
        fix: Hold a parameter, at its nominal value or the one given. Can be repeated.
        columns: The columns in order, if no header names them: frequency, omega, amplitude, phase,
            x, y, drive, time, or - to skip.
        measures: What the amplitude is. By default, displacement unless its unit is m/s or m/s².
    """
    held, guess = _held(fix or ()), assignments(changes)
    check_outputs(output, plot)
    if output and output.resolve() in [each.resolve() for each in files]:
        raise InputError(f"{output} is one of the measurements. Write the result to another file.")

    from .. import runtime

    sweeps = runtime.read_sweeps(files, columns)
    solver = runtime.Solver(load_module(model, derivation))
    result = runtime.fit(solver, sweeps, fix=held, guess=guess, measures=measures)
    if output:
        write_file(output, as_json(result.to_dict()))
    if plot:
        from ..runtime.reports.figure import save_figure
        from ..runtime.reports.fit_plot import fit_figure

        save_figure(fit_figure(solver, result), plot)
    print(as_json(result.to_dict()) if json else f"{result.table()}\n", end="", flush=True)
    warn(*result.warnings)
    return 0 if result.converged else FAILED


def _held(texts: Sequence[str]) -> dict[str, float | None]:
    names = dict.fromkeys(text.strip() for text in texts if "=" not in text)
    return {**names, **assignments([text for text in texts if "=" in text], "--fix")}
