"""One timed fit in a process of its own."""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import coexposure as cx
from benchmarks import processes

EXPOSURES = 20


def mixture(x: np.ndarray) -> np.ndarray:
    """A pair and a curve, with about an eighth of the noise's variance."""
    return 0.2 * x[:, 0] + 0.1 * x[:, 1] + 0.15 * x[:, 0] * x[:, 1] + 0.25 * np.tanh(1.5 * x[:, 2])


def frame_of(kind: str, rows: int, k: int, share: float = 0.1, people: int = 0) -> pd.DataFrame:
    """Data set k: exposures correlated 0.5, three covariates, and this share of events."""
    rng = np.random.default_rng([rows, k])
    c = rng.standard_normal((rows, 3))
    x = (rng.standard_normal((rows, 1)) + rng.standard_normal((rows, EXPOSURES))) / 2**0.5
    frame = pd.DataFrame(x).add_prefix("x").join(pd.DataFrame(c).add_prefix("c"))
    eta = mixture(x) + c @ [0.3, -0.2, 0.1]
    if people:
        frame["id"] = np.arange(rows) * people // rows
        eta += 0.7 * rng.standard_normal(people)[frame["id"]]
    if kind == "count":
        return frame.assign(y=rng.poisson(2 * np.exp(eta) * rng.gamma(4, 1 / 4, rows)))
    if kind == "survival":
        times, ends = rng.exponential(np.exp(-1.8 * eta)), rng.uniform(0.5, 1, rows)
        ends *= np.quantile(times / ends, share)
        return frame.assign(y=1 * (times <= ends), time=np.minimum(times, ends))
    latent = eta + rng.standard_normal(rows)
    is_event = latent > np.quantile(latent, 1 - share)
    return frame.assign(y=latent if kind == "gaussian" else 1 * is_event)


def study_of(kind: str, frame: pd.DataFrame) -> Any:
    family = cx.Survival("time") if kind == "survival" else kind
    roles = {"outcome": "y", "exposures": "x*", "covariates": "c*"}
    return cx.Study(frame, **roles, family=family, cluster="id" if "id" in frame else None)


def short_fit(kind: str, people: int = 0) -> float:
    """Load or compile what this kind of study needs. Returns the seconds."""
    warnings.simplefilter("ignore")
    study, start = study_of(kind, frame_of(kind, 400, 0, 0.3, people)), time.perf_counter()
    cx.fit(study, sampling=cx.Sampling(draws=10, warmup=8, max_draws=10), seed=0, progress=False)
    return time.perf_counter() - start


def rehearsal(kind: str) -> float:
    """The seconds of one of the brief fits that `coexposure compile` makes."""
    from coexposure.simulation.rehearsal import rehearse  # A release need not have it.

    start = time.perf_counter()
    rehearse(kind)
    return time.perf_counter() - start


def fits(kind: str, rows: int, count: int, share: float = 0.1, people: int = 0) -> list[list[Any]]:
    """For each data set: wall seconds with the `Study`, convergence, and the peak memory so far."""
    short_fit(kind, people and 100)
    found = []
    for k in range(count):
        frame, start = frame_of(kind, rows, k, share, people), time.perf_counter()
        converged = _fit(kind, frame, k)[1]
        found.append([time.perf_counter() - start, converged, processes.peak_bytes() / 1e9])
    return found


def tall(path: str) -> list[Any]:
    """For a saved table of y, exposures and a covariate: seconds, peak GB, convergence, terms."""
    short_fit("gaussian")
    table = np.load(path)
    names = ["y", *(f"x{j}" for j in range(table.shape[1] - 2)), "c"]
    frame, start = pd.DataFrame(table, columns=names, copy=False), time.perf_counter()
    fit, converged = _fit("gaussian", frame, 1)
    seconds, peak = time.perf_counter() - start, processes.peak_bytes() / 1e9
    tables = [fit.inclusion(), *(fit.interaction_inclusion(order=k) for k in (2, 3))]
    return [seconds, peak, converged, sum(int((one["pip"] > 0.5).sum()) for one in tables)]


def _fit(kind: str, frame: pd.DataFrame, seed: int) -> tuple[Any, bool]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = cx.fit(study_of(kind, frame), seed=seed, progress=False)
    return fit, not any(one.category is cx.errors.ConvergenceWarning for one in caught)


def matched_frame(shapes: list[list[int]]) -> pd.DataFrame:
    """For each of `shapes`, so many sets of so many cases and so many controls."""
    kinds = np.repeat([shape[1:] for shape in shapes], [shape[0] for shape in shapes], axis=0)
    codes = np.repeat(np.arange(len(kinds)), kinds.sum(axis=1))
    frame = frame_of("gaussian", len(codes), 0).assign(set=codes)
    ranks = frame.groupby("set")["y"].rank(ascending=False)
    return frame.assign(y=1 * (ranks <= kinds[codes, 0]))


def matched(shapes: list[list[int]]) -> list[float]:
    """The CPU seconds of a fit and of its regressions, and the peak GB."""
    warnings.simplefilter("ignore")
    roles = {"outcome": "y", "exposures": "x*", "covariates": "c*"}
    small, study = (
        cx.Study(matched_frame(one), **roles, family=cx.Binary(matched="set"))
        for one in ([[100, 1, 3]], shapes)
    )
    cx.fit(small, sampling=cx.Sampling(draws=10, warmup=8, max_draws=10), seed=0, progress=False)
    start = time.process_time()
    cx.fit(study, seed=0, progress=False)
    fitted = time.process_time()
    study.regressions()
    return [fitted - start, time.process_time() - fitted, processes.peak_bytes() / 1e9]


def save_ordinal_fit(path: str, levels: int) -> None:
    """Fit 2,000 rows with so many levels of about equal size."""
    warnings.simplefilter("ignore")
    frame = frame_of("gaussian", 2000, 0)
    frame["y"] = pd.qcut(frame["y"], levels, labels=False)
    cx.fit(study_of("ordinal", frame), seed=0, progress=False).save(path)


def predictions(path: str) -> list[float]:
    """The CPU seconds and the peak GB of a saved fit's predictions."""
    fit, start = cx.load(path), time.process_time()
    fit.predict()
    return [time.process_time() - start, processes.peak_bytes() / 1e9]


def counted(people: int, repeated: bool) -> list[float]:
    """The seconds and the peak GB of a fit of a table of counts, or of a row for each person."""
    rng, names = np.random.default_rng(0), ["x1", "x2", "c1"]
    cells = pd.MultiIndex.from_product([range(5)] * 3, names=names).to_frame(index=False)
    sizes = rng.multinomial(people, rng.dirichlet(np.full(len(cells), 5)))
    cases = rng.binomial(sizes, special.ndtr(0.05 * cells["x1"] + 0.1 * cells["c1"] - 1.5))
    table = pd.concat([cells.assign(y=1, n=cases), cells.assign(y=0, n=sizes - cases)])
    roles = {"outcome": "y", "exposures": "x*", "covariates": "c1", "family": "binary"}
    cx.fit(cx.Study(table, **roles, frequency="n"), seed=0, progress=False)
    if repeated:
        table = table.iloc[np.repeat(range(len(table)), table["n"])]
    start = time.perf_counter()
    study = cx.Study(table, **roles, frequency=None if repeated else "n")
    cx.fit(study, seed=1, progress=False)
    return [time.perf_counter() - start, processes.peak_bytes() / 1e9]
