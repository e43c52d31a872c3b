"""How tension sets a nanobeam's frequency, and where its response folds."""

import numpy as np

from resonaut.derive import Model, generate, shipped
from resonaut.runtime import Solver

text = shipped.path("nanobeam").read_text(encoding="utf-8")
for stress in ("-30 MPa", "0 MPa", "200 MPa", "800 MPa"):
    model = Model.parse(text.replace("800 MPa", stress))
    print(f"{stress:>8}: f0 = {model.hertz / 1e6:.3f} MHz, k3 = {model.parameters['k3']:.4f}")

curve = Solver(generate("nanobeam")).response(omega=(0.9995, 1.001))
print(f"peak at {curve.point}: {np.abs(curve.branches[0].displacement).max() * 1e9:.1f} nm")
for fold in curve.folds:
    print(f"fold at {fold.omega * curve.hertz:.0f} Hz")
