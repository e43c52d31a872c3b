import numpy as np
import pytest
from oscillators import oscillator

from resonaut.generated import duffing, microbeam, micromirror
from resonaut.runtime import InputError, Solver


def test_pull_in_of_the_micromirror():
    curve = Solver(micromirror).static_response(("V", 0, 30))
    (fold,) = curve.bifurcations
    assert fold.value == pytest.approx(27.882, abs=5e-4)
    assert np.flatnonzero(curve.stable).tolist() == list(range(fold.index))
    assert curve.complete
    assert "runs away" in curve.warnings[0]


def test_pull_in_of_a_parallel_plate_is_at_a_third_of_the_gap():
    solver = oscillator("x'' + x' + x = V^2/(1 - x)^2", V=0.1)
    (fold,) = solver.static_response(("V", 0, 1)).bifurcations
    assert (fold.value, fold.mean["x"]) == pytest.approx((np.sqrt(4 / 27), 1 / 3), abs=1e-8)


def test_a_biased_microbeam_vibrates_about_its_equilibrium():
    solver, quiet = Solver(microbeam), {"Vdc": 30, "Vac": 1e-6}
    static = solver.equilibria(quiet)
    curve = solver.response((0.8, 1), quiet, points=1)
    assert curve.mean["z"] == pytest.approx(static.mean["z"][static.stable].min(), rel=1e-6)
    assert [each.kind for each in solver.static_response(("Vdc", 0, 60)).bifurcations] == ["fold"]


def test_wells_of_the_magnetic_pendulum():
    solver = oscillator("x'' + 1.2*x' + 11.74^2*sin(x) - 2*138.3*x + 3*21.3*x^2 + 4*163.1*x^3 = 0")
    found = solver.equilibria()
    assert found.mean["x"] == pytest.approx([-0.5228987, 0, 0.4214609], abs=1e-7)
    assert found.stable.tolist() == [True, False, True]


def test_buckling_is_a_branch_point():
    curve = Solver(duffing).static_response(("k", -1, 1))
    (point,) = curve.bifurcations
    assert (point.kind, point.value) == ("branch", pytest.approx(0, abs=1e-9))
    buckled = np.abs(curve.mean["x"]) > 1e-3
    assert curve.mean["x"][buckled] ** 2 == pytest.approx(-10 * curve.value[buckled])
    assert curve.stable[buckled].all()
    assert (curve.mean["x"].min(), curve.mean["x"].max()) == pytest.approx((-(10**0.5), 10**0.5))


def test_flutter_is_a_hopf_point():
    solver = oscillator("x'' + (0.3 - g + x^2)*x' + x = 0", g=0)
    (point,) = solver.static_response(("g", 0, 1)).bifurcations
    assert (point.kind, point.value) == ("hopf", pytest.approx(0.3))


@pytest.mark.parametrize(
    ("vary", "message"), [(("K", 0, 1), "Did you mean"), (("k", 1, 1), "empty"), ("k", "as in")]
)
def test_bad_ranges(vary, message):
    with pytest.raises(InputError, match=message):
        Solver(duffing).static_response(vary)
