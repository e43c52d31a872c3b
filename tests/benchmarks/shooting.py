"""How often the intervals of a fit to series hold, and how its time grows with the samples."""

import sys
import time
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

sys.path.insert(0, str(Path(__file__).parents[1]))
from ringing import high_q, linear

from resonaut.generated import linear as linear_model
from resonaut.generated import resonator
from resonaut.runtime import Series, Solver, fit

LINEAR, RESONATOR, TIME = Solver(linear_model), Solver(resonator), np.arange(0, 200, 0.3)

for name, poles in {"white": [1], "resonant": [1, -1.8 * np.cos(0.3), 0.81]}.items():
    held, flagged = [], 0
    for seed in range(60):
        noise = lfilter([1], poles, np.random.default_rng(seed).normal(size=len(TIME)))
        found = fit(LINEAR, Series(TIME, {"x": linear(TIME, noise=0) + 0.01 * noise / noise.std()}))
        ends = [found.parameters[each].interval for each in ("w0", "Q")]
        held += [low < truth < high for (low, high), truth in zip(ends, (1, 50), strict=True)]
        flagged += "structure" in found.flags
    print(f"{name} noise: {np.mean(held):.0%} of intervals hold, {flagged} of 60 fits flagged")

for refine, sizes in ((True, (10_000, 10_000, 40_000)), (False, (1_000_000,))):
    for samples in sizes:
        series, start = high_q(samples, samples / 10, linewidths=2)[0], time.process_time()
        found = fit(RESONATOR, series, method="decay", refine=refine)
        took, error = time.process_time() - start, found.values["Q"] / (samples / 10) - 1
        print(f"{samples} samples, refine={refine}: {took:.2f} s, error of Q {error:+.2%}")
