import numpy as np
import pytest

from resonaut.derive.galerkin.modes import bending_mode

CANTILEVER = ("clamped", "free")


@pytest.mark.parametrize(
    ("ends", "number", "eigenvalue"),
    [
        (CANTILEVER, 1, 1.8751040687),
        (CANTILEVER, 2, 4.6940911330),
        (CANTILEVER, 20, 19.5 * np.pi),
        (("clamped", "clamped"), 1, 4.7300407449),
        (("pinned", "pinned"), 7, 7 * np.pi),
    ],
)
def test_eigenvalues(ends, number, eigenvalue):
    assert bending_mode(ends, number).eigenvalue == pytest.approx(eigenvalue, abs=1e-10)


def test_twenty_cantilever_modes_are_orthonormal_and_meet_their_ends():
    modes = [bending_mode(CANTILEVER, number) for number in range(1, 21)]
    nodes, weights = np.polynomial.legendre.leggauss(100)
    shapes = np.array([mode((nodes + 1) / 2) for mode in modes])
    assert shapes * weights / 2 @ shapes.T == pytest.approx(np.eye(20), abs=1e-12)
    for mode in modes:
        at = [(0, 0), (0, 1), (1, 2), (1, 3), (1, 0)]
        values = [mode(np.array(s), n) / mode.eigenvalue**n for s, n in at]
        assert values == pytest.approx([0, 0, 0, 0, 2], abs=1e-12)
