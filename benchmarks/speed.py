"""Speed on the telomere study, beside the peers: tuning and effective samples."""

import argparse
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from statistics import median

import numpy as np
from arviz_stats.base import array_stats

import coexposure as cx
from benchmarks import fitting, markdown, peers, telomeres

ROWS = 32
CONVERGED_ESS = 400
SEEDS = range(1, 6)

# The iterations of each peer's pilot run, and how many times faster we aim to be.
PEERS = {
    "bkmr": (8, 4700),
    "nlinteraction": (8, 1000),
    "kernelmix": (4, 1000),
    "kernelmix_pp": (8, 20),
    "kernelmix_rff": (8, 20),
}
MIN_ITERATIONS = 24
NLINTERACTION_DF = 3
# About what tuning gives at that df on this study. The cost of an iteration depends on it little.
NLINTERACTION_SLAB_VARIANCE = 0.032
# By default 10,000 iterations estimate the slab variance, and another 10,000 sample.
NLINTERACTION_ITERATIONS = 2 * 10_000


def fixed(options: argparse.Namespace) -> None:
    """The published model at one df against NLinteraction's default run."""
    markdown.heading(
        "The published model against NLinteraction",
        f"`FixedSplines(df={NLINTERACTION_DF})`, tuning included. The least bulk effective sample "
        f"size (target {CONVERGED_ESS}) is over f at {ROWS} rows, over the indicators with a "
        "probability from 0.05 to 0.95, and over all of `diagnostics()`, which holds σ.",
    )
    fitting.warm_up()
    study = telomeres.study(telomeres.read(options.data))
    model = cx.FixedSplines(df=NLINTERACTION_DF)
    runs = {seed: fitting.timed_fit(study, model=model, seed=seed) for seed in SEEDS}
    markdown.table(
        ["seed", "CPU s", "wall s", "ESS of f", "of indicators", "of diagnostics", "converged"],
        (
            [seed, run.cpu_seconds, run.wall_seconds, *_effective_sizes(run), run.converged]
            for seed, run in runs.items()
        ),
    )
    if peers.version("nlinteraction") is None:
        print("\nNLinteraction is absent.")
        return
    iterations, _, per_iteration = _boxed(
        "nlinteraction", options.data, options.peer_seconds, SEEDS[0]
    )
    theirs = per_iteration * NLINTERACTION_ITERATIONS
    ratio = theirs / median(run.cpu_seconds for run in runs.values())
    print(
        f"\nNLinteraction takes {per_iteration:.3g} CPU s for an iteration of its two chains (the "
        f"difference between runs of {iterations:,} and of {PEERS['nlinteraction'][0]} "
        f"iterations). Its default run makes {NLINTERACTION_ITERATIONS:,}, half of them to tune "
        f"the slab variance: {theirs:,.0f} CPU s, not counting its permutations. "
        f"That is **{ratio:,.0f} times** our median (target 1,000)."
    )


def default(options: argparse.Namespace) -> None:
    """The default model's effective samples of f against every peer's."""
    markdown.heading(
        "The default model against the peers",
        f"ESS is the least bulk effective sample size of f over {ROWS} evenly spaced rows, each "
        "draw centred over those rows. Times include warm-up and making f. Our figures are "
        f"medians of {len(SEEDS)} default runs. Each peer gets one thread, discards the first "
        "fifth of its run and keeps every later draw. Ever longer runs are made until one has an "
        f"ESS of {options.peer_ess:g}, or would take over {options.peer_limit:g} CPU s, and only "
        "the last counts. Its time to converge is scaled "
        f"to an ESS of {CONVERGED_ESS}. NLinteraction's time leaves out its tuning.",
    )
    header = ["method", "draws", "CPU s", "ESS", "ESS per CPU s", "wall s to converge"]
    markdown.table([*header, "our ESS per CPU s over theirs", "target"], _default_rows(options))


