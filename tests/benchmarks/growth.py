"""How a response grows in time and memory: `python tests/benchmarks/growth.py [SERIES]...`.

The series are points, harmonics and coordinates. Time is the least CPU time of a warm call with no
compiler, and memory is the peak of what that call allocates through Python and NumPy.
"""

import os
import sys
import time
import tracemalloc

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np

from resonaut.derive import Model, generate
from resonaut.runtime import Solver


def chain(count):
    """Duffing oscillators with weak springs between them, of which the first is driven."""
    names, equations = [f"x{i}" for i in range(count)], []
    for i, x in enumerate(names):
        springs = "".join(f" + 0.2*({x} - {names[j]})" for j in (i - 1, i + 1) if 0 <= j < count)
        force = "0" if i else "0.1*cos(Omega*t)"
        equations.append(f"\"{x}'' + c*{x}' + {x} + 0.1*{x}^3{springs} = {force}\"")
    text = f'name = "chain"\ncoordinates = {names}\nequations = [{", ".join(equations)}]\n'
    return generate(Model.parse(f"{text}[parameters]\nc = 0.05\n"), 3)


SERIES = {
    "points": ((300, 3000, 30000), lambda n: (generate("duffing", 7), n)),
    "harmonics": ((5, 15, 50), lambda n: (generate("duffing", n), 300)),
    "coordinates": ((2, 6, 20), lambda n: (chain(n), 300)),
}


def measure(module, points):
    solver, times = Solver(module, compiled=False), []
    while len(times) < 2 or sum(times) < 2:
        start = time.process_time()
        curve = solver.response((0.5, 2), points=points)
        times.append(time.process_time() - start)
    tracemalloc.start()
    solver.response((0.5, 2), points=points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return len(curve.omega), times[0], min(times), peak


def main(*names):
    print(f"{'':18} points  first s   warm s  power      MB  power")
    for name in names or SERIES:
        (sizes, case), last = SERIES[name], None
        for size in sizes:
            points, first, warm, peak = measure(*case(size))
            now, powers = np.log([size, warm, peak]), ("", "")
            if last is not None:
                powers = [f"{each:.1f}" for each in (now - last)[1:] / (now - last)[0]]
            last = now
            print(
                f"{name:12}{size:6} {points:6} {first:8.2f} {warm:8.3f} {powers[0]:>6} "
                f"{peak / 1e6:7.1f} {powers[1]:>6}",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
