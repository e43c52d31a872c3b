"""The Duffing curve in each peer of `speed.py`. A peer that is absent raises `Missing`."""

import contextlib
import io
import os
import shutil
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

_COMMON = """
IRS=0, ILP=1, ISW=1, IPLT=0, MXBF=1, IID=0, ITMX=8, ITNW=7, NWTN=3, JAC=1, NPAR=12, NPR=2000
EPSL=1e-8, EPSU=1e-8, EPSS=1e-6, DS=0.02, DSMIN=1e-6, IADS=1, UZSTOP={1:2.0}
"""


class Missing(Exception):
    pass


class Run(NamedTuple):
    """CPU seconds, and points with whatever the program tells about them."""

    seconds: float
    omega: np.ndarray
    amplitude: np.ndarray | None = None
    norm: np.ndarray | None = None  # The mean of x² + x'².
    stable: np.ndarray | None = None
    folds: np.ndarray | None = None


def _auto(folder, name, constants):
    """A function that runs AUTO, and gives its CPU time less that of starting, and its table."""
    import resource

    objects = sorted(Path(os.environ.get("AUTO_DIR", "/usr/lib/auto-07p"), "lib").glob("*.o"))
    if not (objects and shutil.which("gfortran")):
        raise Missing("install auto-07p and gfortran, or set AUTO_DIR")
    folder.mkdir()
    source = Path(__file__).parent / "peers" / f"{name}.f90"
    command = ["gfortran", "-O2", "-fopenmp", source, *objects, "-o", "auto"]
    subprocess.run(command, cwd=folder, check=True)

    def seconds(steps):
        (folder / "fort.2").write_text(f"{constants}, NMX={steps}{_COMMON}", encoding="utf-8")
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run([folder / "auto"], cwd=folder, check=True, capture_output=True)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before

    start = min(seconds(2) for _ in range(5))

    def run():
        spent = seconds(2000) - start
        rows = [line.split() for line in (folder / "fort.7").read_text("utf-8").splitlines()]
        # The first point is the rough start, before its correction.
        return spent, np.array([row for row in rows if row[0] != "0"], dtype=float)[1:]

    return run


def auto_orbit(folder, intervals):
    """Collocation, with Floquet multipliers and located folds."""
    mesh = f"NTST={intervals}, NCOL=4, IAD=3, THL={{11:0.0}}"
    run = _auto(folder, "duffing_orbit", f"NDIM=4, IPS=2, ISP=2, ICP=[1,11], {mesh}, DSMAX=0.0378")

    def timed():
        spent, table = run()
        omega, is_fold = table[:, 4], table[:, 2] == 5
        return Run(spent, omega, None, table[:, 5] ** 2 - 1, table[:, 1] < 0, omega[is_fold])

    return timed


def auto_balance(folder):
    """Harmonic balance, with located folds and no stability."""
    run = _auto(folder, "duffing_balance", "NDIM=15, IPS=0, ISP=0, ICP=[1], DSMAX=0.044")

    def timed():
        spent, table = run()
        omega = table[:, 4]
        return Run(spent, omega, np.hypot(*table[:, 7:9].T), folds=omega[table[:, 2] == 2])

    return timed


def harmonicbalance():
    try:
        from harmonicbalance.fourier import Fourier
        from harmonicbalance.predictorcorrector import PredictorCorrectorSolver
    except ImportError:
        raise Missing("install the benchmarks extra") from None

    def residual(x):
        force = Fourier(coeffs_cos=0.3 * np.eye(7)[0], omega=x.omega, n=7)
        return x.dt().dt() + 0.05 * x.dt() + x + 0.1 * x**3 - force

    def timed():
        start, guess = time.process_time(), Fourier(coeffs_cos=0.4 * np.eye(7)[0], omega=0.5, n=7)
        with contextlib.redirect_stdout(io.StringIO()):
            found = PredictorCorrectorSolver(residual, guess, 0.5, 2, 0.044).solve()
        spent = time.process_time() - start
        table = np.array([[x.omega, np.hypot(x.coeffs_cos[0], x.coeffs_sin[0])] for x in found])
        return Run(spent, *table.T)

    return timed


def jaxcont():
    """Inside `jax.jit`, where it finds neither stability nor folds."""
    try:
        import jax
        import jaxcont as jc
    except ImportError:
        raise Missing("install the benchmarks extra") from None
    jax.config.update("jax_enable_x64", True)
    k, theta = np.arange(1, 16) // 2, np.arange(32)[:, None] * np.pi / 16
    is_sine = (np.arange(15) % 2 == 0) & (k > 0)
    samples = np.where(is_sine, np.sin(k * theta), np.cos(k * theta))
    project = np.linalg.pinv(samples)
    slope = np.diag(k[1:] * is_sine[1:], 1) - np.diag(k[1:] * is_sine[1:], -1)

    def residual(u, omega, _):
        linear = (1 - (k * omega) ** 2) * u + 0.05 * omega * (slope @ u)
        return linear + 0.1 * project @ (samples @ u) ** 3 - 0.3 * np.eye(15)[1]

    settings = jc.ContinuationPar(
        ds=0.02, ds_max=0.044, max_steps=330, newton_tol=1e-8, compute_stability=False
    )

    @jax.jit
    def curve(guess):
        problem = jc.bif_problem(residual, u0=guess, p0=0.5)
        return jc.continuation(problem, p_span=(0.5, 2.0), settings=settings).branch

    def timed():
        start = time.process_time()
        branch = jax.block_until_ready(curve(0.3935 * np.eye(15)[1] + 0.0129 * np.eye(15)[2]))
        spent, valid = time.process_time() - start, np.array(branch.valid)
        omega, states = (np.array(each)[valid][1:] for each in (branch.params, branch.states))
        return Run(spent, omega, np.hypot(*states[:, 1:3].T))

    return timed
