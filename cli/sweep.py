"""`resonaut sweep`."""

from dataclasses import replace

from ..runtime.files import write_file
from .models import load_module
from .options import (
    AS_DEFINED,
    NO_SPAN,
    Derivation,
    Json,
    ModelName,
    Output,
    Plot,
    Set,
    Span,
    assignments,
)
from .output import as_json, check_outputs, note


def sweep(
    model: ModelName,
    /,
    *,
    span: Span = NO_SPAN,
    step: float,
    noise: float = 0.0,
    seed: int | None = None,
    coordinate: str | None = None,
    changes: Set = None,
    derivation: Derivation = AS_DEFINED,
    json: Json = False,
    plot: Plot = None,
    output: Output = None,
) -> None:
    """Simulate a stepped sweep there and back, as a CSV table that `fit` reads.

    Args:
        step: Between frequencies, in the unit of the range.
        noise: The standard deviation added to each of the two quadratures.
        seed: Makes the noise repeatable.
        coordinate: The one that is measured. The default is the first.
    """
    ends, parameters = span.ends(), assignments(changes)
    check_outputs(output, plot)
    module = load_module(model, derivation)

    from ..runtime.reports.sweep_data import sweeps_csv, sweeps_dict
    from ..runtime.solver import Solver

    solver = Solver(module)
    unit = solver.system.equations.hertz if span.hz else 1
    omega = [end / unit for end in ends]
    sweeps = solver.sweep(omega, step / unit, parameters, noise, seed, coordinate=coordinate)
    if span.hz:
        sweeps = tuple(replace(s, frequency=s.frequency * unit, angular=False) for s in sweeps)
    if output:
        is_json = output.suffix.lower() == ".json"
        write_file(output, as_json(sweeps_dict(sweeps)) if is_json else sweeps_csv(sweeps))
        note(f"Wrote {sum(len(each.frequency) for each in sweeps)} points to {output}")
    if plot:
        from ..runtime.reports.figure import save_figure
        from ..runtime.reports.sweep_plot import sweep_figure

        save_figure(sweep_figure(sweeps), plot)
    if json:
        print(as_json(sweeps_dict(sweeps)), end="")
    elif not output:
        print(sweeps_csv(sweeps), end="")
