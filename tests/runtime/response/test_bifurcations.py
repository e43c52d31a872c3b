import numpy as np
import pytest
from oscillators import oscillator, settles

from resonaut.derive import generate
from resonaut.generated import cantilever5, coupled, duffing
from resonaut.runtime import Solver

MATHIEU = "x'' + 0.01*x' + (1 - 0.05*cos({}*Omega*t))*x + x^3 + 0.3*x^2*x' = 0"


def of_kind(curve, kind):
    return [each for each in curve.bifurcations if each.kind == kind]


def middle_of_stable(branch):
    stable = np.flatnonzero(branch.stable)
    return stable[len(stable) // 2]


def test_a_period_doubling_cascade_is_located_and_followed():
    solver = oscillator("x'' + 0.1*x' + x - x^2 = F*cos(Omega*t)", F=0.1, harmonics=10)
    curve = solver.response(0.85, vary=("F", 0, 0.11), points=1)
    doublings = of_kind(curve, "period-doubling")
    assert doublings[0].value == pytest.approx(0.1005010, abs=1e-7)
    assert [branch.period for branch in curve.branches] == [1, 2, 4]
    for point, branch in zip(doublings, curve.branches, strict=True):
        multipliers = settles(solver, branch, point.index, {"F": point.value})[1]
        assert multipliers.real.min() == pytest.approx(-1, abs=1e-4)
        i = middle_of_stable(branch)
        assert settles(solver, branch, i, {"F": branch.value[i]})[0] < 1e-6


@pytest.mark.parametrize(("pump", "kind"), [(2, "branch"), (1, "period-doubling")])
def test_parametric_resonance(pump, kind):
    solver, unit = oscillator(MATHIEU.format(pump)), 2 / pump
    curve = solver.response((0.5 * unit, 1.5 * unit), points=1)
    rest, branch = curve.branches
    assert [each.kind for each in curve.bifurcations] == [kind, kind, "fold"]
    edges = [each.omega / unit for each in of_kind(curve, kind)]
    assert edges == pytest.approx([0.9884926, 1.0114044], abs=1e-7)
    inside = (edges[0] <= rest.omega / unit) & (rest.omega / unit <= edges[1])
    assert (rest.stable == ~inside).all()
    assert sorted(branch.omega[[0, -1]] / unit) == pytest.approx(edges, abs=1e-6)
    assert settles(solver, branch, middle_of_stable(branch))[0] < 1e-5


def test_parametric_amplitude_and_its_two_phases_count_once():
    found = oscillator(MATHIEU.format(2)).solutions(1)
    assert found.amplitude["x"] == pytest.approx([0, 0.1705948], abs=1e-7)
    assert found.stable.tolist() == [False, True]


def test_a_narrow_parametric_tongue_in_a_wide_range():
    solver = oscillator("x'' + 1e-6*x' + (1 + 4e-6*cos(Omega*t))*x = 0")
    edges = [each.omega for each in solver.response((1.3, 3.1), points=1).bifurcations]
    assert np.subtract(edges, 2) == pytest.approx(np.sqrt(3) * 1e-6 * np.array([-1, 1]), rel=1e-2)


def test_symmetry_breaking_leaves_the_odd_harmonics():
    solver = oscillator("x'' + 0.1*x' + x + x^3 = 5*cos(Omega*t)", harmonics=21)
    curve = solver.response((0.85, 1.3), points=1)
    main, one, other = curve.branches
    points = of_kind(curve, "branch")
    assert len(points) == 2
    for point in points:
        assert settles(solver, main, point.index)[1].real.max() == pytest.approx(1, abs=1e-3)
    assert one.mean["x"].max() + other.mean["x"].max() == pytest.approx(0.385, abs=0.01)
    assert one.mean["x"].min() == pytest.approx(-other.mean["x"].max(), abs=1e-3)
    assert settles(solver, one, middle_of_stable(one))[0] < 1e-3
    assert len(solver.response((0.85, 1.3), points=1, switch=False).branches) == 1


@pytest.mark.parametrize(
    ("module", "span", "parameters", "tori"),
    [
        (duffing, (0.5, 2), {}, 0),
        (cantilever5, (0.9995, 1.001), {"i0": 1e-3}, 0),
        (coupled, (0.9, 1.3), {}, 2),
    ],
)
def test_every_label_agrees_with_time_integration(module, span, parameters, tori):
    solver = Solver(module).converged(span, parameters)
    curve = solver.response(span, parameters, points=1)
    (branch,) = curve.branches
    radii = []
    for i in range(len(branch)):
        multipliers = settles(solver, branch, i, parameters)[1]
        assert np.poly(branch.multipliers[i]) == pytest.approx(np.poly(multipliers), abs=2e-6)
        radii.append(np.abs(multipliers).max())
    clear = np.abs(np.subtract(radii, 1)) > 1e-6
    assert (branch.stable == np.less(radii, 1))[clear].all()
    assert (~branch.stable[clear]).any()
    assert [radii[each.index] for each in of_kind(curve, "torus")] == pytest.approx([1] * tori)


def test_the_slow_flow_has_the_same_bifurcations():
    weak = {"kc": 0.01, "k3": 0.01, "c1": 0.002, "c2": 0.002, "F": 0.006}
    exact, averaged = (
        Solver(module).response((0.99, 1.04), weak, points=1)
        for module in (coupled, generate("coupled", averaging=1))
    )
    assert of_kind(exact, "torus")
    for kind in ("fold", "torus"):
        expected = [each.omega - 1 for each in of_kind(exact, kind)]
        assert [each.omega - 1 for each in of_kind(averaged, kind)] == pytest.approx(expected, 0.08)
    assert not averaged.warnings


def test_averaging_warns_where_its_terms_are_not_small():
    curve = Solver(generate("duffing", averaging=2)).response((0.8, 1.8), points=1)
    assert "averaged equations are off" in curve.warnings[0]


def test_no_bifurcation_is_sought_in_the_round_off_beside_a_huge_multiplier():
    solver = Solver(duffing)
    response = solver.response((0.3, 1.4), {"k3": -0.1, "F": 0.1}, points=50)
    largest = [np.abs(branch.multipliers).max(axis=1) for branch in response.branches]
    assert max(each.max() for each in largest) > 1e6
    assert "period-doubling" in {each.kind for each in response.bifurcations}
    assert all(largest[b.branch][b.index] < 1e6 for b in response.bifurcations if b.kind != "fold")
