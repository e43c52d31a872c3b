import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import eigh

from resonaut.derive.galerkin.modes import Eigenproblem, PointMass, bending_mode, buckling_load

CANTILEVER, BRIDGE, HINGED = ("clamped", "free"), ("clamped", "clamped"), ("pinned", "pinned")
PROPPED = ("clamped", "pinned")
HELD = [CANTILEVER, BRIDGE, HINGED, PROPPED, PROPPED[::-1]]


@pytest.mark.parametrize(
    ("problem", "number", "eigenvalue"),
    [
        (Eigenproblem(CANTILEVER), 1, 1.8751040687),
        (Eigenproblem(CANTILEVER), 2, 4.6940911330),
        (Eigenproblem(CANTILEVER), 20, 19.5 * np.pi),
        (Eigenproblem(CANTILEVER, masses=(PointMass(1, 1),)), 1, 1.2479174096),
        (Eigenproblem(BRIDGE), 1, 4.7300407449),
        (Eigenproblem(("free", "free")), 1, 4.7300407449),
        (Eigenproblem(("pinned", "free")), 1, 3.9266023120),
        (Eigenproblem(HINGED), 7, 7 * np.pi),
        (Eigenproblem(HINGED, masses=(PointMass(0.5, 3),)), 2, 2 * np.pi),
        (Eigenproblem(HINGED, 1e9), 3, ((3 * np.pi) ** 4 + 1e9 * (3 * np.pi) ** 2) ** 0.25),
        (Eigenproblem(HINGED, -0.9999 * np.pi**2), 1, np.pi / 10),
    ],
)
def test_eigenvalues(problem, number, eigenvalue):
    assert bending_mode(problem, number).eigenvalue == pytest.approx(eigenvalue, rel=1e-10)


@pytest.mark.parametrize("tension", [1e6, 1e11])
def test_a_taut_bridge_tends_to_a_string(tension):
    layer = tension**-0.5
    expected = np.pi / layer * (1 + 2 * layer + (4 + np.pi**2 / 2) * layer**2)
    mode = bending_mode(Eigenproblem(BRIDGE, tension), 1)
    assert mode.eigenvalue**2 == pytest.approx(expected, rel=100 * layer**3 + 1e-14)


@pytest.mark.parametrize("ends", HELD)
def test_the_squared_frequency_vanishes_at_the_buckling_load(ends):
    loaded = bending_mode(Eigenproblem(ends, -(1 - 2e-6) * buckling_load(ends)), 1)
    ratio = (loaded.eigenvalue / bending_mode(Eigenproblem(ends), 1).eigenvalue) ** 4
    assert ratio == pytest.approx(2e-6, rel=0.1)


@pytest.mark.parametrize(
    "problem",
    [
        Eigenproblem(CANTILEVER),
        Eigenproblem(CANTILEVER, -2, (PointMass(1, 1),)),
        Eigenproblem(("free", "free"), 0, (PointMass(0, 0.3),)),
        Eigenproblem(BRIDGE, 1e10),
        Eigenproblem(BRIDGE, 1e7, (PointMass(0.5, 100),)),
        Eigenproblem(PROPPED, -20, (PointMass(0.3, 0.5), PointMass(0.31, 2))),
    ],
)
def test_twenty_modes_are_orthonormal_and_meet_their_ends(problem):
    modes = [bending_mode(problem, number) for number in range(1, 21)]
    nodes, weights = np.polynomial.legendre.leggauss(150)
    edges = problem.span().edges
    s = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
    w = (np.diff(edges)[:, None] * weights / 2).ravel()
    for place, ratio in problem.masses:
        s, w = np.append(s, place), np.append(w, ratio)
    shapes = np.array([mode(s) for mode in modes])
    assert shapes * w @ shapes.T == pytest.approx(np.eye(20), abs=1e-9)
    for mode in modes:
        for place, end in enumerate(problem.ends):
            inertia = dict(problem.masses).get(place, 0) * mode.eigenvalue**4 * mode(place)
            shear = mode(place, 3) - problem.tension * mode(place, 1) + (2 * place - 1) * inertia
            values = [*(mode(place, n) for n in range(3)), shear]
            for n in {"clamped": (0, 1), "pinned": (0, 2), "free": (2, 3)}[end]:
                assert abs(values[n]) < 1e-11 * max(mode.decay, mode.wavenumber) ** n


def finite_elements(problem, size=60):
    """The eigenvalues λ from Hermite elements."""
    h = 1 / size
    bending = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
    string = [[36, 3, -36, 3], [3, 4, -3, -1], [-36, -3, 36, -3], [3, -1, -3, 4]]
    inertia = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    k, m = np.zeros((2, 2 * size + 2, 2 * size + 2))
    for first in range(0, 2 * size, 2):
        block = np.s_[first : first + 4, first : first + 4]
        k[block] += np.array(bending) / h**3 + problem.tension * np.array(string) / (30 * h)
        m[block] += np.array(inertia) * h / 420
    for place, ratio in problem.masses:
        m[2 * round(place * size), 2 * round(place * size)] += ratio
    held = {"clamped": [0, 1], "pinned": [0], "free": []}
    fixed = [*held[problem.ends[0]], *(2 * size + n for n in held[problem.ends[1]])]
    free = np.ix_(*[np.delete(np.arange(len(k)), fixed)] * 2)
    return eigh(m[free], k[free], eigvals_only=True)[::-1] ** -0.25


@settings(max_examples=15)
@given(
    ends=st.sampled_from(HELD),
    load=st.floats(-0.95, 20),
    masses=st.lists(st.tuples(st.integers(1, 12), st.floats(1e-3, 100)), max_size=3),
)
def test_no_mode_is_skipped(ends, load, masses):
    masses = tuple(PointMass(place / 12, ratio) for place, ratio in masses)
    problem = Eigenproblem(ends, load * buckling_load(ends), masses)
    found = [bending_mode(problem, number).eigenvalue for number in range(1, 6)]
    assert found == pytest.approx(finite_elements(problem)[:5], rel=3e-5)
