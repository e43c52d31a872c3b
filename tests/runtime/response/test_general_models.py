from fractions import Fraction

import numpy as np
import pytest
from oscillators import initial_state, model_text, one_period, oscillator

from resonaut.derive import Model, generate
from resonaut.generated import micromirror, pendulum
from resonaut.runtime import Solver


def mismatch_at_peak(solver, curve, parameters=None):
    branch = curve.branches[0]
    peak = next(iter(branch.amplitude.values())).argmax()
    start = initial_state(solver, branch.state[peak], branch.omega[peak])
    return np.abs(one_period(solver, start, branch.omega[peak], parameters)[0] - start).max()


def test_a_pendulum_driven_past_two_radians_matches_time_integration():
    solver = Solver(pendulum)
    curve = solver.response((0.5, 1.2), {"F": 0.16}, points=1)
    assert curve.branches[0].amplitude["theta"].max() > 2
    assert mismatch_at_peak(solver, curve, {"F": 0.16}) < 1e-6
    assert not curve.warnings


@pytest.mark.parametrize("damping", ["abs(x')*x'", "sqrt(abs(x'))*x'"])
def test_drag_matches_time_integration(damping):
    solver = oscillator(f"x'' + 0.1*{damping} + x = 0.16*cos(Omega*t)", harmonics=15)
    assert mismatch_at_peak(solver, solver.response((0.7, 1.3), points=1)) < 1e-4


def test_too_few_samples_are_reported():
    curve = Solver(generate("pendulum", 3, samples=8)).response((0.5, 1.2), points=1)
    assert any("aliasing" in each and "--samples 32" in each for each in curve.warnings)


@pytest.mark.parametrize(
    ("equation", "period", "span"),
    [
        ("x'' + 0.02*x' + x + 0.1*x^3 = 3*cos(Omega*t)", 3, (3, 3.6)),
        ("x'' + 0.01*x' + (1 - 0.05*cos(Omega*t))*x + x^3 + 0.3*x^2*x' = 0", 2, (1.9, 2.1)),
    ],
)
def test_subharmonics_are_found_and_match_time_integration(equation, period, span):
    solver = Solver(generate(Model.parse(model_text(equation)), 13, period=period))
    curve = solver.response(span, points=1)
    subharmonic = [b for b in curve.branches if b.strongest("x") == Fraction(1, period)]
    (branch,) = (b for b in subharmonic if b.stable.mean() > 0.3)
    i = np.flatnonzero(branch.stable)[np.count_nonzero(branch.stable) // 2]
    start = initial_state(solver, branch.state[i], branch.omega[i])
    end, multipliers = one_period(solver, start, branch.omega[i], periods=period)
    assert end == pytest.approx(start, abs=1e-5)
    assert np.abs(multipliers).max() == pytest.approx(np.abs(branch.multipliers[i, 0]), abs=1e-4)
    assert f"x at 1/{period} Ω" in str(curve)


def test_the_unstable_equilibrium_of_a_mirror_is_not_part_of_its_response():
    assert Solver(micromirror).response((300, 2e4), points=1).stable.all()


def test_round_off_in_a_resting_coordinate_is_neither_aliasing_nor_a_peak():
    spring_pendulum = oscillator(
        "r'' + 0.02*r' + 4*r - (1 + r)*a'^2 + 1 - cos(a) = 0.01*cos(Omega*t)",
        "(1 + r)*a'' + 2*r'*a' + 0.02*a' + sin(a)",
        coordinates="r a",
        harmonics=3,
    )
    curve = spring_pendulum.response((1.8, 2.2), points=1)
    assert not curve.warnings
    peaks = [line.split("  ")[0] for line in str(curve).splitlines() if line.startswith("peak")]
    assert peaks == ["peak of r", "peak of a at 1/2 Ω"]
