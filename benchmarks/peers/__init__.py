"""Run an installed peer in a process of its own, on one thread.

R's packages are found through `Rscript` on PATH, which reads R_LIBS.
kernelmix and stochtree are found through the Python that COEXPOSURE_PEER_PYTHON names.
"""

import os
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

PYTHON_VARIABLE = "COEXPOSURE_PEER_PYTHON"
PACKAGES = {
    "bkmr": "bkmr",
    "causalbkmr": "causalbkmr",
    "dlmtree": "dlmtree",
    "mgcv": "mgcv",
    "nlinteraction": "NLinteraction",
    "bart": "stochtree",
    "kernelmix": "kernelmix",
    "kernelmix_pp": "kernelmix",
    "kernelmix_rff": "kernelmix",
}

_HERE = Path(__file__).parent
_IN_R = ("bkmr", "causalbkmr", "dlmtree", "mgcv", "nlinteraction")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class PeerError(RuntimeError):
    """A peer stopped with an error. The message ends with the peer's own."""


@dataclass(frozen=True)
class Problem:
    """The arrays that a peer is given. The covariates hold no intercept.

    With `events`, which only kernelmix takes, the outcome is a time to an event or to censoring.
    """

    outcome: np.ndarray
    exposures: np.ndarray
    covariates: np.ndarray
    events: np.ndarray | None = None


@dataclass(frozen=True)
class Length:
    """Iterations a chain, of which `warmup` are discarded; f is made for `draws` of the rest."""

    iterations: int
    warmup: int
    draws: int


@dataclass(frozen=True)
class Run:
    """A peer's answer. The times cover sampling and making f, but not starting R or Python.

    `f` is (chain, draw, row), each draw centred over the rows that were asked for.
    """

    f: np.ndarray
    inclusion: np.ndarray | None
    pair_inclusion: np.ndarray | None
    cpu_seconds: float
    wall_seconds: float
    sampling_cpu_seconds: float


@cache
def version(peer: str) -> str | None:
    """The installed version of a peer, or None if it is absent."""
    package, program = PACKAGES[peer], _program(peer)
    if program is None:
        return None
    if peer in _IN_R:
        query = ["-e", f"cat(format(packageVersion('{package}')))"]
    else:
        query = ["-c", f"from importlib.metadata import version; print(version('{package}'))"]
    answer = subprocess.run([program, *query], capture_output=True, text=True)
    return answer.stdout.strip() if answer.returncode == 0 else None


def run(
    peer: str,
    problem: Problem,
    length: Length,
    *,
    seed: int,
    rows: np.ndarray | None = None,
    points: np.ndarray | None = None,
    slab_variance: float | None = None,
) -> Run:
    """Fit a peer and draw f at `rows`, by default all. NLinteraction needs `slab_variance`.

    bkmr and mgcv can draw it at other `points` instead.

    Every peer gets standardised exposures and covariates and a centred outcome, as their manuals
    advise. BART takes no covariates: remove their effect from the outcome first.
    """
    n, p = problem.exposures.shape
    rows = np.arange(n) if rows is None else rows
    points = problem.exposures[rows] if points is None else points
    inputs = {
        "outcome": problem.outcome - (problem.outcome.mean() if problem.events is None else 0),
        "events": [] if problem.events is None else problem.events,
        "exposures": _standardised(problem.exposures),
        "covariates": _standardised(problem.covariates),
        "rows": rows,
        "points": _standardised(points, problem.exposures),
        "settings": [length.iterations, length.warmup, length.draws, seed, slab_variance or np.nan],
    }
    out = _exchange(peer, inputs)
    f = out["f"].reshape((-1, length.draws, len(points)), order="F")
    pairs = out["pairs"].reshape(p, p) if "pairs" in out else None
    return Run(
        f - f.mean(axis=2, keepdims=True),
        out.get("inclusion"),
        None if pairs is None else np.maximum(pairs, pairs.T),
        *out["seconds"].tolist(),
    )


def lag_slopes(
    outcome: np.ndarray, x: np.ndarray, covariates: np.ndarray, held: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """dlmtree's draws (exposures, draws, times) of each time's slope, and its wall seconds: of the
    fit, and with the summary that gives those slopes.

    `x` is (rows, exposures, times), and the other exposures are `held` at these values.
    """
    inputs = {"outcome": outcome, "exposures": x.reshape(len(x), -1), "covariates": covariates}
    inputs |= {"rows": [], "points": [], "held": held, "settings": [0, 0, 0, seed, np.nan]}
    out = _exchange("dlmtree", inputs)
    return out["slopes"].reshape(x.shape[1], -1, x.shape[2]), out["seconds"]


def mediation(
    problem: Problem, mediator: Any, points: np.ndarray, length: Length, seed: int
) -> tuple[np.ndarray, float]:
    """causalbkmr's total, direct and indirect effects of the first point against the second, and
    its CPU seconds."""
    inputs = {
        "outcome": problem.outcome - problem.outcome.mean(),
        "mediator": (mediator - np.mean(mediator)) / np.std(mediator),
        "exposures": _standardised(problem.exposures),
        "covariates": _standardised(problem.covariates),
        "rows": [],
        "points": _standardised(points, problem.exposures),
        "settings": [length.iterations, length.warmup, length.draws, seed, np.nan],
    }
    out = _exchange("causalbkmr", inputs)
    return out["effects"], out["seconds"][0]


def _exchange(peer: str, inputs: dict) -> dict[str, np.ndarray]:
    """Run a peer's driver on these arrays, and return those that it writes."""
    program = _program(peer)
    if program is None:
        raise RuntimeError(f"{PACKAGES[peer]} is absent.")
    driver = _HERE / (f"{peer}.R" if peer in _IN_R else "python_driver.py")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for key, values in inputs.items():
            np.asarray(values, dtype=float).ravel(order="F").tofile(folder / key)
        process = subprocess.run(
            [program, driver, folder, _HERE if peer in _IN_R else peer],
            env=os.environ | _ONE_THREAD,
            capture_output=True,
            text=True,
        )
        if process.returncode:
            raise PeerError(f"{peer} failed:\n{process.stderr[-2000:]}")
        return {path.stem: np.fromfile(path) for path in folder.glob("*.out")}


def _program(peer: str) -> str | None:
    return shutil.which("Rscript" if peer in _IN_R else os.environ.get(PYTHON_VARIABLE, ""))


def _standardised(columns: np.ndarray, like: np.ndarray | None = None) -> np.ndarray:
    like = columns if like is None else like
    return (columns - like.mean(axis=0)) / like.std(axis=0, ddof=1)
