"""What families and designs cost: alone, and beside one regression, a plain fit and kernelmix."""

import argparse
import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import statsmodels.api as sm

import coexposure as cx
from benchmarks import fitting, markdown, peers, processes, timed
from benchmarks.design_studies import simulated
from benchmarks.speed import ROWS, least_ess
from coexposure.simulation.rehearsal import REHEARSALS

_COXPH = """library(survival); d <- read.csv(commandArgs(TRUE)[1])
cat(system.time(coxph(Surv(time, y) ~ ., d))[["elapsed"]])"""


def _fits(*arguments: Any) -> tuple[float, str, float]:
    """The median seconds, how many converged, and the peak memory."""
    found = processes.call("benchmarks.timed", "fits", *arguments)
    seconds, converged, peaks = zip(*found, strict=True)
    return median(seconds), f"{sum(converged)} of {len(found)}", max(peaks)


def outcomes(options: argparse.Namespace) -> None:
    markdown.heading("Binary outcomes and counts", "The last row has a cluster for each person.")
    cases = [(kind, rows, 0) for kind in ("binary", "count") for rows in (1000, 10_000)]

    def row(kind: str, rows: int, people: int) -> list[object]:
        count = options.tall_studies if people else options.studies
        return [kind, rows, people, *_fits(kind, rows, count, 0.1, people)]

    header = ["outcome", "rows", "people", "wall s", "converged", "peak GB"]
    markdown.table(header, (row(*one) for one in [*cases, ("binary", 40_000, 9000)]))


def large(options: argparse.Namespace) -> None:
    markdown.heading(
        "Large matched sets and many ordinal levels",
        "Sets are given as their number × cases:controls. Predictions are those of one saved fit "
        "of 2,000 rows with 20 levels, and their peak includes loading it.",
    )

    def rows(names: list[str], function: str, argument: object) -> Iterator[tuple[str, float]]:
        return zip(names, processes.call("benchmarks.timed", function, argument), strict=True)

    def measured() -> Iterator[tuple[str, float]]:
        for shapes in ([[10, 1, 200]], [[300, 1, 2], [4, 1, 100], [3, 3, 200]], [[500, 2, 2]]):
            sets = ", ".join("{} × {}:{}".format(*shape) for shape in shapes)
            names = [f"{sets}: {what}" for what in ("fit, CPU s", "regressions, CPU s", "peak GB")]
            yield from rows(names, "matched", shapes)
        with tempfile.TemporaryDirectory() as folder:
            path = str(Path(folder, "fit.nc"))
            processes.call("benchmarks.timed", "save_ordinal_fit", path, 20)
            yield from rows(["predict: CPU s", "predict: peak GB"], "predictions", path)

    markdown.table(["measure", "value"], measured())


def frequencies(options: argparse.Namespace) -> None:
    markdown.heading(
        "A table of counts, beside its rows repeated",
        "Two exposures and a covariate with five values each, and a binary outcome. The time "
        "includes making the `Study`.",
    )

    def row(people: int) -> list[object]:
        table = processes.call("benchmarks.timed", "counted", people, False)
        each = people <= 10**6 and processes.call("benchmarks.timed", "counted", people, True)
        return [people, *table, *(each or [])]

    header = ["people", "wall s", "peak GB", "repeated: wall s", "peak GB"]
    markdown.table(header, map(row, (10**4, 10**6, 10**9)))


def regression(options: argparse.Namespace) -> None:
    markdown.heading(
        "Beside one regression of the same linear terms",
        "statsmodels' probit GLM, and R's coxph. The target is at most 20 times, and for survival "
        "at 10,000 rows twice the binary fit.",
    )

    def row(kind: str, rows: int) -> list[object]:
        ours = _fits(kind, rows, options.studies)
        plain = median(_regression_seconds(kind, rows, k) for k in range(options.studies))
        return [kind, rows, *ours, plain, ours[0] / plain]

    header = ["outcome", "rows", "wall s", "converged", "peak GB", "the regression's s", "ratio"]
    markdown.table(header, (row(k, n) for n in (10_000, 100_000) for k in ("binary", "survival")))


