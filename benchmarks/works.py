"""The fits that have a target for speed. They use public names only, so a release can run them."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import coexposure as cx
from benchmarks import exposome, fitting, processes, scaling, speed, telomeres, timed

DATA = Path(__file__).parents[2] / "shared" / "data"
_BRIEF = cx.Sampling(chains=1, draws=10, warmup=8, max_draws=10)


class Work(NamedTuple):
    """A data set, how to make its `Study`, and its model if that is not the default."""

    frame: pd.DataFrame
    study: Callable[[pd.DataFrame], Any]
    model: Any = None


def telomere_study(k: int) -> Work:
    """The one real study, so k is only the seed."""
    return Work(telomeres.read(DATA), telomeres.study)


def binary(rows: int, people: int, k: int) -> Work:
    return Work(timed.frame_of("binary", rows, k, 0.1, people), partial(timed.study_of, "binary"))


def many_pairs(k: int) -> Work:
    """200 rows of 30 exposures, correlated 0.3, with 15 products among the first twelve."""
    rng = np.random.default_rng([200, k])
    x = _correlated(rng, 200, 30, 0.3)
    pairs = rng.permutation(np.column_stack(np.triu_indices(12, 1)))[:15]
    products = x[:, pairs[:, 0]] * x[:, pairs[:, 1]]
    return _continuous(rng, x, x[:, :12] @ rng.normal(0, 0.3, 12) + products @ np.full(15, 0.4))


def many_exposures(k: int) -> Work:
    """1,200 rows of 500 exposures, correlated 0.3, with ten small slopes, a pair and a curve."""
    rng = np.random.default_rng([1200, k])
    x = _correlated(rng, 1200, 500, 0.3)
    return _continuous(rng, x, timed.mixture(x) + x[:, 3:13] @ np.resize([0.12, -0.12], 10))


def grouped(k: int) -> Work:
    """The three scenarios of the exposome benchmark by turns, with groups in the prior."""
    data = exposome.simulated(list(exposome.SIZES)[k % 3], k)
    model = cx.AdaptiveSplines(prior_groups=data.groups)
    return Work(data.frame, lambda frame: data._replace(frame=frame).study(), model)


def tall(rows: int, k: int) -> Work:
    names = ["y", *(f"x{j}" for j in range(scaling.TALL_EXPOSURES)), "c"]
    frame = pd.DataFrame(scaling.tall_table(rows, k), columns=names, copy=False)
    return Work(frame, partial(timed.study_of, "gaussian"))


def one_slope(k: int) -> Work:
    """A million rows of 20 independent exposures, of which one has a linear effect.

    The posterior then holds many faint pairs, each for a short while, and each costs passes.
    """
    rng = np.random.default_rng([1_000_000, k])
    x = rng.standard_normal((1_000_000, 20))
    return _continuous(rng, x, 0.2 * x[:, 0])


WORKS: dict[str, Callable[[int], Work]] = {
    "telomeres": telomere_study,
    "binary": partial(binary, 10_000, 0),
    "people": partial(binary, 40_000, 9000),
    "pairs": many_pairs,
    "wide": many_exposures,
    "exposome": grouped,
    "tall": partial(tall, 300_000),
    "million": partial(tall, 1_000_000),
    "slope": one_slope,
}


def measured(name: str, k: int) -> dict[str, float]:
    """One default fit of data set k, after a brief one that loads the kernels."""
    warnings.simplefilter("ignore")
    frame, study, model = WORKS[name](k)
    options = {} if model is None else {"model": model}
    fitting.timed_fit(study(frame[:1500]), sampling=_BRIEF, seed=0, **options)
    wall = time.perf_counter()
    made = study(frame)
    cpu = time.process_time()
    run = fitting.timed_fit(made, seed=k, **options)
    f = run.fit.mixture_draws(frame.iloc[speed.spread_rows(len(frame))])
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = processes.peak_bytes() / 1e9
    ess = speed.least_ess((f - f.mean(axis=1, keepdims=True)).reshape(4, -1, speed.ROWS))
    return {"wall": wall, "cpu": cpu, "ess": ess, "converged": run.converged, "peak": peak}


def _correlated(rng: np.random.Generator, rows: int, count: int, correlation: float) -> np.ndarray:
    shared, own = rng.standard_normal((rows, 1)), rng.standard_normal((rows, count))
    return correlation**0.5 * shared + (1 - correlation) ** 0.5 * own


def _continuous(rng: np.random.Generator, x: np.ndarray, f: np.ndarray) -> Work:
    c = rng.standard_normal((len(x), 3))
    frame = pd.DataFrame(x).add_prefix("x").join(pd.DataFrame(c).add_prefix("c"))
    y = f + c @ [0.3, -0.2, 0.1] + rng.standard_normal(len(x))
    return Work(frame.assign(y=y), partial(timed.study_of, "gaussian"))
