import numpy as np
import pytest
from oscillators import oscillator

from resonaut.generated import cantilever5
from resonaut.runtime import Solver

SPAN, CURRENTS = (0.9995, 1.001), ("i0", 0, 1e-3)


@pytest.fixture(scope="module")
def cantilever():
    return Solver(cantilever5).chart(SPAN, CURRENTS)


def test_the_folds_meet_at_the_critical_current(cantilever):
    (cusp,), (folds,) = cantilever.cusps, cantilever.boundaries
    assert cusp.value == pytest.approx(0.5212e-3, abs=5e-8)
    assert sorted(folds.omega[[0, -1]]) == pytest.approx([1.0002396602, 1.0004497535], abs=1e-9)
    assert cantilever.complete


def test_the_peak_per_unit_current_falls_faster_with_nonlinear_damping(cantilever, coarse_maps):
    linear = Solver(cantilever5).chart(SPAN, CURRENTS, {"gamma3": 0, "gamma5": 0})
    damped, plain = (c.peaks["z"].amplitude["z"] / c.peaks["z"].value for c in (cantilever, linear))
    assert len(damped) == 20
    assert (np.diff(damped) < 0).all()
    assert (np.diff(damped[4::5]) < np.diff(plain)).all()
    assert (np.diff(plain) < 0).all()
    assert damped[-1] == pytest.approx(12906.661, abs=1e-3)


def test_the_curve_of_period_doublings(coarse_maps):
    solver = oscillator("x'' + 0.1*x' + x - x^2 = F*cos(Omega*t)", F=0.1, harmonics=7)
    chart = solver.chart((0.84, 0.86), ("F", 0.09, 0.103))
    first = max(
        (b for b in chart.boundaries if b.kind == "period-doubling"), key=lambda b: b.omega.max()
    )
    order = first.omega.argsort()
    at = np.interp(0.85, first.omega[order], first.value[order])
    assert at == pytest.approx(0.1005010, abs=1e-6)


def test_a_parametric_tongue_begins_at_twice_the_damping(coarse_maps):
    solver = oscillator("x'' + 0.01*x' + (1 - h*cos(2*Omega*t))*x + x^3 + 0.3*x^2*x'", h=0)
    chart = solver.chart((0.95, 1.05), ("h", 0, 0.05))
    (tongue,) = (each for each in chart.boundaries if each.kind == "branch")
    assert tongue.value.min() == pytest.approx(0.02, rel=1e-4)
    assert sorted(tongue.omega[[0, -1]]) == pytest.approx([0.9884926, 1.0114044], abs=1e-7)
    assert chart.complete