def _regression_seconds(kind: str, rows: int, k: int) -> float:
    frame = timed.frame_of(kind, rows, k)
    if kind == "binary":
        family, start = sm.families.Binomial(sm.families.links.Probit()), time.perf_counter()
        sm.GLM(frame.pop("y"), sm.add_constant(frame), family).fit()
        return time.perf_counter() - start
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder, "data.csv"), index=False)
        return float(subprocess.check_output(["Rscript", "-e", _COXPH, path]))


def rare(options: argparse.Namespace) -> None:
    markdown.heading("30 events in 1,000 rows", "The target is convergence in nine of ten.")
    rows = ([kind, *_fits(kind, 1000, 10, 0.03)[:2]] for kind in ("binary", "survival"))
    markdown.table(["outcome", "wall s", "converged"], rows)


def costs(options: argparse.Namespace) -> None:
    markdown.heading(
        "Detection limits, imputation and a survey over the plain fit",
        "On the studies of `benchmarks.designs`, with about 1,000 rows. The plain fit substitutes, "
        "drops rows or ignores the design. The target is at most 5 times.",
    )
    header = ["design", "wall s", "plain", "ratio", "CPU s", "plain", "ratio", "all converged"]
    markdown.table(header, (_cost(one, options.studies) for one in ("censored", "gaps", "survey")))


def _cost(design: str, count: int) -> list[object]:
    runs: list[list[fitting.TimedFit]] = [[], []]
    for k in [0, *range(count)]:  # The first compiles.
        data = simulated(design, k, 1000)
        for analysis, kept in zip(data.analyses, runs, strict=True):
            kept.append(fitting.timed_fit(data.study(analysis), seed=k))
    row: list[object] = [design]
    for clock in ("wall_seconds", "cpu_seconds"):
        ours, plain = (median(getattr(run, clock) for run in kept[1:]) for kept in runs)
        row += [ours, plain, ours / plain]
    return [*row, all(run.converged for kept in runs for run in kept)]


def threads(options: argparse.Namespace) -> None:
    markdown.heading(
        "Two threads over one",
        "Every family and design, on 1,000 rows with 20 exposures. Each chain keeps 8,000 draws "
        "or, where cells are drawn, 4,000. The target is 1.7.",
    )

    def row(name: str, study: cx.Study) -> list[object]:
        def seconds(draws: int, count: int) -> float:
            sampling = cx.Sampling(draws=draws, max_draws=draws, threads=count)
            return fitting.timed_fit(study, sampling=sampling, seed=0).wall_seconds

        seconds(10, 2)  # This loads or compiles the kernels.
        draws = 4000 if "cells" in name else 8000
        one, two = seconds(draws, 1), seconds(draws, 2)
        return [name, one, two, one / two]

    markdown.table(["study", "one", "two", "ratio"], (row(*one) for one in _every_kind()))


def _every_kind() -> Iterator[tuple[str, cx.Study]]:
    """A study of each family, of each design, and of some of both."""
    rng, frame = np.random.default_rng(0), timed.frame_of("gaussian", 1000, 0, people=200)
    survival = timed.frame_of("survival", 1000, 0, 0.3, 200)
    frame = frame.assign(
        ill=survival["y"],
        time=survival["time"],
        visits=timed.frame_of("count", 1000, 0, people=200)["y"],
        grade=np.digitize(frame["y"], [-1, 0, 1]),
        matched=1 * (frame.groupby("id")["y"].rank() == 1),
        spread=frame["y"] + np.exp(0.6 * frame["x0"]) * rng.standard_normal(1000),
        weight=rng.uniform(1, 3, 1000),
    )
    gaps = frame.assign(**{n: frame[n].mask(rng.random(1000) < 0.15) for n in ("x0", "x2", "c0")})
    continuous, binary = {"outcome": "y"}, {"outcome": "ill", "family": "binary"}
    cox, clusters = {"outcome": "ill", "family": cx.Survival("time")}, {"cluster": "id"}
    matched = {"outcome": "matched", "family": cx.Binary(matched="id")}
    kinds: dict[str, dict[str, Any]] = {
        "continuous": continuous,
        "probit": binary,
        "logistic": {"outcome": "ill", "family": cx.Binary(link="logit")},
        "matched": matched,
        "count": {"outcome": "visits", "family": "count"},
        "stratified count": {"outcome": "visits", "family": cx.Count(strata="id")},
        "ordinal": {"outcome": "grade", "family": "ordinal"},
        "survival": cox,
        "unequal noise": {"outcome": "spread"},
        "survey": continuous | {"survey": cx.Survey("weight", psu="id")},
        "clusters": continuous | clusters,
        "probit, clusters": binary | clusters,
        "survival, clusters": cox | clusters,
        "cells": continuous,
        "cells, unequal noise": {"outcome": "spread"},
        "cells, clusters": continuous | clusters,
        "cells, probit": binary,
        "cells, matched": matched,
        "cells, survival, clusters": cox | clusters,
    }
    for name, keywords in kinds.items():
        data, more = (gaps, {"missing": "impute"}) if "cells" in name else (frame, {})
        yield name, cx.Study(data, exposures="x*", covariates="c*", **keywords, **more)


