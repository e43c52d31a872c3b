"""A blind trial of the fit on random devices: `python tests/benchmarks/fitting.py [COUNT]`."""

import sys
from pathlib import Path

import numpy as np

from resonaut.derive import generate
from resonaut.runtime import Solver, fit

sys.path.insert(0, str(Path(__file__).parents[1]))

from devices import errors, random_device


def main(count):
    solver, covered, good, warned = Solver(generate("resonator", harmonics=1)), [], 0, 0
    for seed in range(count):
        truth, sweeps, noise = random_device(seed)
        result = fit(solver, sweeps)
        intervals = {name: result.parameters[name].interval for name in truth}
        covered.append([low < truth[name] < high for name, (low, high) in intervals.items()])
        warned += bool(result.warnings)
        if result.converged and result.sigma < 1.25 * noise and errors(result, truth).max() < 5:
            good += 1
        else:
            print(f"seed {seed}, truth {truth}\n{result}")
    print(f"{good} of {count} converged to the noise, within five standard errors of the truth")
    print(f"{warned} came with a warning")
    for name, share in zip(truth, np.mean(covered, axis=0), strict=True):
        print(f"the 95 % interval of {name} covered the truth in {share:.1%}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 500)