def least_ess(draws: np.ndarray) -> float:
    """The least bulk effective sample size over the last axis of (chain, draw, quantity)."""
    return float(np.min(array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk")))


def _effective_sizes(run: fitting.TimedFit) -> list[float | None]:
    posterior = run.fit.to_datatree()["posterior"]
    indicators = posterior["inclusion"].to_numpy().astype(float)
    uncertain = np.abs(indicators.mean(axis=(0, 1)) - 0.5) <= 0.45
    return [
        least_ess(posterior["f"].to_numpy()),
        least_ess(indicators[..., uncertain]) if uncertain.any() else None,
        float(run.fit.diagnostics()["ess_bulk"].min()),
    ]


def spread_rows(n: int) -> np.ndarray:
    return np.linspace(0, n - 1, ROWS).round().astype(int)


def _default_rows(options: argparse.Namespace) -> Iterator[list[object]]:
    fitting.warm_up()
    figures, converged = zip(*(_default_run(options.data, seed) for seed in SEEDS), strict=True)
    draws, cpu, ess, rate, wall = np.median(figures, axis=0)
    yield [f"coexposure ({sum(converged)} of {len(SEEDS)} converged)", draws, cpu, ess, rate, wall]
    for peer in options.peers:
        yield _peer_row(peer, options, rate)


def _default_run(folder: Path, seed: int) -> tuple[list[float], bool]:
    frame = telomeres.read(folder)
    run = fitting.timed_fit(telomeres.study(frame), seed=seed)
    cpu, wall = time.process_time(), time.perf_counter()
    f = run.fit.mixture_draws(frame.iloc[spread_rows(len(frame))])
    cpu = run.cpu_seconds + time.process_time() - cpu
    wall = run.wall_seconds + time.perf_counter() - wall
    chains = run.fit.to_datatree()["posterior"].sizes["chain"]
    ess = least_ess((f - f.mean(axis=1, keepdims=True)).reshape(chains, -1, ROWS))
    return [len(f), cpu, ess, ess / cpu, wall], run.converged


def _peer_row(peer: str, options: argparse.Namespace, our_rate: float) -> list[object]:
    if peers.version(peer) is None:
        return [f"{peer}: absent"]
    # kernelmix's predictive process sometimes rejects its own draws, so a peer gets other seeds.
    failures = []
    for seed in SEEDS[:3]:
        try:
            run = _long_enough(peer, options, seed)
            break
        except peers.PeerError as error:
            failures.append(str(error).strip().splitlines()[-1])
    else:
        return [f"{peer}: failed {len(failures)} times ({failures[-1]})"]
    ess = least_ess(run.f)
    rate = ess / run.cpu_seconds
    return [
        f"{peer} {peers.version(peer)}" + (f" (failed runs: {len(failures)})" if failures else ""),
        run.f.shape[0] * run.f.shape[1],
        run.cpu_seconds,
        ess,
        rate,
        run.wall_seconds * CONVERGED_ESS / ess,
        our_rate / rate,
        PEERS[peer][1],
    ]


def _long_enough(peer: str, options: argparse.Namespace, seed: int) -> peers.Run:
    iterations, run, _ = _boxed(peer, options.data, options.peer_seconds, seed)
    while (ess := least_ess(run.f)) < options.peer_ess:
        factor = min(1.5 * options.peer_ess / ess, 5)
        if factor * run.cpu_seconds > options.peer_limit:
            break
        iterations = round(iterations * factor)
        run = _peer_run(peer, options.data, iterations, seed)
    return run


def _peer_run(peer: str, folder: Path, iterations: int, seed: int) -> peers.Run:
    problem, warmup = telomeres.problem(telomeres.read(folder)), max(1, iterations // 5)
    return peers.run(
        peer,
        problem,
        peers.Length(iterations, warmup, iterations - warmup),
        seed=seed,
        rows=spread_rows(len(problem.outcome)),
        slab_variance=NLINTERACTION_SLAB_VARIANCE,
    )


@cache
def _boxed(peer: str, folder: Path, seconds: float, seed: int) -> tuple[int, peers.Run, float]:
    """A run that a pilot sizes to `seconds`: its iterations, itself, and CPU s an iteration."""
    short = PEERS[peer][0]
    pilot = _peer_run(peer, folder, short, seed)
    iterations = max(MIN_ITERATIONS, int(short * seconds / pilot.cpu_seconds))
    full = _peer_run(peer, folder, iterations, seed)
    extra = full.sampling_cpu_seconds - pilot.sampling_cpu_seconds
    return iterations, full, extra / (iterations - short)


SECTIONS = {"fixed": fixed, "default": default}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    add = parser.add_argument
    add("--sections", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    add("--data", type=Path, default=Path("../shared/data"), help="the folder of studypop.csv")
    add("--peers", nargs="*", choices=PEERS, default=list(PEERS), help="for the default section")
    add("--peer-seconds", type=float, default=45, help="CPU seconds of a peer's first run (45)")
    add("--peer-ess", type=float, default=50, help="the ESS that a peer must reach (default: 50)")
    add("--peer-limit", type=float, default=1800, help="CPU seconds of its longest run (1800)")
    options = parser.parse_args()
    if not (options.data / "studypop.csv").is_file():
        parser.error(f"{options.data} holds no studypop.csv; name its folder with --data")
    markdown.machine()
    for name in options.sections:
        SECTIONS[name](options)


if __name__ == "__main__":
    main()
