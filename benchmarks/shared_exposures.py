"""Exposures that districts share, and studies of individuals whose ties must be left alone."""

import argparse
import multiprocessing
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from threadpoolctl import threadpool_limits

import coexposure as cx
from benchmarks import markdown, small_studies
from benchmarks.real_exposures import Rows, generator, rows_of
from benchmarks.small_effects import SHORT
from coexposure.inference.shared_exposures import shared_exposures

STUDIES = ("blood metals", "phthalates", "pollutants", "urinary metals")
Random = np.random.Generator


class Districts(NamedTuple):
    """The first `shared` exposures belong to a district, whose other effects have deviation `sd`.

    The first exposure has the `slope`, and the last, a person's own, the slope `personal`.
    """

    count: int = 20
    sd: float = 0.3
    shared: int = 3
    step: float = 0.0  # to which the shared exposures are rounded, in standard deviations
    slope: float = 0.0
    personal: float = 0.0
    design: str = "continuous"
    independent_rows: bool = False


CASES = {
    **{f"20 districts, deviation {sd}": Districts(sd=sd) for sd in (0.0, 0.1, 0.2, 0.5, 1.0)},
    "the same at 0.5, taken as independent": Districts(sd=0.5, independent_rows=True),
    "one shared exposure": Districts(shared=1),
    "three, coarsely rounded": Districts(step=0.2),
    "one, coarsely rounded": Districts(shared=1, step=0.2),
    "5 districts": Districts(5),
    "8 districts": Districts(8),
    "400 households": Districts(400, sd=1.0),
    "20 districts, a person's exposure acts": Districts(personal=0.15),
    "20 districts, a shared one acts": Districts(slope=0.5),
    "60 districts, both act": Districts(60, slope=0.25, personal=0.15),
    **{
        design: Districts(design=design)
        for design in ("binary", "logistic", "count", "ordinal", "survival", "matched", "imputed")
    },
}


def in_districts(rows: Rows, case: Districts, rng: Random) -> tuple[Rows, np.ndarray]:
    """Districts of unequal sizes, each with the shared exposures of one real person."""
    shares = rng.dirichlet(np.full(case.count, 4.0))
    district = rng.choice(case.count, len(rows.x), p=shares)
    values = rows.x[rng.permutation(len(rows.x))[: case.count], : case.shared]
    if case.step:
        values = np.round(values / case.step) * case.step
    x = rows.x.copy()
    x[:, : case.shared] = values[district]
    return replace(rows, x=x), district


def district_study(job: tuple[Districts, int]) -> dict[str, float]:
    """What one fit says of the shared exposures, and of a person's own."""
    case, repeat = job
    rng = generator("districts", *case[:-1], repeat)
    rows, district = in_districts(rows_of(STUDIES[repeat % len(STUDIES)], 1000), case, rng)
    f = case.slope * rows.x[:, 0] + case.personal * rows.x[:, -1]
    f = f + rng.normal(0, case.sd, case.count)[district]
    drawn = small_studies.DESIGNS[case.design](rows, f, rng)
    model = cx.AdaptiveSplines(independent_rows=case.independent_rows)
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = cx.fit(drawn.study(), model=model, sampling=SHORT, seed=repeat, progress=False)
        scale = None if fit._posterior.sample.family.noise.has_sigma else "link"
        effects = fit.single_effects(others_at=0.5, scale=scale)[: case.shared]
    posterior = fit._posterior
    high = posterior.draws.main_effects().mean(axis=0) > 0.9
    high[list(posterior.group_confounded)] = False
    acts = np.zeros(len(high), dtype=bool)
    acts[[0, -1]] = case.slope != 0, case.personal != 0
    true = drawn.unit * case.slope * acts[: case.shared] * (effects["high"] - effects["low"])
    return {
        "intercept added": posterior.sample.random_effects.codes is not None,
        "withheld": bool(posterior.group_confounded),
        "an idle exposure above 0.9": high[~acts].any(),
        "the shared one found": high[0] if acts[0] else np.nan,
        "the person's found": high[-1] if acts[-1] else np.nan,
        "shared effects covered": ((effects["lower"] <= true) & (true <= effects["upper"])).mean(),
    }


def _heaped(z: np.ndarray, rng: Random) -> np.ndarray:
    """Cigarettes a day: none for most, and often given in fives."""
    smoked = np.exp(2.4 + 0.7 * z)
    step = np.where(rng.random(len(z)) < 0.7, 5, 1)
    return np.maximum(np.round(smoked / step) * step, 1) * (rng.random(len(z)) < 0.4)


