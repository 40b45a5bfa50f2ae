"""A scan beside separate fits of its outcomes, on one worker and two, and its false discoveries."""

import argparse
import multiprocessing
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import coexposure as cx
from benchmarks import markdown
from benchmarks.real_exposures import generator, rows_of, truth
from benchmarks.small_effects import SHORT
from coexposure.errors import CoexposureWarning
from coexposure.summaries.inclusion.evidence import FINDINGS

ROLES = {"exposures": "x*", "covariates": "c*"}
ONE_THREAD = cx.Sampling(threads=1)
EXPOSURES = 10
COHORTS = ("phthalates", "blood metals", "urinary metals", "children")
KINDS = ("one", "three", "one sign")
scan = partial(cx.scan, outcomes="m*", **ROLES, sampling=ONE_THREAD, seed=1, progress=False)


def study(options: argparse.Namespace) -> pd.DataFrame:
    """The data that are timed. A tenth of the outcomes have a slope on one exposure."""
    frame = cx.simulate("polynomial", n=options.rows, seed=0)
    rng = np.random.default_rng([0, 1])
    outcomes = {f"m{k}": frame.c1 + rng.normal(size=len(frame)) for k in range(options.outcomes)}
    for k, size in enumerate(np.linspace(4, 12, max(options.outcomes // 10, 1))):
        exposure = f"x{1 + k % EXPOSURES}"
        outcomes[f"m{k}"] += size / np.sqrt(options.rows) * frame[exposure]
    return frame.join(pd.DataFrame(outcomes))


def timed(work: Callable[[], object], clock: Callable[[], float]) -> float:
    start = clock()
    work()
    return clock() - start


def cost(options: argparse.Namespace) -> None:
    markdown.heading(
        "A scan against separate fits",
        f"CPU seconds on one thread, with {EXPOSURES} exposures. The separate fits make no table. "
        "The target is at most 0.5.",
    )
    frame = study(options)

    def separately(count: int = options.outcomes) -> None:
        for k in range(count):
            one = cx.Study(frame, outcome=f"m{k}", **ROLES)
            cx.fit(one, sampling=ONE_THREAD, seed=k, progress=False)

    separately(1)
    scan(frame, outcomes="m0")
    pairs = [
        [timed(work, time.process_time) for work in (separately, partial(scan, frame))]
        for _ in range(options.repeats)
    ]
    markdown.table(["separate fits", "scan", "ratio"], [[a, b, b / a] for a, b in pairs])
    print(f"\nThe median ratio is **{median(b / a for a, b in pairs):.2f}**.")


def workers(options: argparse.Namespace) -> None:
    markdown.heading(
        "Two worker processes against one",
        "Seconds by the clock, once the workers have started. The target is 1.7 times the speed.",
    )
    frame = study(options)
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn) as one, ProcessPoolExecutor(2, spawn) as two:
        for pool in (one, two):
            scan(frame, outcomes="m?", executor=pool)
        pairs = [
            [timed(partial(scan, frame, executor=pool), time.perf_counter) for pool in (one, two)]
            for _ in range(options.repeats)
        ]
    markdown.table(["one worker", "two workers", "speed"], [[a, b, a / b] for a, b in pairs])
    print(f"\nThe median is **{median(a / b for a, b in pairs):.2f} times**.")


def scanned(options: argparse.Namespace, case: tuple[str, int]) -> dict[str, Any]:
    """One scan on a real cohort. Its affected outcomes are 4 to 12 standard errors from null."""
    (kind, seed), rng = case, generator("scan", *case)
    rows = rows_of(COHORTS[seed % len(COHORTS)], options.rows)
    count, affected = len(rows.x), max(round(options.affected * options.outcomes), 1)
    truths = [truth(rows, kind, z**2 / count, rng) for z in np.linspace(4, 12, affected)]
    truths += [truth(rows, "nothing", 0, rng)] * (options.outcomes - affected)
    outcomes = {f"m{k}": t.f(rows.x) + rng.normal(size=count) for k, t in enumerate(truths)}
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", CoexposureWarning)
        table = scan(rows.frame().join(pd.DataFrame(outcomes)), sampling=SHORT, seed=seed)
    acts, selected = np.concatenate([t.acts for t in truths]), table["selected"]
    named = selected & table["evidence"].isin(FINDINGS)
    return {
        "kind": kind,
        "selected": selected.sum(),
        "false": (selected & ~acts).sum(),
        "named": named.sum(),
        "named false": (named & ~acts).sum(),
        "power": selected[acts].mean(),
        "under": table["null_share"][0] < 1 - affected / options.outcomes,
    }


def discoveries(options: argparse.Namespace) -> None:
    markdown.heading(
        "False discoveries at a rate of 5%",
        f"On real cohorts, with {options.affected:.0%} of the outcomes affected. The rate is the "
        "mean share of false pairs in a scan, with its standard error.",
    )
    cases = list(product(KINDS, range(options.studies)))
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as pool:
        each: Any = pool.map if options.workers > 1 else map
        scans = pd.DataFrame(each(partial(scanned, options), cases))

    def row(kind: str, part: pd.DataFrame) -> list[Any]:
        shares = part["false"] / part["selected"].clip(lower=1)
        counts = part[["selected", "false", "named", "named false"]].sum().tolist()
        rate = f"{shares.mean():.3f} ({shares.sem():.3f})"
        return [kind, len(part), *counts, rate, part["power"].mean(), int(part["under"].sum())]

    header = ["exposures that act", "scans", "selected", "false", "with own evidence", "false"]
    header += ["rate", "share of true found", "null share too low"]
    markdown.table(header, (row(*one) for one in [*scans.groupby("kind"), ("all", scans)]))


SECTIONS = {"cost": cost, "workers": workers, "discoveries": discoveries}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scan", description=__doc__)
    add = parser.add_argument
    add("--sections", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    add("--outcomes", type=int, default=200, help="outcomes in a scan (default: 200)")
    add("--rows", type=int, default=1000, help="rows (default: 1,000)")
    add("--repeats", type=int, default=3, help="repeats of each timing (default: 3)")
    add("--studies", type=int, default=8, help="scans of each truth, for discoveries (default: 8)")
    add("--affected", type=float, default=0.1, help="their share of such outcomes (default: 0.1)")
    add("--workers", type=int, default=1, help="their processes, each with one thread")
    options = parser.parse_args()
    warnings.simplefilter("ignore", CoexposureWarning)
    markdown.machine()
    print(f"\n{options.outcomes:,} outcomes, and up to {options.rows:,} rows.")
    for name in options.sections:
        SECTIONS[name](options)


if __name__ == "__main__":
    main()
