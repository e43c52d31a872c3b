"""Periodic motions of m x'' + c x' + k x + alpha x³ = f(t), by time integration alone."""

from functools import cache

import numpy as np
from scipy.integrate import odeint

from resonaut.derive import Model, generate
from resonaut.runtime import Series, Solver
from resonaut.runtime.regression.harmonic import regress_harmonic
from resonaut.runtime.regression.records import prepare

NAMES = ("m", "c", "k", "alpha")
TABLE_1 = (1.0, 0.2, 1.0, 1.0)
TABLE_2 = (0.1, 0.02, 1.0, 0.1)
MODEL = """
name = "massive"
coordinates = ["x"]
equations = ["m*x'' + c*x' + k*x + alpha*x^3 = F*cos(Omega*t)"]
drive = "F"

[parameters]
m = 0.5
c = 0.5
k = 0.5
alpha = 0.5
F = 2
"""


@cache
def solver():
    """The model, with nominal values that are far from any truth."""
    return Solver(generate(Model.parse(MODEL), harmonics=3))


def cosines(omega, amplitudes, phases=None):
    """The force Σ amplitude·cos(omega·t + phase)."""
    omega, amplitudes = np.array(omega, float), np.array(amplitudes, float)
    phases = np.zeros(len(omega)) if phases is None else np.array(phases)
    return lambda t: np.cos(np.multiply.outer(t, omega) + phases) @ amplitudes


def motion(truth, force, time, settle=50):
    """x, x' and x'' after the force was faded in, `settle` times m/c before t = 0."""
    m, c, k, alpha = truth
    lead = settle * m / c

    def rates(y, t):
        push = force(t) * min(1, (t + 1.5 * lead) / (0.5 * lead) if lead else 1)
        return y[1], (push - c * y[1] - k * y[0] - alpha * y[0] ** 3) / m

    times = np.append(-1.5 * lead, time)
    x, v = odeint(rates, (0, 0), times, rtol=1e-11, atol=1e-12, mxstep=10**7)[1:].T
    return x, v, (force(time) - c * v - k * x - alpha * x**3) / m


def noisy(values, share, seed):
    """With white noise of a share of the peak."""
    return values + share * np.abs(values).max() * np.random.default_rng(seed).normal(
        size=len(values)
    )


def alone(time, channels, fix=None, **options):
    """The regression with no refinement."""
    equations = solver().system.equations
    records = prepare(equations, Series(time, channels), fix=fix, **options)
    return regress_harmonic(equations, records, fix=fix)


def error(values, truth):
    """The root mean square of the relative errors."""
    return float(np.sqrt(np.mean((np.divide(values, truth) - 1) ** 2)))
