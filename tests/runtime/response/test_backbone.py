import numpy as np
import pytest
from oscillators import oscillator
from scipy.special import ellipk

from resonaut.generated import cantilever5, coupled, duffing, pendulum
from resonaut.runtime import InputError, Solver


@pytest.mark.parametrize("k3", [0.1, -0.02, 30])
def test_duffing_matches_the_elliptic_integral(k3):
    backbone = Solver(duffing).backbone(5, {"k3": k3})
    stretch = k3 * backbone.extreme["x"] ** 2
    exact = np.pi / 2 * np.sqrt(1 + stretch) / ellipk(stretch / 2 / (1 + stretch))
    assert backbone.omega == pytest.approx(exact, rel=1e-9)
    assert backbone.amplitude["x"][-1] == 5


def test_the_pendulum_matches_its_period_and_stops_at_the_separatrix():
    backbone = Solver(pendulum).backbone(3)
    exact = np.pi / 2 / ellipk(np.sin(backbone.extreme["theta"] / 2) ** 2)
    assert backbone.omega == pytest.approx(exact, rel=1e-8)
    beyond = Solver(pendulum).backbone(5)
    assert not beyond.complete
    assert "stops at amplitude" in beyond.warnings[0]


def test_the_peak_of_a_lightly_damped_response_lies_on_it():
    curve = Solver(cantilever5).response((0.9995, 1.001), points=1)
    peak = curve.amplitude["z"].argmax()
    backbone = Solver(cantilever5).backbone(curve.amplitude["z"][peak])
    assert backbone.omega[-1] == pytest.approx(curve.omega[peak], abs=1e-7)


def test_modes_of_two_oscillators():
    for mode, stiffness in ((1, 1), (2, 1.2)):
        pair = Solver(coupled).backbone(2, mode=mode)
        assert pair.omega[-1] == pytest.approx(
            Solver(duffing).backbone(2, {"k": stiffness}).omega[-1]
        )


def test_it_starts_from_the_deflected_equilibrium():
    backbone = oscillator("x'' + x' + x + x^3 = 2 + cos(Omega*t)").backbone(0.1)
    assert (backbone.omega[0], backbone.extreme["x"][0]) == pytest.approx((2, 1), abs=1e-5)


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        (["x'' - x - x^3", "y'' + y"], "does not oscillate"),
        (["x'' + x + y'", "y'' + 2*y - x'"], "gyroscopic"),
        (["x'' + x + y", "y' + y - x^2"], "inertia in every coordinate"),
    ],
)
def test_models_without_one(equations, message):
    with pytest.raises(InputError, match=message):
        oscillator(*equations, coordinates="x y").backbone(1)


def test_a_double_well_has_the_backbone_of_one_well():
    backbone = oscillator("x'' + x' - x + x^3 = cos(Omega*t)").backbone(0.4)
    top = backbone.extreme["x"]  # x = top·dn(top·t/√2)
    exact = np.pi * top / np.sqrt(2) / ellipk(2 - 2 / top**2)
    assert backbone.omega == pytest.approx(exact, rel=1e-8)
    assert "about x = 1." in backbone.warnings[0]


def test_an_exact_internal_resonance_splits_it():
    solver = oscillator("x'' + x + 2*x*y", "y'' + 4*y + x^2", coordinates="x y", harmonics=2)
    backbone = solver.backbone(1e-3)
    # With y = b cos 2Ωt and Ω = 1 + δ, the balance gives b = 2δ and 8δb = a²/2.
    assert backbone.omega[-1] - 1 == pytest.approx(-1e-3 / np.sqrt(32), rel=2e-3)
    assert "internal resonance" in backbone.warnings[0]
