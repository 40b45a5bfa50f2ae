"""Lagged exposures: lag curves beside dlmtree, nulls, a repeated exposome, and a large study."""

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import coexposure as cx
from benchmarks import fitting, lagged_studies, markdown, peers, processes
from benchmarks.lagged_studies import POLLUTANTS, TRUTHS, LaggedStudy

# A week acts if its slope is at least this share of its exposure's largest. It is idle at zero.
ACTING = 0.2
# Sensitivity and false discovery rate of the best method of Warembourg and others (2023), by
# whether all times act, and by the number of exposures that do.
PUBLISHED = {
    (True, 3): (0.97, 0.08),
    (True, 5): (0.86, 0.10),
    (True, 10): (0.63, 0.19),
    (False, 3): (0.78, 0.15),
    (False, 5): (0.46, 0.15),
    (False, 10): (0.15, 0.15),
}


def curves(options: argparse.Namespace) -> None:
    """Error, coverage and time, beside dlmtree's mixture model."""
    markdown.heading(
        "Lag curves on real weekly pollutants",
        "The error is the squared error of the weekly slopes, summed over pollutants and weeks, "
        "times 1,000. The cumulative effects are those of the exposures that act. Times are wall "
        "seconds: of the fit, and with the lag curves.",
    )
    fitting.warm_up()
    rows = [
        {"truth": truth} | _scored(options, truth, seed)
        for truth in TRUTHS
        for seed in _seeds(options)
    ]
    frame = pd.DataFrame(rows)
    table = frame.groupby("truth", sort=False).mean()
    table.loc["all"] = frame.drop(columns="truth").mean()
    markdown.table(["truth", *table], table.itertuples())


def _seeds(options: argparse.Namespace) -> range:
    return range(options.first, options.first + options.studies)


def _scored(options: argparse.Namespace, truth: str, seed: int) -> dict[str, float]:
    data = lagged_studies.weekly(options.data, truth, seed)
    run, start = fitting.timed_fit(data.study(), seed=seed), time.perf_counter()
    weekly = run.fit.lag_effects()
    seconds = time.perf_counter() - start
    whole, true = run.fit.single_effects(others_at=[0.5]), data.slopes
    acts = (np.abs(true) >= ACTING * np.abs(true).max(axis=1, keepdims=True)) & (true != 0)
    found = weekly["pip"].to_numpy().reshape(true.shape) > 0.5

    def mean(values: np.ndarray) -> float:
        return float(values.mean()) if values.size else np.nan

    def judged(slopes: np.ndarray, totals: np.ndarray) -> dict[str, float]:
        """From the estimates, the lower ends and the upper ones, along the first axis."""
        total = true.sum(axis=1)
        return {
            "error": 1000 * float(((slopes[0] - true) ** 2).sum()),
            "coverage": mean(((slopes[1] <= true) & (true <= slopes[2]))[acts]),
            "cumulative": mean(((totals[1] <= total) & (total <= totals[2]))[acts.any(axis=1)]),
        }

    row = judged(_per_unit(weekly).reshape(3, *true.shape), _per_unit(whole))
    row |= {"acting found": mean(found[acts]), "idle found": mean(found[true == 0])}
    row |= {"converged": run.converged, "fit": run.wall_seconds}
    row |= {"with curves": run.wall_seconds + seconds}
    if theirs := _dlmtree(options, data, truth, seed):
        draws, times = theirs

        def summarised(values: np.ndarray) -> np.ndarray:
            return np.array([values.mean(axis=1), *np.quantile(values, [0.025, 0.975], axis=1)])

        own = judged(summarised(draws), summarised(draws.sum(axis=2)))
        own |= dict(zip(("fit", "with curves"), times, strict=True))
        row |= {f"dlmtree's {name}": value for name, value in own.items()}
    return row


def _per_unit(table: pd.DataFrame) -> np.ndarray:
    return (
        table[["estimate", "lower", "upper"]].to_numpy().T / (table["high"] - table["low"]).values
    )


def _dlmtree(
    options: argparse.Namespace, data: LaggedStudy, truth: str, seed: int
) -> tuple[np.ndarray, np.ndarray] | None:
    path = options.results and options.results / f"dlmtree {truth} {seed}.npz"
    if path and path.exists():
        return tuple(np.load(path).values())
    if peers.version("dlmtree") is None:
        return None
    found = peers.lag_slopes(data.y, data.x, data.covariates, data.held, seed)
    if path:
        np.savez(path, *found)
    return found


