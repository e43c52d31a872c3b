"""The fits of Sabater and Rhoads (MSSP 84, 2017) to a simulated microcantilever, from no guess."""

from dataclasses import replace

import numpy as np

from resonaut.derive import generate
from resonaut.generated import cantilever3, cantilever5
from resonaut.runtime import Solver, Sweep, fit

PUBLISHED_GAMMA5 = 7.10725e-3
CURRENTS = 4e-4, 7e-4, 1e-3


def measure(solver):
    """For each current, the amplitudes of a sweep up and one down."""
    return [
        [
            Sweep(each.frequency, each.amplitude, drive=i0, angular=True)
            for each in solver.sweep((0.9995, 1.001), 2e-5, {"i0": i0, "gamma5": PUBLISHED_GAMMA5})
        ]
        for i0 in CURRENTS
    ]


def noisy(sweeps, noise, seed):
    random = np.random.default_rng(seed)
    return [replace(each, amplitude=random.normal(each.amplitude, noise)) for each in sweeps]


def squares(result):
    """S, the sum of squared residuals."""
    measured = np.concatenate([each.amplitude for each in result.sweeps])
    return float(np.sum((np.abs(result.predicted) - measured) ** 2))


def half_width(result, estimate):
    """Of the 95 % interval as the paper has it: not widened for residuals that are not noise."""
    return (estimate.interval[1] - estimate.interval[0]) / 2 / result.widening


def show(title, result):
    print(f"{title}: S {squares(result):.5g}, sigma {result.sigma:.5g}, flags {result.flags}")
    for name, each in {**result.parameters, **result.combinations}.items():
        if each.interval:
            print(f"  {name:<16}{each.value:>14.8g} +- {half_width(result, each):.5g}")
        elif not each.fixed:
            print(f"  {name:<16}{'inseparable':>14}")


def main():
    low, middle, high = measure(Solver(generate("cantilever5", harmonics=19)))
    every = low + middle + high
    first, second = (Solver(generate("cantilever3", averaging=order)) for order in (1, 2))
    third, fifth = Solver(cantilever3), Solver(cantilever5)
    show("first-order averaging, 0.4 mA", fit(first, low))
    show("first-order averaging, 0.7 mA", fit(first, middle))
    show("second-order averaging, 0.4 mA", fit(second, low))
    show("third order, N = 3, 0.4 mA", fit(third, low))
    # The loss has a minimum at each sign of beta. The unphysical one is the lower.
    show("the same, with beta below -2", fit(third, low, bounds={"beta": (None, -2)}))
    show("third order, N = 3, all currents", fit(third, every))
    show("fifth order, N = 3, all currents", fit(fifth, every))
    for noise in (5e-3, 5e-2):
        result = fit([third, fifth], noisy(every, noise, seed=0))
        test = result.comparison[1]
        print(f"noise {noise}: F {test.F:.4g}, p {test.p:.2g}, {result.model} is chosen")


if __name__ == "__main__":
    main()
