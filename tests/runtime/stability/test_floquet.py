import numpy as np
import pytest
from oscillators import initial_state, one_period, oscillator, set_distance

from resonaut.derive import generate
from resonaut.generated import duffing, micromirror, resonator
from resonaut.runtime import Solver
from resonaut.runtime.stability.floquet import METHODS, multipliers

MODELS = {
    "asymmetric": (["x'' + 0.1*x' + x - x^2 = 0.07*cos(Omega*t)"], "x", 14),
    "nonlinear inertia": (["(1 + x^2)*x'' + x*x'^2 + 0.05*x' + x = 0.03*cos(Omega*t)"], "x", 23),
    "thermal": (
        ["x'' + 0.05*x' + (1 + T)*x = 0.05*cos(Omega*t)", "-T' - 0.3*T + 0.2*x^2 = 0"],
        "x T",
        10,
    ),
    "coupled": (
        [
            "x'' + 0.1*y'' + 0.05*x' + x + 0.3*x^3 = 0.1*cos(Omega*t)",
            "y'' + 0.1*x'' + 0.03*y' + 2*y + 0.2*x^2*y = 0",
        ],
        "x y",
        11,
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_multipliers_match_the_integrated_variational_equations(name):
    equations, coordinates, harmonics = MODELS[name]
    solver = oscillator(*equations, coordinates=coordinates, harmonics=harmonics)
    branch = solver.response((0.7, 1.6), points=1, switch=False).branches[0]
    for i in range(0, len(branch), 7):
        omega, state = branch.omega[i], branch.state[i]
        _, expected = one_period(solver, initial_state(solver, state, omega), omega)
        controls = solver.system.equations.controls(omega)
        (by_hill,) = multipliers(solver.system, state[None], controls[None], "hill")
        assert set_distance(branch.multipliers[i], expected) < 1e-5
        assert set_distance(by_hill, expected) < 1e-5


def test_both_methods_label_a_curve_alike():
    usual, hill = (Solver(duffing).response((1, 2), points=1, stability=each) for each in METHODS)
    assert hill.stable.tolist() == usual.stable.tolist()
    assert not hill.stable.all()


@pytest.mark.parametrize(("harmonics", "k3"), [(1, 0.04), (1, -0.04), (5, -0.04)])
def test_stability_changes_at_the_folds_alone_at_high_q(harmonics, k3):
    solver = Solver(generate("resonator", harmonics))
    curve = solver.response((0.9, 1.1), {"Q": 1e7, "F": 1e-7, "k3": k3}, points=1)
    first, last = (fold.index for fold in curve.folds)
    assert np.flatnonzero(~curve.stable).tolist() == list(range(first, last + 1))


def test_a_slow_drive_of_a_fast_mode():
    found = Solver(resonator).solutions(1e-5, {"k3": 0, "Q": 1e6})
    assert np.abs(found.multipliers) == pytest.approx(np.exp(-np.pi / 1e-5 / 1e6))


@pytest.mark.parametrize("method", ["monodromy", "hill"])
@pytest.mark.parametrize("omega", [30, 300, 3000])
def test_a_stiff_saddle_is_unstable(method, omega):
    found = Solver(micromirror).solutions(omega, stability=method)
    assert found.stable[np.abs(found.state[:, 0]) < 0.01].tolist() == [True]
    assert found.stable[np.abs(found.state[:, 0] + 0.02) < 1e-3].tolist() == [False]
