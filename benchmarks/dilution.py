"""How often each correction for dilution covers the true slope of an unlogged exposure."""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import coexposure as cx
from benchmarks import markdown

SLOPE = 0.3
METHODS = ("standardise", "divide", "covariate", None)


def urine(seed: int, rows: int = 600) -> pd.DataFrame:
    """Hydration multiplies what is measured. Muscle raises creatinine, and the outcome as well."""
    rng = np.random.default_rng(seed)
    muscle, hydration = rng.normal(size=rows), rng.lognormal(0, 0.6, rows)
    true = rng.lognormal(0, 0.5, (rows, 2))
    return pd.DataFrame(
        {
            "y": SLOPE * true[:, 0] + 0.5 * muscle + rng.normal(size=rows),
            "x1": true[:, 0] * hydration,
            "x2": true[:, 1] * hydration,
            "muscle": muscle,
            "creatinine": np.exp(0.5 * muscle) * hydration,
        }
    )


def study(frame: pd.DataFrame, method: str | None) -> cx.Study:
    dilution = cx.Dilution("creatinine", method=method) if method else None
    return cx.Study(frame, outcome="y", exposures="x*", covariates="muscle", dilution=dilution)


def slope(frame: pd.DataFrame, method: str | None) -> pd.Series:
    model = cx.AdaptiveSplines(always="x*", max_df=1, max_order=1)
    sampling = cx.Sampling(chains=2, draws=400, max_draws=400, warmup=20, threads=1)
    fit = cx.fit(study(frame, method), model=model, sampling=sampling, seed=1, progress=False)
    return fit.contrast({"x1": 2}, {"x1": 1}).iloc[0]


def _rows(studies: int) -> Iterator[list[object]]:
    for method in METHODS:
        found = pd.DataFrame(slope(urine(seed), method) for seed in range(studies))
        covered = (found["lower"] <= SLOPE) & (found["upper"] >= SLOPE)
        width = found["upper"] - found["lower"]
        yield [method or "none", found["estimate"].mean(), covered.mean(), width.mean()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=200)
    studies = parser.parse_args().studies
    warnings.simplefilter("ignore", cx.errors.CoexposureWarning)
    markdown.heading("Dilution", f"{studies} studies of 600 rows. The true slope is {SLOPE}.")
    markdown.table(["method", "mean slope", "coverage of 95% intervals", "width"], _rows(studies))


if __name__ == "__main__":
    main()
