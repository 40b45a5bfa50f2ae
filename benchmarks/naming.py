"""Which exposures the findings name, and which shapes they state, where the truth is known."""

import argparse
import multiprocessing
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from threadpoolctl import threadpool_limits

import coexposure as cx
from benchmarks import markdown, real_exposures, small_studies
from benchmarks.real_exposures import Rows, Truth, generator, rows_of
from benchmarks.small_effects import SHORT, Job
from coexposure.summaries.exposure_distribution import distribution_of
from coexposure.summaries.inclusion.evidence import FINDINGS
from coexposure.summaries.inclusion.shapes import UNCLEAR, classified, grid_of

# The rules were chosen on these cohorts, with seeds from 100. The level for moderate evidence was
# then raised after a look at seeds under 8 on the others, so the reported seeds start at 10.
TUNED = ("pollutants", "urinary metals", "wells")
FIRST_SEED = 10
STUDIES = ("phthalates", "blood metals", "children", "challenge")
# The variance of f beyond the covariates, over that of the noise.
SIZES, CURVE_SIZES = (0.1, 0.4), (0.03, 0.1, 0.4)
KINDS = (*real_exposures.KINDS[1:], "U with a twin", "pure pair")
# Functions of an exposure's distance from a point between its 35th and 65th percentiles.
CURVES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "line": lambda d: d,
    "exponential": lambda d: np.exp(d.clip(max=3) / 2),
    "hockey stick": lambda d: d.clip(0),
    "step": lambda d: 1.0 * (d > 0),
    "ceiling": lambda d: d.clip(max=0),
    "saturation": lambda d: special.expit(1.5 * d + 2),
    "parabola": lambda d: d.clip(-3, 3) ** 2,
    "V": np.abs,
    "bump": lambda d: np.exp(-(d**2)),
}


def truth(rows: Rows, kind: str, size: float, rng: np.random.Generator) -> Truth:
    """A random function of this kind, whose variance beyond the covariates is `size`."""
    if kind in real_exposures.KINDS:
        return real_exposures.truth(rows, kind, size, rng)
    count = rows.x.shape[1]
    chosen = rng.permutation(count)[: 2 if kind == "pure pair" else 1]
    if kind == "U with a twin":
        nearest = np.abs(np.corrcoef(rows.x.T) - np.eye(count)).max(axis=1)
        chosen = rng.permutation(np.argsort(-nearest)[:4])[:1]
    centre = np.quantile(rows.x[:, chosen], rng.uniform(0.35, 0.65), axis=0)

    def shape(x: np.ndarray) -> np.ndarray:
        if kind == "pure pair":
            return x[:, chosen].prod(axis=1)
        return CURVES.get(kind, CURVES["parabola"])(x[:, chosen] - centre)[:, 0]

    scale = rng.choice([-1, 1]) * np.sqrt(size) / rows.beyond_covariates(shape(rows.x)).std()
    return Truth(lambda x: scale * shape(x), np.isin(np.arange(count), chosen))


def fitted(job: Job) -> tuple[cx.Fit, Truth]:
    """One simulated study's fit, and its truth."""
    rng, rows = generator("naming", *job), rows_of(job.study)
    true = truth(rows, job.kind, job.size, rng)
    designs = small_studies.DESIGNS | {"survey": small_studies.survey}
    drawn = designs[job.design](rows, true.f(rows.x), rng)
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return cx.fit(drawn.study(), sampling=SHORT, seed=job.repeat, progress=False), true


def score(job: Job) -> list[dict[str, Any]]:
    """A record for each exposure. A shape is right if the true curve has it, by its definition."""
    fit, true = fitted(job)
    sample, records = fit._posterior.sample, []
    table = fit.inclusion().join(fit.shapes()[["shape", "probability"]]).assign(acts=true.acts)
    for j, record in enumerate(table.to_dict("records")):
        if record["shape"] != UNCLEAR:
            values = grid_of(sample, j)[0]
            points = np.repeat(distribution_of(sample).at([0.5]), len(values), axis=0)
            points[:, j] = values
            record["right"] = float(classified(values, true.f(points)[None])[record["shape"]][0])
        records.append(job._asdict() | record)
    return records


def naming(scores: pd.DataFrame) -> None:
    def row(key: tuple[str, ...], part: pd.DataFrame) -> list[Any]:
        named, idle = part["evidence"].isin(FINDINGS), ~part["acts"]
        shares = [(part["pip"] > 0.5)[idle], named[idle], idle[named], named[~idle]]
        return [*key, int(idle.sum()), *(f"{s.mean():.1%}" if len(s) else None for s in shares)]

    header = ["idle exposures", "idle above 0.5", "idle named", "of named, idle", "real named"]
    markdown.heading(
        "Exposures that are named",
        "The targets are at most 3% of the idle, and 5% on any cohort and truth; at most 6% of the "
        "named idle; and at least 45% of the real ones named.",
    )
    rows = [row(("all",), scores)]
    rows += [row(*one) for by in ("study", "kind") for one in scores.groupby([by], sort=False)]
    markdown.table(["", *header], rows)
    markdown.heading("The cohorts and truths with most idle exposures named")
    cells = scores[~scores["acts"]].groupby(["study", "kind"])["evidence"]
    worst = cells.agg(lambda words: words.isin(FINDINGS).mean()).nlargest(5).index
    by_cell = scores.groupby(["study", "kind"])
    markdown.table(["study", "kind", *header], (row(key, by_cell.get_group(key)) for key in worst))


def shapes(scores: pd.DataFrame) -> None:
    markdown.heading("The shapes that are stated for an exposure that acts, by its true curve")
    counts = pd.crosstab(*(scores[scores["acts"]][name] for name in ("kind", "shape")))
    markdown.table(["truth", *counts], counts.itertuples())
    markdown.heading("How often a stated shape is right", "Those of idle exposures count as wrong.")
    stated = scores[scores["shape"] != UNCLEAR]
    bins = pd.cut(stated["probability"], [0.5, 0.8, 0.95, 1]).rename("probability")
    markdown.table(
        ["", "stated", "mean probability", "right"],
        (
            [str(key), len(part), part["probability"].mean(), part["right"].mean()]
            for by in ("shape", bins)
            for key, part in stated.groupby(by, observed=True)
        ),
    )


SECTIONS = {"naming": (naming, KINDS, SIZES), "shapes": (shapes, tuple(CURVES), CURVE_SIZES)}


def _frame(records: Iterable[list[dict[str, Any]]]) -> pd.DataFrame:
    return pd.DataFrame([record for one in records for record in one])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.naming", description=__doc__)
    add = parser.add_argument
    add("--sections", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    add("--studies", nargs="+", default=STUDIES)
    add("--kinds", nargs="+", choices=[*KINDS, *CURVES], help="truths, if not the section's own")
    add("--design", default="continuous", choices=[*small_studies.DESIGNS, "survey"])
    add("--repeats", type=int, default=3, help="of each study, kind and size (default: 3)")
    add("--workers", type=int, default=1, help="processes, each with one thread")
    options = parser.parse_args()
    repeats = range(FIRST_SEED, FIRST_SEED + options.repeats)
    markdown.machine()
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as pool:
        each: Any = pool.map if options.workers > 1 else map
        for report, kinds, sizes in map(SECTIONS.get, options.sections):
            cases = product(options.studies, options.kinds or kinds, sizes, repeats)
            report(_frame(each(score, (Job(options.design, *case) for case in cases))))


if __name__ == "__main__":
    main()