def _levels(*values: float) -> Callable[[np.ndarray, Random], np.ndarray]:
    return lambda z, rng: np.array(values)[(z.argsort().argsort() * len(values)) // len(z)]


def _batch_limits(z: np.ndarray, rng: Random) -> np.ndarray:
    """Five batches, each with its own detection limit, below which most values lie."""
    limits = rng.uniform(1, 2.5, 5)[np.arange(len(z)) % 5]
    return np.where(np.exp(z) < limits, limits / np.sqrt(2), np.exp(z).round(2))


TIES: dict[str, Callable[[np.ndarray, Random], np.ndarray]] = {
    "as measured": lambda z, rng: z,
    "one decimal": lambda z, rng: np.exp(z / 2).round(1),
    "whole numbers, logged": lambda z, rng: np.log(np.exp(1.5 + z / 2).round().clip(1)),
    "mostly zeros": lambda z, rng: (z - 0.5).clip(0).round(2),
    "limits by batch": _batch_limits,
    "cigarettes": _heaped,
    "cigarettes, logged": lambda z, rng: np.log1p(_heaped(z, rng)),
    "doses": _levels(0, 0.1, 0.3, 1, 3, 10, 30, 100),
    "twelve doses": _levels(1, 2, 5, 10, 15, 20, 25, 50, 75, 100, 150, 200),
    "servings a day": _levels(0, 0.033, 0.067, 0.143, 0.429, 0.786, 1, 2.5, 4.5),
    "medians of quintiles": _levels(0.412, 0.736, 1.08, 1.63, 3.27),
}
SHAPES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "nothing": lambda u: 0 * u,
    "U": lambda u: 8 * (u - 0.5) ** 2,
    "S": lambda u: 2 * special.expit(15 * (u - 0.7)),
    "step": lambda u: 2.0 * (u > 0.75),
    "two steps": lambda u: 1.0 * (u > 0.65) + 1.0 * (u > 0.85),
}


def individuals_disturbed(job: tuple[str, str, str, int]) -> bool:
    """Whether a study of individuals gets groups or a caution. No fit is needed."""
    ties, shape, design, repeat = job
    rng = generator("individuals", *job)
    rows = rows_of(STUDIES[repeat % len(STUDIES)], (300, 1000, 5000)[repeat % 3])
    x = np.column_stack([TIES[ties](z, rng) for z in rows.x.T[:4]])
    f = SHAPES[shape](pd.Series(x[:, 0]).rank(pct=True).to_numpy())
    drawn = small_studies.DESIGNS[design](replace(rows, x=x), f - f.mean(), rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = shared_exposures(drawn.study()._sample, cx.AdaptiveSplines())
    return found.sample.random_effects.codes is not None or bool(found.cautions)


def _individuals(each: Any, repeats: int) -> Iterator[list[Any]]:
    for ties in TIES:
        jobs = list(product([ties], SHAPES, ("continuous", "binary", "count"), range(repeats)))
        yield [ties, len(jobs), sum(each(individuals_disturbed, jobs))]


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.shared_exposures", description=__doc__
    )
    add, sections = parser.add_argument, ["districts", "individuals"]
    add("--sections", nargs="+", choices=sections, default=sections)
    add("--cases", nargs="+", choices=list(CASES), default=list(CASES), metavar="CASE")
    add("--repeats", type=int, default=20, help="studies of each kind (default: 20)")
    add("--workers", type=int, default=1, help="processes, each with one thread")
    options = parser.parse_args()
    markdown.machine()
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as pool:
        each: Any = pool.map if options.workers > 1 else map
        if "districts" in options.sections:
            markdown.heading("Shared exposures", f"Shares of {options.repeats} studies.")
            jobs = {name: product([CASES[name]], range(options.repeats)) for name in options.cases}
            found = {n: pd.DataFrame(each(district_study, own)).mean() for n, own in jobs.items()}
            markdown.table(
                ["", *next(iter(found.values())).index],
                ([name, *(None if pd.isna(v) else v for v in one)] for name, one in found.items()),
            )
        if "individuals" in options.sections:
            markdown.heading("Individuals with tied values")
            header = ["ties", "studies", "given groups or a caution"]
            markdown.table(header, _individuals(each, options.repeats))


if __name__ == "__main__":
    main()
