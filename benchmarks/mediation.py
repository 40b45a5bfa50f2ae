"""Mediation: the coverage and the width of its intervals, a reference figure, and its time."""

import argparse
import multiprocessing
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import median
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import coexposure as cx
from benchmarks import markdown, peers
from benchmarks.real_exposures import SHARED, SIZES, Rows, generator, rows_of, truth
from benchmarks.referee import HORIZON, PLAIN, SAMPLING, SURVEYS

EFFECTS = ("total", "direct", "indirect")
LINEAR = ("one", "three", "one sign", "mixed signs")
CURVED = ("curved sum", "pair", "hockey stick")
TRUTHS = ("none to it", "none from it", "all mediated", "opposite", "curve", "interaction")
DESIGNS = ("continuous", "binary", "survival", "survey", "count", "binary mediator", "limits")
# R's `mediate` on the framing experiment: each estimate and its 95% interval.
FRAMING = {
    "total": (0.094, -0.028, 0.221),
    "direct": (0.011, -0.097, 0.128),
    "indirect": (0.083, 0.037, 0.136),
}
# The mediator's noise is a gamma variate of this shape: with a curve it is skewed.
_SKEWED, _NEARLY_NORMAL, _NODES = 4.0, 1e4, 60


class Paths:
    """A study's real rows, with a mediator and an outcome whose effects are small and known.

    The exposures explain 1% or 3% of the outcome's noise directly, and 3% or 10% of the mediator's.
    In a survey, each sampling unit shifts both, and tilts the effect of the exposures on both.
    """

    def __init__(self, kind: str, design: str, repeat: int, rows: Rows | None = None) -> None:
        studies = SURVEYS if design == "survey" else PLAIN
        self.rows = rows = rows or rows_of(studies[repeat % len(studies)])
        self.rng = rng = generator("mediation", kind, design, repeat)
        self.kind, self.design, self.seed = kind, design, repeat
        shapes = CURVED if kind == "curve" else LINEAR
        self.a = truth(rows, rng.choice(shapes), SIZES[1 + rng.integers(2)], rng).f
        self.direct = truth(rows, rng.choice(shapes), SIZES[rng.integers(2)], rng).f
        self.b = rng.choice([-1, 1]) * rng.choice([0.1, 0.3])
        self.shape = _SKEWED if kind == "curve" else _NEARLY_NORMAL
        self.tilt = truth(rows, rng.choice(LINEAR), SIZES[rng.integers(2)], rng).f
        if kind == "none to it":
            self.a = lambda x: 0 * x[:, 0]
        elif kind == "none from it":
            self.b = 0.0
        elif kind == "all mediated":
            self.direct, self.b = lambda x: 0 * x[:, 0], np.sign(self.b) * 0.3
        elif kind == "opposite":
            self.direct = lambda x: -2 * self.b * self.a(x)
        self.weights, self.of_units = np.ones(len(rows.x)), np.zeros((2, len(rows.x)))
        if design == "survey":
            units = rows.design.groupby(["stratum", "unit"]).ngroup().to_numpy()
            shifts, tilts = rng.normal(size=(2, 2, len(units)))[..., units]
            total = rows.x.sum(axis=1)
            self.of_units = 0.1 * shifts + 0.05 * tilts * total / total.std()
            self.weights = rows.design["weight"].to_numpy()

    def mediator(self, x: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """The mediator of rows whose noise is at these quantiles."""
        noise = (special.gammaincinv(self.shape, chances) - self.shape) / self.shape**0.5
        m = self.a(x) + 0.5 * self.rows.c[:, 0] + noise
        return 2.0 * (m > 0.4) if self.design == "binary mediator" else m

    def eta(self, x: np.ndarray, m: np.ndarray) -> np.ndarray:
        through = self.b * (np.logaddexp(0, 3 * m) / 1.5 if self.kind == "curve" else m)
        if self.kind == "interaction":
            through = through + self.tilt(x) * m
        return self.direct(x) + through + 0.4 * self.rows.c[:, 0]

    def mean(self, eta: np.ndarray) -> np.ndarray:
        """The mean outcome. A binary one is logistic, and is fitted by a probit."""
        if self.design == "binary":
            return special.expit(2 * eta - 1)
        if self.design == "survival":
            return -np.expm1(-HORIZON / 30 * np.exp(1.5 * eta))
        return np.exp(0.7 * eta + 0.5) if self.design == "count" else eta

    def frame(self) -> pd.DataFrame:
        rng, x = self.rng, self.rows.x
        m = self.mediator(x, rng.random(len(x))) + self.of_units[0]
        eta = self.eta(x, m) + self.of_units[1]
        frame = self.rows.frame().assign(m=m, y=eta + rng.normal(size=len(x)))
        if self.design == "binary":
            frame["y"] = 1 * (rng.random(len(x)) < self.mean(eta))
        elif self.design == "count":
            frame["y"] = rng.poisson(self.mean(eta) * rng.gamma(5, 1 / 5, len(x)))
        elif self.design == "survival":
            times, ends = rng.exponential(30 * np.exp(-1.5 * eta)), rng.uniform(4, 14, len(x))
            frame = frame.assign(y=1 * (times < ends), time=np.minimum(times, ends))
        elif self.design == "limits":
            frame["c1"] = frame["c1"].mask(rng.random(len(x)) < 0.1)
        return frame.join(self.rows.design) if self.design == "survey" else frame

    def fit(self, frame: pd.DataFrame, sampling: cx.Sampling = SAMPLING) -> cx.Fit:
        keywords: dict[str, Any] = {"outcome": "y", "exposures": "x*", "covariates": "c*"}
        if self.design in ("binary", "count", "survival"):
            keywords["family"] = cx.Survival("time") if self.design == "survival" else self.design
        elif self.design == "survey":
            keywords["survey"] = cx.Survey("weight", "stratum", "unit")
        elif self.design == "limits":
            frame = frame.assign(**np.exp(frame.filter(regex="^x")))
            limits = frame[["x1", "x2", "x3"]].quantile(0.2)
            for name, limit in limits.items():
                frame[name] = frame[name].map(repr).mask(frame[name] < limit, f"<{limit!r}")
            keywords |= {"detection": cx.Detection(), "missing": "impute", "log": "x*"}
        study = cx.Study(frame, **keywords, mediators="m")
        return cx.fit(study, sampling=sampling, seed=self.seed, progress=False)

    def moves(self, fit: cx.Fit) -> tuple[np.ndarray, np.ndarray]:
        """The highs and the lows of the mixture, and then of each exposure."""
        table = fit.overall_effects(quantiles=(0.25, 0.5, 0.75), values=True, debiased=False)
        points = table.filter(like="value_").to_numpy()
        low, middle, high = np.log(points) if self.design == "limits" else points
        moved = np.vstack([np.ones(len(low)), np.eye(len(low))]) == 1
        return np.where(moved, high, middle), np.where(moved, low, middle)

    def effects(self, high: np.ndarray, low: np.ndarray) -> np.ndarray:
        """The true total, direct and indirect effects (3, moves), by the midpoint rule."""
        chances = (np.arange(_NODES)[:, None] + 0.5) / _NODES

        def y(a: np.ndarray, b: np.ndarray) -> float:
            means = self.mean(self.eta(a[None], self.mediator(b[None], chances))).mean(axis=0)
            mean = np.average(means, weights=self.weights)
            return np.log(mean) if self.design == "count" else mean

        top, crossed, bottom = np.transpose(
            [(y(a, a), y(a, b), y(b, b)) for a, b in zip(high, low, strict=True)]
        )
        effects = np.array([top - bottom, crossed - bottom, top - crossed])
        return np.exp(effects) if self.design == "count" else effects


def _by_effect(table: pd.DataFrame, column: str) -> np.ndarray:
    return np.array([table.loc[table["effect"] == name, column] for name in EFFECTS])


def covered(kind: str, design: str, repeat: int) -> dict[str, float]:
    """Whether the mixture's intervals cover, and the share of the exposures' that do."""
    warnings.simplefilter("ignore")
    paths = Paths(TRUTHS[repeat // 4 % 6] if kind == "all six" else kind, design, repeat)
    fit = paths.fit(paths.frame())
    table = fit.mediation(horizon=HORIZON if design == "survival" else None)
    true = paths.effects(*paths.moves(fit))
    covers = (_by_effect(table, "lower") <= true) & (true <= _by_effect(table, "upper"))
    acts = true != (design == "count")
    found = {f"mixture, {name}": own[0] for name, own in zip(EFFECTS, covers, strict=True)}
    for name, own, real in zip(EFFECTS, covers[:, 1:], acts[:, 1:], strict=True):
        found[f"acting exposures, {name}"] = own[real].mean() if real.any() else np.nan
    excluded = 1.0 - np.where(acts[2], np.nan, covers[2])
    found |= {"zero excluded, mixture": excluded[0], "exposures": np.nanmean(excluded[1:])}
    return found | {"disagrees": table["disagrees"][0]}


def _coverage(options: argparse.Namespace, each: Any) -> None:
    repeats = range(options.first, options.first + options.count)
    markdown.heading("Coverage of 95% intervals", f"Shares of {len(repeats)} studies a row.")
    cases = [(kind, "continuous") for kind in TRUTHS if "continuous" in options.designs]
    cases += [("all six", design) for design in options.designs if design != "continuous"]
    found = {
        f"{design}: {kind}": pd.DataFrame(each(partial(covered, kind, design), repeats)).mean()
        for kind, design in cases
    }
    markdown.table(["", *next(iter(found.values())).index], ([n, *s] for n, s in found.items()))


class _Regression(NamedTuple):
    coefficients: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(cls, y: np.ndarray, *columns: np.ndarray) -> "_Regression":
        a = np.column_stack([*columns, np.ones(len(y))])
        coefficients, squares, *_ = np.linalg.lstsq(a, y)
        return cls(coefficients, np.linalg.inv(a.T @ a) * squares[0] / (len(y) - a.shape[1]))

    def draws(self, rng: np.random.Generator) -> np.ndarray:
        return rng.multivariate_normal(*self, size=20_000)


def widths(repeat: int) -> np.ndarray:
    """Our intervals' widths over those of least squares (4, moves): the plain fit's, and then the
    three effects'. Those of the product of coefficients are by Monte Carlo."""
    warnings.simplefilter("ignore")
    paths = Paths("linear", "continuous", repeat)
    frame, (x, c), p = paths.frame(), (paths.rows.x, paths.rows.c), paths.rows.x.shape[1]
    fit, y, m = paths.fit(frame), frame["y"].to_numpy(), frame["m"].to_numpy()
    steps = np.subtract(*paths.moves(fit)).T
    plain, a, both = (
        _Regression.of(*given).draws(paths.rng) for given in ((y, x, c), (m, x, c), (y, x, m, c))
    )
    direct, indirect = both[:, :p] @ steps, a[:, :p] @ steps * both[:, [p]]
    theirs = [plain[:, :p] @ steps, direct + indirect, direct, indirect]
    own = pd.concat(
        [fit.overall_effects(quantiles=0.75, reference=0.25), fit.single_effects(others_at=0.5)]
    )
    table = fit.mediation()
    ours = [own["upper"] - own["lower"], *_by_effect(table, "upper") - _by_effect(table, "lower")]
    return np.array(ours) / np.ptp(np.quantile(theirs, [0.025, 0.975], axis=1), axis=0)


def _widths(options: argparse.Namespace, each: Any) -> None:
    found = list(each(widths, range(options.first, options.first + options.count)))
    markdown.heading("Widths beside least squares", f"Medians of {len(found)} linear studies.")
    mixture = np.median([one[:, 0] for one in found], axis=0)
    single = np.median([one[:, 1:].mean(axis=1) for one in found], axis=0)
    header = ["", "plain fit", *EFFECTS, *(f"{name} over plain" for name in EFFECTS)]
    named = {"mixture": mixture, "each exposure": single}
    markdown.table(header, ([name, *own, *own[1:] / own[0]] for name, own in named.items()))


def framing_study() -> cx.Study:
    return cx.Study(
        SHARED / "studies" / "framing.RData",
        outcome="cong_mesg",
        family="binary",
        exposures="treat",
        covariates=["age", "educ", "gender", "income"],
        mediators="emo",
    )


def _framing(*_: object) -> None:
    markdown.heading("The framing experiment", "Risk differences, beside those of R's `mediate`.")
    table = cx.fit(framing_study(), seed=0, progress=False).mediation().set_index("effect")

    def rows() -> Iterator[list[object]]:
        for name, (estimate, lower, upper) in FRAMING.items():
            ours = table.loc[name, ["estimate", "lower", "upper"]].tolist()
            yield [name, *ours, estimate, (ours[0] - estimate) / ((upper - lower) / 3.92)]

    markdown.table(["effect", "ours", "lower", "upper", "R's", "standard errors apart"], rows())


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _cost(options: argparse.Namespace, _: Any) -> None:
    markdown.heading(
        "Cost",
        "Medians of five studies on the pollutants' rows. A plain fit is the study, its fit and "
        "its headline effects. The whole analysis adds a mediator, and the table of mediation.",
    )

    def analysed(frame: pd.DataFrame, design: str, seed: int, mediators: list[str]) -> None:
        family = {"continuous": "gaussian", "survival": cx.Survival("time")}.get(design, design)
        roles = {"outcome": "y", "exposures": "x*", "covariates": "c*", "mediators": mediators}
        fit = cx.fit(cx.Study(frame, **roles, family=family), seed=seed, progress=False)
        horizon = HORIZON if design == "survival" else None
        fit.overall_effects(quantiles=0.75, reference=0.25, horizon=horizon)
        fit.single_effects(others_at=0.5, horizon=horizon)
        if mediators:
            fit.mediation(horizon=horizon)

    def rows() -> Iterator[list[object]]:
        for design in ("continuous", "binary", "count", "survival"):
            seconds = []
            for k in range(options.first, options.first + 6):  # The first only loads the kernels.
                frame = Paths("linear", design, k, rows_of("pollutants")).frame()
                seconds.append(
                    [_seconds(partial(analysed, frame, design, k, m)) for m in ([], ["m"])]
                )
            plain, whole = np.transpose(seconds[1:])
            yield [design, median(plain), median(whole), median(whole / plain)]

    markdown.table(["outcome", "plain fit, s", "whole analysis, s", "ratio"], rows())


def beside_peer(iterations: int, repeat: int) -> list[Any]:
    """The errors in the mixture's three effects, and the CPU seconds: ours, ours without debiasing,
    and the peer's."""
    warnings.simplefilter("ignore")
    rows = rows_of(PLAIN[repeat % len(PLAIN)], 400)
    paths = Paths(TRUTHS[repeat % len(TRUTHS)], "continuous", repeat, rows)
    frame = paths.frame()
    paths.fit(frame, cx.Sampling(chains=1, draws=10, max_draws=10)).mediation()
    start = time.process_time()
    fit = paths.fit(frame)
    ours, seconds = _by_effect(fit.mediation(), "estimate")[:, 0], time.process_time() - start
    high, low = (end[:1] for end in paths.moves(fit))
    problem = peers.Problem(frame["y"].to_numpy(), rows.x, rows.c)
    length = peers.Length(iterations, iterations // 2, 500)
    theirs, their_seconds = peers.mediation(problem, frame["m"], np.r_[high, low], length, repeat)
    true = paths.effects(high, low)[:, 0]
    plain = _by_effect(fit.mediation(debiased=False), "estimate")[:, 0]
    return [*ours - true, seconds, *plain - true, seconds, *theirs - true, their_seconds]


def _peer(options: argparse.Namespace, each: Any) -> None:
    repeats = range(options.first, options.first + options.peer_count)
    markdown.heading(
        f"Beside causalbkmr {peers.version('causalbkmr')}",
        f"Root mean squared errors of the mixture's effects in {len(repeats)} studies of 400 rows, "
        f"and mean CPU seconds. Each of its three fits has {options.iterations:,} iterations.",
    )
    found = np.array(list(each(partial(beside_peer, options.iterations), repeats)))
    ours, plain, theirs = (
        [*np.sqrt((part[:, :3] ** 2).mean(axis=0)), part[:, 3].mean()]
        for part in np.hsplit(found, 3)
    )
    rows = [["coexposure", *ours], ["causalbkmr", *theirs], ["ratio", *np.divide(ours, theirs)]]
    markdown.table(["", *EFFECTS, "CPU s"], [*rows, ["ours, not debiased", *plain[:3]]])


SECTIONS = {
    "coverage": _coverage,
    "widths": _widths,
    "framing": _framing,
    "cost": _cost,
    "peer": _peer,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.mediation", description=__doc__)
    add = parser.add_argument
    add("--sections", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    add("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    add("--count", type=int, default=120, help="studies in each row (default: 120)")
    add("--peer-count", type=int, default=12, help="beside causalbkmr (default: 12)")
    add("--iterations", type=int, default=10_000, help="of each of its fits (default: 10,000)")
    add("--first", type=int, default=0, help="the number of the first study (default: 0)")
    add("--workers", type=int, default=1, help="processes, each with one thread")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    markdown.machine()
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as pool:
        for name in options.sections:
            SECTIONS[name](options, pool.map if options.workers > 1 else map)


if __name__ == "__main__":
    main()
