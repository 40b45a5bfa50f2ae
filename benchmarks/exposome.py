"""An exposome study: 1,300 rows, and 220 exposures in 15 groups, 50 of them categorical."""

import argparse
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import coexposure as cx
from benchmarks import markdown, processes
from benchmarks.fitting import timed_fit

ROWS = 1300
# Each group's numeric and categorical exposures, and the correlation within it.
GROUPS = [
    (40, 0, 0.7), (25, 0, 0.5), (20, 0, 0.3), (18, 2, 0.4), (15, 0, 0.6),
    (12, 0, 0.2), (10, 4, 0.3), (8, 2, 0.5), (6, 0, 0.6), (5, 0, 0.3),
    (4, 0, 0.4), (3, 2, 0.3), (2, 3, 0.3), (2, 15, 0.2), (0, 22, 0.15),
]  # fmt: skip
SMALL = 6
# The variance of f, over that of the noise.
SIZES = {"nothing": 0.0, "one small group": 0.03, "scattered": 0.08}


class Exposome(NamedTuple):
    frame: pd.DataFrame
    groups: dict[str, list[str]]
    acts: np.ndarray

    def study(self) -> cx.Study:
        names = [name for own in self.groups.values() for name in own]
        return cx.Study(self.frame, outcome="y", exposures=names, covariates="c*")


def simulated(scenario: str, seed: int) -> Exposome:
    """Categories have two to five levels of unequal size, and every other one is ordered."""
    rng = np.random.default_rng([seed, list(SIZES).index(scenario)])
    c, shared = rng.standard_normal((ROWS, 8)), rng.standard_normal(ROWS)
    columns: dict[str, Any] = {f"c{k}": values for k, values in enumerate(c.T)}
    groups, shapes = {}, {}
    for g, (numeric, categorical, correlation) in enumerate(GROUPS):
        common = 0.3 * shared + 0.3 * c[:, g % 8] + np.sqrt(0.82) * rng.standard_normal(ROWS)
        groups[f"group {g}"] = names = [f"x{g}_{k}" for k in range(numeric + categorical)]
        for k, name in enumerate(names):
            x = np.sqrt(correlation) * common + np.sqrt(1 - correlation) * rng.normal(size=ROWS)
            columns[name] = shapes[name] = x
            if k >= numeric:
                count, ordered = rng.choice([2, 3, 3, 3, 4, 5]), k % 2 == 0
                cuts = special.ndtri(np.cumsum(rng.dirichlet(np.full(count, 8)))[:-1])
                codes = np.searchsorted(cuts, x)
                columns[name] = pd.Categorical.from_codes(codes, list("abcde")[:count], ordered)
                shapes[name] = codes if ordered else rng.permutation(count)[codes]
    acting = list(rng.choice(list(shapes), 8, replace=False))
    if scenario == "one small group":
        small = [own for own in groups.values() if len(own) <= SMALL]
        acting = [*rng.permutation(small[rng.integers(len(small))])][:-1]
    f = sum(rng.uniform(0.5, 1.5) * shapes[name] / shapes[name].std() for name in acting)
    y = np.sqrt(SIZES[scenario]) * f / f.std() + 0.3 * c[:, 0] + rng.standard_normal(ROWS)
    acts = np.isin(list(shapes), acting) & (SIZES[scenario] > 0)
    return Exposome(pd.DataFrame({**columns, "y": y}), groups, acts)


def cost(scenario: str, seed: int) -> tuple[float, bool, int]:
    """A default fit's CPU seconds, whether it converged, and then the peak memory, with tables."""
    data = simulated(scenario, seed)
    study = data.study()
    model = cx.AdaptiveSplines(prior_groups=data.groups)
    brief = cx.Sampling(chains=1, draws=10, warmup=10, max_draws=10)
    timed_fit(study, model=model, sampling=brief, seed=0)  # Loads the kernels.
    run = timed_fit(study, model=model, seed=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        str(run.fit)
    return run.cpu_seconds, run.converged, processes.peak_bytes()


def brier_scores(seed: int) -> list[float]:
    """Without groups in the prior, and with them."""
    data = simulated("one small group", seed)
    sampling = cx.Sampling(chains=2, draws=500, max_draws=500, threads=1)
    fits = (
        timed_fit(data.study(), model=model, sampling=sampling, seed=seed).fit
        for model in (cx.AdaptiveSplines(), cx.AdaptiveSplines(prior_groups=data.groups))
    )
    return [float(np.mean((fit.inclusion()["pip"] - data.acts) ** 2)) for fit in fits]


def _cost_row(scenario: str, repeats: int) -> list[object]:
    runs = [processes.call("benchmarks.exposome", "cost", scenario, k) for k in range(repeats)]
    seconds, converged, peaks = np.array(runs).T
    return [scenario, seconds.mean(), f"{converged.sum():.0f} of {repeats}", peaks.max() / 1e9]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.exposome", description=__doc__)
    parser.add_argument("--scenarios", nargs="+", choices=SIZES, default=SIZES)
    parser.add_argument("--repeats", type=int, default=3, help="of each timing (default: 3)")
    parser.add_argument("--studies", type=int, default=30, help="for the Brier score (default: 30)")
    options = parser.parse_args()
    markdown.machine()
    if options.repeats:
        markdown.heading("Cost", "The mean CPU seconds of a default fit with groups in the prior.")
        rows = (_cost_row(scenario, options.repeats) for scenario in options.scenarios)
        markdown.table(["what acts", "CPU s", "converged", "peak GB"], rows)
    if options.studies:
        markdown.heading("Brier score", f"One small group acts, in {options.studies} studies.")
        scores = pd.DataFrame(map(brier_scores, range(options.studies)))
        gains = scores[0] - scores[1]
        markdown.table(
            ["without groups", "with groups", "gain", "its standard error", "studies that gain"],
            [[*scores.mean(), gains.mean(), gains.sem(), int((gains > 0).sum())]],
        )


if __name__ == "__main__":
    main()
