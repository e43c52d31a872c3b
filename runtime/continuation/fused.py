"""The loops around `kernels`, here in Python and in native/newton.c for a compiler."""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ..arrays import Flags, Indices, Real
from ..native.unit import OPERATION, Unit
from ..system.functions import Batched, address
from . import kernels
from .reversals import SQUARINGS
from .rules import BISECTIONS, ITERATIONS, PATIENCE, SAME_POINT

MAX_UNKNOWNS = 64
"""With more, the linear algebra outweighs NumPy's overhead, and the kernels are slow to trace."""
_ROWS = 2048  # In memory at once.
_CALL = 1e-5  # Seconds of Python's time in one iteration.


class Fused:
    """The fast forms of correcting and stepping, for problems that differ only in constants."""

    def __init__(self, problem: kernels.Symbolic, compiled: bool | None) -> None:
        m = self._m = problem.unknowns
        at = self._at = kernels.layout(m, problem.constants)
        self._width = at["normal"].stop

        def traced(kernel: Callable[..., list[Any]]) -> Batched:
            def body(*parts: list[Any]) -> list[Any]:
                return kernel(problem, dict(zip(at, map(ca.vcat, parts), strict=True)))

            return Batched(
                body, [each.stop - each.start for each in at.values()], False, kernel.__name__
            )

        self._kernels = [traced(each) for each in (kernels.prepare, kernels.judge, kernels.decide)]
        self._judged = slice(at["y"].start, at["status"].stop)
        self._prepared = slice(at["scale"].start, at["error"].stop)
        sizes: dict[str, float] = {name.upper(): place.start for name, place in at.items()}
        sizes.update(M=m, ROW=self._width, LOGGED=at["taken"].stop, SQUARINGS=SQUARINGS)
        sizes.update(PATIENCE=PATIENCE, BISECTIONS=BISECTIONS, SAME_POINT=SAME_POINT)
        sizes.update(JUDGED=self._kernels[1].size, DECIDED=self._kernels[2].size)
        functions = [each.function for each in self._kernels]
        self._unit = Unit(["newton.c"], functions, sizes, compiled)
        self._cost = _CALL + OPERATION * functions[0].n_instructions()
        self._lock = threading.Lock()

    def correct(
        self,
        constants: Real,
        guess: Real,
        direction: Real | None,
        floor: Real | float,
        iterations: int,
    ) -> tuple[Real, Real, Real, Real]:
        """y, tangent, scale and status, as for `newton.correct`."""
        at, count = self._at, len(guess)
        if count > _ROWS:
            floors, parts = np.broadcast_to(floor, guess.shape), []
            for first in range(0, count, _ROWS):
                part = slice(first, first + _ROWS)
                along = None if direction is None else direction[part]
                parts.append(self.correct(constants, guess[part], along, floors[part], iterations))
            y, tangent, scale, status = map(np.concatenate, zip(*parts, strict=True))
            return y, tangent, scale, status
        rows = np.zeros((count, self._width))
        rows[:, at["y"]], rows[:, at["floor"]], rows[:, at["constants"]] = guess, floor, constants
        rows[:, at["previous"]] = np.inf
        if direction is None:
            rows[:, at["held"]] = rows[:, at["direction"].stop - 1, None] = 1
        else:
            rows[:, at["direction"]] = direction
        if library := self._unit.library(self._cost * (count + 10)):
            library.correct(address(rows), count, iterations)
        elif count <= 4:
            with self._lock, np.errstate(all="ignore"):
                own, newton, _ = self._interpreter
                for row in rows:
                    own[:] = row
                    newton(iterations)
                    row[:] = own
        else:
            with np.errstate(all="ignore"):
                self._correct_together(rows, iterations)
        y, tangent, scale = (rows[:, at[name]].copy() for name in ("y", "tangent", "scale"))
        return y, tangent, scale, rows[:, at["status"].start]

    def stride(
        self, constants: Real, here: Real, limits: Real, most: int
    ) -> tuple[Real, Flags, float]:
        """Up to `most` steps on from a point, of which only the last can be special.

        A point is a row from `here` to `taken`, and `limits` run from `longest` to `normal`.
        Also returns which steps are known to be `settled`, and the length to try next, which
        matters if no step was taken.
        """
        at, row, steps = self._at, np.zeros(self._width), np.empty((most, len(here)))
        row[: len(here)], row[at["constants"]], row[at["longest"].start :] = here, constants, limits
        heading = row[at["direction"]] = here[at["heading"]]
        row[at["y"]] = here[at["here"]] + here[at["step"]] * heading
        row[at["floor"]], row[at["previous"]] = here[at["size"]] / 2, np.inf
        proven = np.zeros(most, bool)
        if library := self._unit.library(0):
            count = library.stride(address(row), address(steps), address(proven), most, ITERATIONS)
        else:
            count, accepted, paused = 0, at["accepted"].start, at["paused"].start
            with self._lock, np.errstate(all="ignore"):
                own, newton, decide = self._interpreter
                own[:], logged = row, own[: len(here)]
                while count < most and not own[paused]:
                    newton(ITERATIONS)
                    decide()
                    if own[accepted]:
                        steps[count] = logged
                        count += 1
                row[:] = own
            self._unit.library(4 * count * self._cost)
        return steps[:count], proven[:count], float(row[at["step"].start])

    def between(
        self, constants: Real, path: Real, segment: Indices, at: Real, held: bool
    ) -> tuple[Real, Flags] | None:
        """As `Path.refined`, from and to a stack of y, tangent and scale.

        None unless it is compiled, and Newton's method nowhere breaks down.
        """
        if not (library := self._unit.library(0)):
            return None
        found, good = np.empty((3, len(at), self._m)), np.empty(len(at), bool)
        arrays = path, np.array(segment, np.intp), np.array(at, float), constants, found, good
        sound = library.between(*map(address, arrays), path.shape[1], len(at), held)
        return (found, good) if sound else None

    def _correct_together(self, rows: Real, iterations: int) -> None:
        (prepare, judge, _), at, m = self._kernels, self._at, self._m
        active, part = np.arange(len(rows)), rows
        for _ in range(iterations):
            prepared = prepare.packed(part)
            system = prepared[:, 2 * m + 1 :].reshape(-1, m, m + 2)
            part[:, self._prepared] = prepared[:, : m + 1]
            part[:, at["solution"]] = _solve(system[..., :m], system[..., m:]).reshape(-1, 2 * m)
            part[:, self._judged] = judge.packed(part)
            going = part[:, at["status"].start] == 0
            if not going.all():
                rows[active] = part
                active, part = active[going], part[going]
                if not len(active):
                    return
        rows[active] = part

    @cached_property
    def _interpreter(self) -> tuple[Real, Callable[[int], None], Callable[[], None]]:
        """A row, with Newton's method and `decide` bound to it so that a call passes nothing."""
        at, m = self._at, self._m
        row, prepared, judged, decided = (
            np.zeros(size) for size in (self._width, *(each.size for each in self._kernels))
        )
        self._buffers = [each.function.buffer() for each in self._kernels]
        for (buffer, _), out in zip(self._buffers, (prepared, judged, decided), strict=True):
            buffer.set_arg(0, row.data)
            buffer.set_res(0, out.data)
        prepare, judge, run_decide = (run for _, run in self._buffers)
        system, measures = prepared[2 * m + 1 :].reshape(m, m + 2), prepared[: m + 1]
        matrix, right, status = system[:, :m], system[:, m:], at["status"].start
        to_measures, to_judged = row[self._prepared], row[self._judged]
        to_solution, to_decided = row[at["solution"]].reshape(m, 2), row[: len(decided)]

        def newton(iterations: int) -> None:
            for _ in range(iterations):
                prepare()
                to_measures[:] = measures
                to_solution[:] = _solve(matrix, right)
                judge()
                to_judged[:] = judged
                if row[status]:
                    return

        def decide() -> None:
            run_decide()
            to_decided[:] = decided

        return row, newton, decide


def _public_solve(matrices: Real, right: Real) -> Any:
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        if matrices.ndim == 2:
            return np.full(right.shape, np.nan)
        return np.array([_public_solve(*each) for each in zip(matrices, right, strict=True)])


# A singular system gives NaN, which hands its point to the general form of Newton's method.
# NumPy's checks cost twice a small solution, so the routine behind them is used if it is there.
_solve = getattr(getattr(np.linalg, "_umath_linalg", None), "solve", _public_solve)
