import numpy as np
import pytest
from oscillators import set_distance

from resonaut.derive import generate
from resonaut.generated import duffing
from resonaut.runtime import Solver


@pytest.fixture(scope="module")
def cantilevers():
    return {order: Solver(generate(f"cantilever{order}", harmonics=19)) for order in (3, 5)}


@pytest.mark.parametrize(
    ("order", "current", "peak", "folds"),
    [
        (5, 0.4e-3, 5.194014, []),
        (5, 0.7e-3, 9.067941, [(1.0002211795, 8.912405), (1.0001784569, 5.552204)]),
        (5, 1.0e-3, 12.906661, [(1.0004497535, 12.862558), (1.0002396602, 6.016526)]),
        (3, 1.0e-3, 12.908501, [(1.0004318364, 12.856463), (1.0002387982, 6.056978)]),
    ],
)
def test_cantilever(cantilevers, order, current, peak, folds):
    curve = cantilevers[order].response((0.9995, 1.001), {"i0": current})
    assert curve.amplitude["z"].max() == pytest.approx(peak, abs=1e-6)
    assert [f.omega for f in curve.folds] == pytest.approx([f[0] for f in folds], abs=1e-9)
    assert [f.amplitude["z"] for f in curve.folds] == pytest.approx([f[1] for f in folds], abs=1e-6)
    assert np.count_nonzero(np.diff(curve.stable)) == len(folds)


@pytest.mark.parametrize("points", [1, 300])
def test_duffing_folds_and_peak_do_not_depend_on_the_resolution(points):
    curve = Solver(duffing).response((0.5, 2), points=points)
    assert [f.omega for f in curve.folds] == pytest.approx([1.493231900, 1.162058161], abs=1e-8)
    assert curve.amplitude["x"].max() == pytest.approx(3.9983267, abs=1e-7)
    assert len(curve.omega) >= points
    first, last = (fold.index for fold in curve.folds)
    assert np.flatnonzero(~curve.stable).tolist() == list(range(first, last + 1))


@pytest.mark.parametrize("method", ["monodromy", "hill"])
def test_duffing_multipliers(method):
    found = Solver(duffing).solutions(1.3, stability=method)
    assert found.amplitude["x"] == pytest.approx([0.4421835, 2.8201618, 3.1502027], abs=1e-7)
    expected = [
        [0.1674455 + 0.8702209j, 0.1674455 - 0.8702209j],
        [1.5142093, 0.5186353],
        [0.7547546 + 0.4644005j, 0.7547546 - 0.4644005j],
    ]
    assert max(map(set_distance, found.multipliers, expected)) < 1e-6
    assert found.stable.tolist() == [True, False, True]


def test_two_folds_are_found_just_past_the_cusp(cantilevers):
    counts = [
        len(cantilevers[5].response((0.9995, 1.001), {"i0": current}, points=1).folds)
        for current in (0.5211e-3, 0.5213e-3)
    ]
    assert counts == [0, 2]