def compiling(options: argparse.Namespace) -> None:
    markdown.heading(
        "First use",
        "The wall seconds that compiling adds to a brief fit in a new process: of the first kind "
        "with an empty cache, and of each other with only what the first one left. The target for "
        "those is a quarter of the telomere command's first use.",
    )

    def added(kind: str, cache: Path) -> float:
        call, fresh = ("benchmarks.timed", "rehearsal", kind), {"NUMBA_CACHE_DIR": str(cache)}
        return processes.call(*call, environment=fresh) - processes.call(*call, environment=fresh)

    first, *others = REHEARSALS
    with tempfile.TemporaryDirectory() as folder:
        left = Path(folder, first)
        rows = [(first, added(first, left))]
        rows += [
            (kind, added(kind, shutil.copytree(left, left.with_name(kind)))) for kind in others
        ]
    markdown.table(["analysis", "wall s"], rows)


def kernels(options: argparse.Namespace) -> None:
    markdown.heading(
        "Beside kernelmix",
        f"ESS is the least bulk effective sample size of centred f over {ROWS} rows, and the error "
        f"its mean squared error there. kernelmix gets about {options.peer_seconds:g} CPU s.",
    )
    header = ["outcome", "rows", "method", "draws", "CPU s", "ESS", "ESS per CPU s", "error"]
    cases = ("gaussian", 10_000, "kernelmix_rff"), ("survival", 1000, "kernelmix")
    markdown.table(header, (row for case in cases for row in _beside(*case, options.peer_seconds)))


def _beside(kind: str, count: int, peer: str, seconds: float) -> Iterator[list[object]]:
    frame, rows = timed.frame_of(kind, count, 0), np.arange(ROWS)
    x, c = (frame.filter(regex=f"^{letter}").to_numpy() for letter in "xc")
    truth = timed.mixture(x[rows]) * (1.8 if kind == "survival" else 1)

    def row(name: str, f: np.ndarray, cpu: float) -> list[object]:
        f = f - f.mean(axis=2, keepdims=True)
        error, ess = np.var(f.mean(axis=(0, 1)) - truth), least_ess(f)
        return [kind, count, name, f[..., 0].size, cpu, ess, ess / cpu, float(error)]

    timed.short_fit(kind)
    ours = fitting.timed_fit(timed.study_of(kind, frame), seed=0)
    yield row(
        "coexposure", ours.fit.mixture_draws(frame[:ROWS]).reshape(4, -1, ROWS), ours.cpu_seconds
    )
    if peers.version(peer) is None:
        return
    outcome, events = (frame["time"], frame["y"]) if "time" in frame else (frame["y"], None)
    problem = peers.Problem(outcome.to_numpy(), x, c, events=events)

    def run(length: int) -> peers.Run:
        kept = peers.Length(length, length // 5, length - length // 5)
        return peers.run(peer, problem, kept, seed=1, rows=rows)

    theirs = run(max(20, int(10 * seconds / run(10).cpu_seconds)))
    yield row(peer, theirs.f, theirs.cpu_seconds)


SECTIONS = {
    section.__name__: section
    for section in (
        outcomes,
        large,
        frequencies,
        regression,
        rare,
        costs,
        threads,
        compiling,
        kernels,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.design_speed", description=__doc__)
    add = parser.add_argument
    add("--sections", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    add("--studies", type=int, default=3, help="data sets for each median (default: 3)")
    add("--tall-studies", type=int, default=3, help="the same with clusters (default: 3)")
    add("--peer-seconds", type=float, default=600, help="CPU seconds for kernelmix (default: 600)")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    markdown.machine()
    for name in options.sections:
        SECTIONS[name](options)


if __name__ == "__main__":
    main()
