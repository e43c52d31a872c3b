"""A DC bias lowers the resonance of a microbeam."""

import numpy as np

from resonaut.derive import generate
from resonaut.runtime import Solver

solver = Solver(generate("microbeam"))
for volts in (5, 10, 15, 20):
    curve = solver.response(omega=(0.95, 1.01), parameters={"Vdc": volts, "Vac": 0.5 / volts})
    branch = curve.branches[0]
    peak = np.argmax(branch.amplitude["z"])
    hertz, metres = branch.omega[peak] * curve.hertz, abs(branch.displacement[peak])
    print(f"{volts} V: peak of {metres * 1e9:.0f} nm at {hertz / 1e3:.1f} kHz")
