"""Outcomes of each family and design on real exposures, given a small f in units of the noise."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import coexposure as cx
from benchmarks.real_exposures import Rows

Random = np.random.Generator


class Drawn(NamedTuple):
    """A study's frame and keywords. f was multiplied by `unit`, so that it is about as easy to
    detect as for a continuous outcome."""

    frame: pd.DataFrame
    keywords: dict[str, Any]
    unit: float = 1.0

    def study(self) -> cx.Study:
        return cx.Study(self.frame, outcome="y", exposures="x*", covariates="c*", **self.keywords)


def continuous(rows: Rows, f: np.ndarray, rng: Random) -> Drawn:
    """Normal noise."""
    return Drawn(rows.frame().assign(y=f + _baseline(rows) + rng.normal(size=len(f))), {})


def probit(rows: Rows, f: np.ndarray) -> np.ndarray:
    """The linear predictor of `binary`."""
    return 1.4 * f + _baseline(rows) - 0.75


def binary(rows: Rows, f: np.ndarray, rng: Random) -> Drawn:
    """A probit outcome, with the event in about a quarter of rows."""
    y = probit(rows, f) + rng.normal(size=len(f)) > 0
    return Drawn(rows.frame().assign(y=1 * y), {"family": "binary"}, 1.4)


def count(rows: Rows, f: np.ndarray, rng: Random) -> Drawn:
    """A negative binomial outcome of mean 2 and size 4."""
    means = 2 * np.exp(0.85 * f + _baseline(rows)) * rng.gamma(4, 1 / 4, len(f))
    return Drawn(rows.frame().assign(y=rng.poisson(means)), {"family": "count"}, 0.85)


def logistic(rows: Rows, f: np.ndarray, rng: Random) -> Drawn:
    """A logit outcome, with the event in about a quarter of rows."""
    y = 2.35 * f + _baseline(rows) - 1.15 + rng.logistic(size=len(f)) > 0
    return Drawn(rows.frame().assign(y=1 * y), {"family": cx.Binary(link="logit")}, 2.35)


def matched(rows: Rows, f: np.ndarray, rng: Random) -> Drawn:
    """One case in each set of four rows, which are alike in the first covariate."""
    sets = (rows.c[:, 0] + rng.normal(0, 0.5, len(f))).argsort().argsort() // 4
    latent = pd.Series(2.35 * f + _baseline(rows) + rng.gumbel(size=len(f)))
    y = latent == latent.groupby(sets).transform("max")
    frame = rows.frame().assign(y=1 * y.to_numpy(), set=sets)
    return Drawn(frame, {"family": cx.Binary(matched="set")}, 2.35)


def ordinal(rows: Rows, f: np.ndarray, rng: Random) -> Drawn:
    """Four levels of about equal size, with proportional odds."""
    y = np.digitize(1.8 * f + _baseline(rows) + rng.logistic(size=len(f)), [-1.15, 0, 1.15])
    return Drawn(rows.frame().assign(y=y), {"family": "ordinal"}, 1.8)


def survival(rows: Rows, f: np.ndarray, rng: Random) -> Drawn:
    """Weibull times, censored at random, with the event in about a quarter of rows."""
    times = np.sqrt(rng.exponential(size=len(f)) * np.exp(-2 * f - _baseline(rows)))
    ends = rng.uniform(0.25, 0.8, len(f))
    frame = rows.frame().assign(y=1 * (times < ends), time=np.minimum(times, ends))
    return Drawn(frame, {"family": cx.Survival("time")}, 2.0)


def clustered(rows: Rows, f: np.ndarray, rng: Random) -> Drawn:
    """Clusters of four rows with like exposures, and half as much variance between as within."""
    likeness = rows.x.mean(axis=1) + rng.normal(0, 0.5, len(f))
    ids = likeness.argsort().argsort() // 4
    frame = continuous(rows, f + rng.normal(0, 0.7, len(f))[ids], rng).frame
    return Drawn(frame.assign(id=ids), {"cluster": "id"})


def censored(rows: Rows, f: np.ndarray, rng: Random) -> Drawn:
    """Every other exposure is below its limit in a fifth of rows."""
    frame, limits = continuous(rows, f, rng).frame, {}
    for j in range(0, rows.x.shape[1], 2):
        values = np.exp(rows.x[:, j])
        limits[name := f"x{j + 1}"] = float(np.quantile(values, 0.2)) * (1 - 1e-9)
        frame[name] = np.where(values < limits[name], 0, values)
    return Drawn(frame, {"log": list(limits), "detection": cx.Detection(limits=limits)})


def imputed(rows: Rows, f: np.ndarray, rng: Random) -> Drawn:
    """A tenth of the exposures' cells are missing, more of them where the outcome is high."""
    frame = continuous(rows, f, rng).frame
    for j in range(rows.x.shape[1]):
        lost = rng.random(len(f)) < 0.2 * special.expit(frame["y"] - frame["y"].mean())
        frame.loc[lost, f"x{j + 1}"] = np.nan
    return Drawn(frame, {"missing": "impute"})


def survey(rows: Rows, f: np.ndarray, rng: Random) -> Drawn:
    """The study's own weights, strata and units, which differ by a tenth of a deviation."""
    assert rows.design is not None
    units = rows.design.groupby(["stratum", "unit"]).ngroup().to_numpy()
    frame = continuous(rows, f + rng.normal(0, 0.1, len(f))[units], rng).frame
    return Drawn(frame.join(rows.design), {"survey": cx.Survey("weight", "stratum", "unit")})


def unequal_noise(rows: Rows, f: np.ndarray, rng: Random) -> Drawn:
    """The noise's deviation is exp(0.5 x1)."""
    noise = np.exp(0.5 * rows.x[:, 0]) * rng.normal(size=len(f))
    return Drawn(rows.frame().assign(y=f + _baseline(rows) + noise), {})


def paired_with_gaps(rows: Rows, f: np.ndarray, rng: Random, power: float = 0.5) -> Drawn:
    """The noise's deviation is exp(`power` x1). Rows come in pairs, whose intercepts have a
    deviation of 1, and each of the first two exposures is missing in 30% of rows."""
    ids = rng.permutation(len(f)) // 2
    noise = np.exp(power * rows.x[:, 0]) * rng.normal(size=len(f)) + rng.normal(size=len(f))[ids]
    frame = rows.frame().assign(y=f + _baseline(rows) + noise, id=ids)
    for name in ("x1", "x2"):
        frame.loc[rng.random(len(f)) < 0.3, name] = np.nan
    return Drawn(frame, {"cluster": "id", "missing": "impute"})


DESIGNS: dict[str, Callable[[Rows, np.ndarray, Random], Drawn]] = {
    draw.__name__: draw
    for draw in (
        continuous,
        binary,
        count,
        logistic,
        matched,
        ordinal,
        survival,
        clustered,
        censored,
        imputed,
        unequal_noise,
    )
}


def _baseline(rows: Rows) -> np.ndarray:
    return 0.3 * rows.c[:, 0]
