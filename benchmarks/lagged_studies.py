"""Studies with lagged exposures and a known truth. Each depends only on its arguments."""

import warnings
import zlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import rdata

import coexposure as cx

POLLUTANTS, WEEKS = ("CO", "NO2", "O3", "PM25", "SO2"), 37
TRUTHS = ("box", "two boxes", "bump", "wave", "flat", "interaction", "nothing")
NULLS = ("noise", "season", "gestation", "preterm birth")
# The variance of f over that of the noise. Seeds take these in turn.
SHARES = (0.02, 0.05, 0.1)


@dataclass(frozen=True)
class LaggedStudy:
    """Exposures x (rows, exposures, times), and each time's true slope with all else held."""

    names: tuple[str, ...]
    x: np.ndarray
    covariates: np.ndarray
    y: np.ndarray
    slopes: np.ndarray

    @property
    def held(self) -> np.ndarray:
        """The medians of people's means."""
        return np.median(self.x.mean(axis=2), axis=0)

    def frame(self) -> pd.DataFrame:
        times = range(1, self.x.shape[2] + 1)
        columns = [f"{name}_{time}" for name in self.names for time in times]
        columns += [f"c{k}" for k in range(self.covariates.shape[1])]
        values = np.column_stack([self.x.reshape(len(self.y), -1), self.covariates, self.y])
        return pd.DataFrame(values, columns=[*columns, "y"])

    def study(self, day: np.ndarray | None = None, **keywords: str) -> cx.Study:
        frame = self.frame() if day is None else self.frame().assign(day=day)
        lags = {name: f"{name}_*" for name in self.names}
        with warnings.catch_warnings(action="ignore"):
            return cx.Study(frame, outcome="y", lags=lags, covariates="c?", **keywords)


@cache
def _read(path: Path) -> object:
    with warnings.catch_warnings(action="ignore"):
        return next(iter(rdata.read_rda(path).values()))


def weekly_pollutants(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """The real pollutants (1,000 rows, 5, 37), each standardised, and the day of each birth."""
    frame = _read(folder / "AirPollWeekly.rda")
    columns = [f"{name}_{week}" for name in POLLUTANTS for week in range(1, WEEKS + 1)]
    x = frame[columns].to_numpy(float).reshape(-1, len(POLLUTANTS), WEEKS)
    x = (x - x.mean(axis=(0, 2), keepdims=True)) / x.std(axis=(0, 2), keepdims=True)
    return x, frame["dob"].to_numpy(float)


def weekly(folder: Path, truth: str, seed: int, rows: int | None = None) -> LaggedStudy:
    """The real pollutants with a simulated outcome. Any `rows` are normal, but as correlated."""
    rng = np.random.default_rng([zlib.crc32(truth.encode()), seed])
    x = weekly_pollutants(folder)[0]
    if rows is not None:
        root = np.linalg.cholesky(np.cov(x.reshape(len(x), -1).T))
        x = (rng.standard_normal((rows, len(root))) @ root.T).reshape(rows, *x.shape[1:])
    weeks, (first, second) = np.arange(WEEKS), rng.permutation(len(POLLUTANTS))[:2]

    def box() -> np.ndarray:
        width = rng.integers(4, 13)
        start = rng.integers(WEEKS - width + 1)
        return ((weeks >= start) & (weeks < start + width)) / width

    def bump(centre: float) -> np.ndarray:
        curve = np.exp(-0.5 * ((weeks - centre) / rng.uniform(2.5, 5)) ** 2)
        return np.where(curve > 0.05, curve, 0.0)

    slopes = np.zeros(x.shape[1:])
    if truth in ("box", "two boxes", "interaction"):
        slopes[first] = box()
    if truth in ("two boxes", "interaction"):
        slopes[second] = box()
    if truth == "bump":
        slopes[first] = bump(rng.uniform(3, WEEKS - 4))
    if truth == "wave":
        slopes[first] = bump(rng.uniform(4, 12)) - bump(rng.uniform(24, 32))
    if truth == "flat":
        slopes[first] = 1.0
    parts = np.einsum("ijt,jt->ji", x - np.median(x.mean(axis=2), axis=0)[:, None], slopes)
    f = parts.sum(axis=0)
    if truth == "interaction":
        product = parts[first] * parts[second]
        f += product * 0.7 * f.std() / product.std()
    scale = 0.0 if truth == "nothing" else np.sqrt(SHARES[seed % 3] / f.var()) * rng.choice([-1, 1])
    covariates = rng.standard_normal((len(x), 3))
    y = scale * f + covariates @ [0.4, -0.3, 0.2] + rng.standard_normal(len(x))
    return LaggedStudy(POLLUTANTS, x, covariates, y, scale * slopes)


def null(folder: Path, kind: str, seed: int) -> cx.Study:
    """The real pollutants, none of which acts.

    The outcome may follow the season of birth, whose date is then a smooth covariate. Or it follows
    the length of gestation, or is whether that was short: weeks after a birth are then missing, and
    the pollutants also rise through pregnancy.
    """
    rng = np.random.default_rng([zlib.crc32(kind.encode()), seed])
    x, day = weekly_pollutants(folder)
    y, keywords = rng.standard_normal(len(x)), {}
    if kind == "season":
        y += 0.45 * np.cos(2 * np.pi * (day / 365.25 + rng.random()))
        keywords = {"smooth": "day"}
    elif kind != "noise":
        length = np.clip(WEEKS - rng.geometric(0.25, len(x)) + 1, 24, None)
        x = np.where(np.arange(WEEKS) < length[:, None, None], x + np.linspace(0, 2, WEEKS), np.nan)
        y += 1.5 * (length - length.mean()) / length.std()
        if kind == "preterm birth":
            y, keywords = 1.0 * (length < WEEKS - 5), {"family": "binary"}
    data = LaggedStudy(POLLUTANTS, x, rng.standard_normal((len(x), 3)), y, np.zeros(x.shape[1:]))
    return data.study(day=day, **keywords)


def repeated_exposome(folder: Path, acting: int, all_times: bool, seed: int) -> LaggedStudy:
    """The design of Warembourg and others (2023): 1,200 people, 100 exposures and five times.

    A person's own level and each time's departure from it both have HELIX's correlations.
    """
    rng = np.random.default_rng([acting, all_times, seed])
    rows, count, times = 1200, 100, 5
    correlations = np.asarray(_read(folder / "exposome_correlations.Rdata"))
    chosen = rng.permutation(len(correlations))[:count]
    root = np.linalg.cholesky(correlations[np.ix_(chosen, chosen)])
    lasting, *passing = rng.standard_normal((1 + times, rows, count)) @ root.T
    share = rng.choice([0.1, 0.5, 0.9], count)
    x = (np.sqrt(share) * lasting + np.sqrt(1 - share) * np.array(passing)).transpose(1, 2, 0)
    slopes = np.zeros((count, times))
    for j in rng.permutation(count)[:acting]:
        slopes[j] = np.linspace(2, 1, times) if all_times else np.eye(times)[rng.integers(times)]
    f, explained = np.einsum("ijt,jt->i", x, slopes), 0.1 if all_times else 0.05
    scale = np.sqrt(explained / (1 - explained) / f.var())
    names = tuple(f"x{j + 1}" for j in range(count))
    y = scale * f + rng.standard_normal(rows)
    return LaggedStudy(names, x, rng.standard_normal((rows, 1)), y, scale * slopes)
