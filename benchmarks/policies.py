"""Coverage of contributions and interventions, on real exposures with small effects."""

import argparse
import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import coexposure as cx
from benchmarks import markdown, small_studies
from benchmarks.real_exposures import KINDS, SIZES, Rows, Truth, generator, rows_of, truth
from benchmarks.small_effects import SHORT, STUDIES, Job
from coexposure.summaries.exposure_distribution import distribution_of

DESIGNS = {**small_studies.DESIGNS, "survey": small_studies.survey}
SURVEYS = ("phthalates", "blood metals")


def true_contributions(true: Truth, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Shapley's sum over every set of the exposures that act."""
    acting = np.flatnonzero(true.acts)
    sets = np.array(list(product([False, True], repeat=len(acting))))
    points = np.tile(low, (len(sets), 1))
    points[:, acting] = np.where(sets, high[acting], low[acting])
    sizes = sets.sum(axis=1, keepdims=True)
    weights = np.where(sets, 1, -1) / special.comb(len(acting) - 1, sizes - sets) / len(acting)
    values = np.zeros(len(low))
    values[acting] = true.f(points) @ weights
    return values


def policies(rows: Rows, true: Truth) -> dict[str, tuple[dict[str, str], np.ndarray]]:
    """Each policy's rules, on exposures that are the exponentials of x, and x after it."""
    caps, one = np.quantile(rows.x, 0.75, axis=0), int(np.argmax(true.acts))
    only = np.arange(len(caps)) == one
    median = np.median(rows.x[:, one])
    return {
        "all cut by 30%": ({"x*": "-30%"}, rows.x + np.log(0.7)),
        "all capped": (
            {f"x{j + 1}": f"<={np.exp(cap)}" for j, cap in enumerate(caps)},
            np.minimum(rows.x, caps),
        ),
        "one cut by 30%": ({f"x{one + 1}": "-30%"}, rows.x + np.log(0.7) * only),
        "one capped": (
            {f"x{one + 1}": f"<={np.exp(median)}"},
            np.where(only, np.minimum(rows.x, median), rows.x),
        ),
    }


def score(job: Job, most: int = 2000, sampling: cx.Sampling = SHORT) -> dict[str, Any]:
    """Which intervals of one simulated study hold the truth."""
    rng, rows = generator("policies", *job), rows_of(job.study, most)
    true = truth(rows, job.kind, job.size, rng)
    drawn = DESIGNS[job.design](rows, true.f(rows.x), rng)
    unlogged = drawn.frame.filter(regex=r"^x").drop(columns=drawn.keywords.get("log", []))
    drawn.frame[unlogged.columns] = np.exp(unlogged)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        study = drawn._replace(keywords=drawn.keywords | {"log": "x*"}).study()
        fit = cx.fit(study, sampling=sampling, seed=job.repeat, progress=False)
    sample, parts = fit._posterior.sample, fit.contributions()
    real = drawn.unit * true_contributions(true, *distribution_of(sample).at([0.25, 0.75]))
    covered = _covers(parts, real)
    record = {
        **job._asdict(),
        "real contributions": covered[true.acts].mean(),
        "idle contributions": covered[~true.acts].mean(),
        "width": (parts["upper"] - parts["lower"]).mean(),
    }
    for name, (changes, after) in policies(rows, true).items():
        change = drawn.unit * (true.f(after) - true.f(rows.x))
        found = fit.intervention(changes, scale=parts["scale"][0])
        record[name] = float(_covers(found, change @ sample.shares)[0])
        if job.design == "binary":
            eta = small_studies.probit(rows, true.f(rows.x))
            risks = special.ndtr([eta, eta + change]).mean(axis=1)
            found = fit.intervention(changes, scale="risk_ratio")
            record[f"{name}, risk ratio"] = float(_covers(found, risks[1] / risks[0])[0])
    return record


def _covers(table: pd.DataFrame, true: Any) -> np.ndarray:
    return ((table["lower"] <= true) & (true <= table["upper"])).to_numpy()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.policies", description=__doc__)
    parser.add_argument("--designs", nargs="+", default=list(DESIGNS))
    parser.add_argument("--studies", nargs="+", default=STUDIES)
    parser.add_argument("--repeats", type=int, default=1, help="of each study, kind and size")
    options = parser.parse_args()
    every = product(options.designs, options.studies, KINDS[1:], SIZES, range(options.repeats))
    jobs = [Job(*job) for job in every if job[0] != "survey" or job[1] in SURVEYS]
    scores = pd.DataFrame(map(score, jobs))
    markdown.machine()
    figures = scores.columns.drop([*Job._fields, "width"])
    for by in ("design", "kind", "size"):
        markdown.heading(f"Coverage of 95% intervals, by {by}")
        parts = [("all", scores), *scores.groupby(by, sort=False)]
        markdown.table(
            [by, "studies", *figures],
            ([key, len(part), *part[figures].mean().replace(np.nan, None)] for key, part in parts),
        )


if __name__ == "__main__":
    main()
