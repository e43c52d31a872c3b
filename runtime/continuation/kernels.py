"""Newton's method and step control as three branch-free CasADi functions of one row of numbers.

`prepare` sets up a linear system, `judge` applies its solution, and `decide` accepts or rejects
a whole step. They follow `newton.correct` and `arclength._step`, which serve any problem but pay
for a hundred NumPy calls in each iteration.
"""

from collections.abc import Callable
from itertools import accumulate
from typing import Any, NamedTuple

import casadi as ca

from .rules import CORNER_STEP, FLOOR, NOISE, ROUND_OFF, STALLED, TINY, TOLERANCE, TURN


class Symbolic(NamedTuple):
    """A problem as functions of CasADi vectors: the unknowns y, and constants.

    Attributes:
        evaluate, magnitude: as for `Problem`.
        finished: whether there may be no need to go on from y.
    """

    unknowns: int
    constants: int
    evaluate: Callable[[Any, Any], tuple[Any, Any]]
    magnitude: Callable[[Any, Any], Any]
    finished: Callable[[Any, Any], Any]


def layout(m: int, constants: int) -> dict[str, slice]:
    """The places in a row. A kernel's outputs are neighbours."""
    sizes = {
        # The last point of the curve, the length of the next step, and that of the last.
        "here": m,
        "heading": m,
        "size": m,
        "lowest": m,
        "step": 1,
        "taken": 1,
        # The second and third coefficients of the predictor, and the outcome of a step.
        "bend": m,
        "twist": m,
        "accepted": 1,
        "paused": 1,
        # Newton's method. The status is 1 once it has converged, and −1 if it has broken down.
        "direction": m,
        "floor": m,
        "y": m,
        "tangent": m,
        "previous": 1,
        "status": 1,
        "scale": m,
        "error": 1,
        "solution": 2 * m,
        "held": 1,
        "constants": constants,
        "longest": 1,
        "aim": 1,
        # Where to pause: out of bounds, too large, or through the plane of the first point.
        "low": 1,
        "high": 1,
        "largest": 1,
        "first": m,
        "normal": m,
    }
    edges = [0, *accumulate(sizes.values())]
    return dict(zip(sizes, map(slice, edges, edges[1:]), strict=True))


def prepare(problem: Symbolic, row: dict[str, Any]) -> list[Any]:
    """The scale, the backward error, the rows' weights, and [A | B] by rows.

    That system is for the update and the tangent.
    """
    y, m = row["y"], problem.unknowns
    scale = _scale(problem.magnitude(y, row["constants"]), row["floor"])
    values, jacobian = problem.evaluate(y, row["constants"])
    matrix = ca.vertcat(jacobian @ ca.diag(scale), (row["direction"] / scale).T)
    # A row's sum is needed for the backward error, so it also serves to equilibrate the row.
    most = ca.sum2(ca.fabs(matrix[:, :-1]))
    reach = most[:-1] + ca.fabs(jacobian[:, -1] * y[-1])
    error = ca.mmax(ca.fabs(values) / ca.fmax(reach, TINY))
    error = ca.if_else(_finite(ca.vertcat(reach, values)), error, ca.inf)
    right = ca.horzcat(ca.vertcat(-values, 0), ca.DM.eye(m)[:, -1])
    weights = 1 / ca.fmax(most + ca.fabs(matrix[:, -1]), TINY)
    return [scale, error, weights, ca.vec((ca.diag(weights) @ ca.horzcat(matrix, right)).T)]


def judge(problem: Symbolic, row: dict[str, Any]) -> list[Any]:
    """From `y` to `status`, after one iteration."""
    update, tangent, scale = row["solution"][0::2], row["solution"][1::2], row["scale"]
    update[-1] *= 1 - row["held"]
    size, sound = ca.mmax(ca.fabs(update)), _finite(row["solution"])
    stalled = (size <= STALLED) * (size > 0.7 * row["previous"])
    close = ca.logic_or(size <= TOLERANCE, stalled) * (row["error"] <= 10 * STALLED)
    done = ca.logic_or(close, row["error"] <= ROUND_OFF)
    y = row["y"] + update * scale * ca.logic_or(close, 1 - done)
    return [y, tangent * scale * (1 / ca.norm_2(tangent)), size, done * sound + sound - 1]


def decide(problem: Symbolic, row: dict[str, Any]) -> list[Any]:
    """From `here` to `status`, after Newton's method has ended: the start of the next step."""
    y, step, constants = row["y"], row["step"], row["constants"]
    chord, before, after = y - row["here"], row["heading"], _unit(row["tangent"], row["size"])
    turn = ca.norm_2((after - before) / row["size"])
    miss = ca.norm_2((chord - step * before) / row["size"])
    good = (row["status"] == 1) * (turn <= 2 * TURN) * (miss <= 2 * TURN * step + TOLERANCE)

    magnitude = problem.magnitude(y, constants)
    lowest = ca.fmax(row["lowest"], FLOOR * magnitude)
    size = _scale(magnitude, lowest)
    # The Hermite cubic of this step, carried on, saves about one iteration in the next.
    first, last, length = _unit(before, size), _unit(after, size), ca.norm_2(chord / size)
    trend = (length > 1e-4) / ca.fmax(length, 1e-4)
    growth = ca.fmin(ca.fmax(row["aim"] / ca.fmax(turn, 1e-9), 0.5), 2)
    onward = {
        "here": y,
        "heading": last,
        "size": size,
        "lowest": lowest,
        "step": ca.fmin(row["longest"], step * growth),
        "taken": step,
        "bend": (2 * last + first - 3 * trend * chord) * trend,
        "twist": (last + first - 2 * trend * chord) * trend**2,
    }
    again = {**row, "step": ca.if_else(row["status"] < 0, step, step / 2)}
    new = {name: ca.if_else(good, value, again[name]) for name, value in onward.items()}

    sides = [ca.dot(each - row["first"], row["normal"]) for each in (row["here"], y)]
    special = (y[-1] <= row["low"]) + (y[-1] >= row["high"]) + (sides[0] < 0) * (sides[1] >= 0)
    special += (ca.mmax(size[:-1]) > row["largest"]) + problem.finished(y, constants)
    h = new["step"]
    paused = good * special + (row["status"] < 0) + (h < CORNER_STEP)
    guess = new["here"] + h * (new["heading"] + h * (new["bend"] + h * new["twist"]))
    newton = [new["heading"], new["size"] / 2, guess, new["heading"], ca.inf, 0]
    return [*new.values(), good, paused, *newton]


def _scale(magnitude: Any, floor: Any) -> Any:
    scale = ca.fmax(magnitude, floor)
    scale[:-1] = ca.fmax(scale[:-1], NOISE * ca.mmax(scale[:-1]))
    return scale + (scale == 0)


def _unit(vector: Any, scale: Any) -> Any:
    return vector * (1 / ca.norm_2(vector / scale))


def _finite(values: Any) -> Any:
    return ca.fabs(ca.sum1(values)) < ca.inf
