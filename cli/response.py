"""`resonaut response`."""

from typing import Literal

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
from .output import FAILED, as_json, check_outputs, warn


def response(
    model: ModelName,
    /,
    *,
    span: Span = NO_SPAN,
    points: int = 200,
    stability: Literal["monodromy", "hill"] = "monodromy",
    changes: Set = None,
    derivation: Derivation = AS_DEFINED,
    json: Json = False,
    plot: Plot = None,
    output: Output = None,
) -> int:
    """Trace the frequency response, with stability and folds.

    The output file is JSON if its name ends in .json, and CSV otherwise.

    Args:
        points: At least this many along the curve.
        stability: How the Floquet multipliers are found.
    """
    ends, parameters = span.ends(), assignments(changes)
    check_outputs(output, plot)
    module = load_module(model, derivation)

    from ..runtime.reports.response_data import response_csv
    from ..runtime.solver import Solver

    solver = Solver(module)
    unit = solver.system.equations.hertz if span.hz else 1
    result = solver.response([end / unit for end in ends], parameters, points, stability=stability)
    warn(*result.warnings)
    if output:
        is_json = output.suffix.lower() == ".json"
        write_file(output, as_json(result.to_dict()) if is_json else response_csv(result))
    if plot:
        from ..runtime.reports.figure import save_figure
        from ..runtime.reports.response_plot import response_figure

        save_figure(response_figure(result, in_hertz=bool(span.hz)), plot)
    print(as_json(result.to_dict()) if json else f"{result}\n", end="")
    return 0 if result.complete else FAILED
