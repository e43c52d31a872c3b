"""The cantilever's nine-parameter fit beside SciPy's: `python tests/benchmarks/fit_speed.py`.

SciPy's `least_squares` takes finite differences over a sampled harmonic balance in NumPy. The usual
script solves point after point with `root`. A tuned one solves all points at once by Newton's
method with an analytic Jacobian, from the last states, and is told every point's branch.
"""

import sys
import time
from itertools import chain
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares, root

from resonaut.derive import generate
from resonaut.generated import cantilever5
from resonaut.runtime import Solver, fit

sys.path.insert(0, str(Path(__file__).parents[2] / "examples"))

from cantilever_fits import PUBLISHED_GAMMA5, measure

NOMINAL = cantilever5.MANIFEST["parameters"] | {"gamma5": PUBLISHED_GAMMA5}
NAMES = [name for name in NOMINAL if name not in ("eps", "i0")]
TRUTH, EPS = np.array([NOMINAL[name] for name in NAMES]), NOMINAL["eps"]
THETA, K = np.arange(32) * np.pi / 16, np.repeat([1, 3, 5], 2)
WAVES = [K**d * np.cos(K * THETA[:, None] + (d - np.arange(6) % 2) * np.pi / 2) for d in range(3)]


def balance(x, omega, i0, values, jacobian=False):
    q, k3, beta, g3, k5, nu1, nu2, g5, eta = values
    z, v, a = (x @ WAVES[d].T * omega**d for d in range(3))
    r = a + EPS / q * v + z + EPS * (k3 * z**3 + beta * (z * v**2 + z**2 * a) + g3 * z**2 * v)
    r += EPS**2 * (k5 * z**5 + nu1 * z**3 * v**2 + nu2 * z**4 * a + g5 * z**4 * v)
    residual = (r - EPS * eta * i0 * np.cos(THETA)) @ WAVES[0] / 16
    if not jacobian:
        return residual
    by_z = 1 + EPS * (3 * k3 * z**2 + beta * (v**2 + 2 * z * a) + 2 * g3 * z * v)
    by_z += EPS**2 * z**2 * (5 * k5 * z**2 + 3 * nu1 * v**2 + 4 * nu2 * z * a + 4 * g5 * z * v)
    by_v = EPS / q + EPS * z * (2 * beta * v + g3 * z) + EPS**2 * z**3 * (2 * nu1 * v + g5 * z)
    by_a = 1 + EPS * beta * z**2 + EPS**2 * nu2 * z**4
    slopes = sum((by * omega**d)[..., None] * WAVES[d] for d, by in enumerate((by_z, by_v, by_a)))
    return residual, WAVES[0].T @ slopes / 16


def observed(sweeps):
    omega, i0, data = (
        np.concatenate([getattr(each, name) for each in sweeps])
        for name in ("frequency", "drive", "amplitude")
    )
    # Each point starts on its observed branch: at the phase that balances best.
    circle = np.zeros((len(data), 720, 6))
    circle[..., :2] = (data[:, None] * np.exp(1j * np.arange(720) * np.pi / 360))[..., None].view(
        float
    )
    left = balance(circle, omega[:, None, None], i0[:, None, None], TRUTH)[..., :2]
    states = circle[np.arange(len(data)), np.linalg.norm(left, axis=2).argmin(axis=1)]

    return omega, i0, data, states


def scipy_fit(omega, i0, data, states, start, together):
    best = [np.inf, states]

    def miss(ratios):
        values, states = ratios * start, best[1].copy()
        for _ in range(30 * together):
            r, jacobian = balance(states, omega[:, None], i0[:, None], values, True)
            step = np.linalg.solve(jacobian, r[..., None])[..., 0]
            states[:] -= step
            if np.abs(step).max() < 1e-9:
                break
        for i in range(len(data) * (not together)):
            states[i] = root(balance, states[i], (omega[i], i0[i], values), tol=1e-12).x
        errors = np.hypot(states[:, 0], states[:, 1]) - data
        best[:] = min(best, [errors @ errors, states], key=lambda each: each[0])
        return errors

    found = least_squares(miss, np.ones(9), diff_step=1e-6, x_scale="jac", gtol=None, max_nfev=60)
    return found.x * start


def main():
    sweeps = [*chain(*measure(Solver(generate("cantilever5", harmonics=19))))]
    start = TRUTH * np.array([1.001, 1, 1, 0.8, 0.8, 0.8, 0.8, 0.8, 1])
    guess, times = dict(zip(NAMES, start, strict=True)), {}

    points = observed(sweeps)

    def fit_values(solver):
        return fit(solver, sweeps, guess=guess).values

    solvers = {
        "no compiler": Solver(cantilever5, compiled=False),
        "compiled": Solver(cantilever5, compiled=True),
    }
    runs = {
        f"Resonaut, {name}": lambda s=s: [*map(fit_values(s).get, NAMES)]
        for name, s in solvers.items()
    }
    runs["SciPy, point by point"] = lambda: scipy_fit(*points, start, False)
    runs["SciPy, tuned"] = lambda: scipy_fit(*points, start, True)
    for repeat in range(2):
        for name, run in list(runs.items())[: 2 if repeat else None]:
            began = time.process_time()
            error = np.abs(np.array(run()) / TRUTH - 1).max()
            times[name] = min(times.get(name, (np.inf,)), (time.process_time() - began, error))
    best = min(seconds for name, (seconds, _) in times.items() if name.startswith("Resonaut"))
    for name, (seconds, error) in times.items():
        print(f"{name:<24}{seconds:8.2f} s {seconds / best:8.1f} times   worst error {error:.1e}")


if __name__ == "__main__":
    main()