def nulls(options: argparse.Namespace) -> None:
    """How often a window is found where no exposure acts."""
    markdown.heading(
        "Studies in which nothing acts",
        "The share of studies with a row in `windows()`, and with an exposure that is a finding.",
    )

    def rows() -> Iterator[list[object]]:
        for null in lagged_studies.NULLS:
            fits = [
                fitting.timed_fit(lagged_studies.null(options.data, null, seed), seed=seed).fit
                for seed in range(options.first, options.first + 4 * options.studies)
            ]
            windows = np.mean([len(fit.windows()) > 0 for fit in fits])
            named = [fit.inclusion()["evidence"].isin(["strong", "moderate"]).any() for fit in fits]
            yield [null, len(fits), windows, np.mean(named)]

    markdown.table(["null", "studies", "with a window", "with a finding"], rows())


def exposome(options: argparse.Namespace) -> None:
    """100 exposures at five times, against the published figures."""
    markdown.heading(
        "A repeated exposome",
        "An exposure is selected at a probability above 0.5. Both rates are means over studies.",
    )

    def rows() -> Iterator[list[object]]:
        for (all_times, acting), published in PUBLISHED.items():
            figures = []
            for seed in _seeds(options):
                data = lagged_studies.repeated_exposome(options.data, acting, all_times, seed)
                run, real = fitting.timed_fit(data.study(), seed=seed), data.slopes.any(axis=1)
                chosen = run.fit.inclusion()["pip"].to_numpy() > 0.5
                false = np.sum(chosen & ~real) / max(chosen.sum(), 1)
                figures.append([chosen[real].mean(), false, run.converged, run.wall_seconds])
            (found, false, *rest), errors = (
                np.mean(figures, axis=0),
                np.std(figures, axis=0, ddof=1),
            )
            errors /= np.sqrt(len(figures))
            cells = found, errors[0], published[0], false, errors[1], published[1], *rest
            yield ["all" if all_times else "one", acting, *cells]

    header = ["times that act", "exposures", "sensitivity", "its error", "published"]
    header += ["false discoveries", "its error", "published", "converged", "wall s"]
    markdown.table(header, rows())


def large(options: argparse.Namespace) -> None:
    """100,000 rows, beside the fit of the five means."""
    markdown.heading(
        "100,000 rows of 5 exposures at 37 weeks",
        "Each fit has a process of its own, whose peak memory includes the data.",
    )

    def rows() -> Iterator[list[object]]:
        for seed, truth in enumerate(lagged_studies.TRUTHS, options.first):
            lagged, means = (
                processes.call(__spec__.name, "measured", str(options.data), truth, seed, is_lagged)
                for is_lagged in (True, False)
            )
            yield [truth, *lagged, means[0], lagged[0] / means[0]]

    markdown.table(["truth", "wall s", "converged", "GB", "of the means", "ratio"], rows())


def measured(folder: str, truth: str, seed: int, is_lagged: bool) -> list[object]:
    """The wall seconds of one large fit, whether it converged, and the process's peak memory."""
    fitting.warm_up()
    data = lagged_studies.weekly(Path(folder), truth, seed, rows=100_000)
    frame, roles = data.frame(), {"lags": {name: f"{name}_*" for name in POLLUTANTS}}
    if not is_lagged:
        frame[list(POLLUTANTS)], roles = data.x.mean(axis=2), {"exposures": POLLUTANTS}
    del data
    with warnings.catch_warnings(action="ignore"):
        study = cx.Study(frame, outcome="y", covariates="c?", **roles)
    run = fitting.timed_fit(study, seed=seed)
    return [run.wall_seconds, run.converged, processes.peak_bytes() / 1e9]


SECTIONS = {"curves": curves, "nulls": nulls, "exposome": exposome, "large": large}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.windows", description=__doc__)
    add = parser.add_argument
    add("--sections", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    add("--data", type=Path, default=Path("../shared/studies"), help="the folder of the studies")
    add("--studies", type=int, default=15, help="of each truth; the nulls get four times as many")
    add("--first", type=int, default=200, help="the first seed; those under 200 tuned the method")
    add("--results", type=Path, help="a folder in which dlmtree's results are kept and reused")
    options = parser.parse_args()
    markdown.machine()
    for name in options.sections:
        SECTIONS[name](options)


if __name__ == "__main__":
    main()
