"""Do the summaries cover the truth, and what do they cost beside the fit?

Run `python -m benchmarks.summaries [--studies 200] [--data FOLDER]`.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import coexposure as cx
from benchmarks import fitting, markdown, telomeres

EXPOSURES = [f"x{j}" for j in range(1, 7)]


def true_f(x: pd.DataFrame) -> np.ndarray:
    """A curve, a line and a pair; x5 and x6 do nothing."""
    return np.asarray(0.8 * np.tanh(x["x1"]) - 0.4 * x["x2"] + 0.5 * x["x3"] * x["x4"])


def covered(seed: int, **options: Any) -> dict[str, float]:
    """For one study, the share of each summary's 95% intervals that hold the truth."""
    return dict(judged(seed, **options)["covered"])


def judged(seed: int, **options: Any) -> pd.DataFrame:
    """For one study of 400 rows and each summary: its coverage, its mean squared error, and the
    mean squared error that the width of its intervals claims.

    Only effects that are not zero count, since an interval nearly always holds a true zero.
    """
    rng = np.random.default_rng([1, seed])
    normal = np.sqrt(0.3) * rng.standard_normal((400, 1)) + np.sqrt(0.7) * rng.normal(size=(400, 6))
    x = pd.DataFrame(normal, columns=EXPOSURES)
    study = cx.Study(x.assign(y=true_f(x) + rng.normal(size=400)), outcome="y", exposures=EXPOSURES)
    fit = fitting.timed_fit(study, seed=seed, **options).fit

    def at(quantile: float = 0.5, **values: Any) -> np.ndarray:
        rows = range(max(map(np.size, values.values()), default=1))
        return true_f(pd.DataFrame({**x.quantile(quantile), **values}, index=rows))

    def single(name: str, others: float) -> float:
        low, high = at(others, **{name: x[name].quantile([0.25, 0.75]).to_numpy()})
        return float(high - low)

    curve, line = fit.curve("x1"), fit.curve("x2")
    surface = fit.surface("x3", "x4", points=15).dropna()
    overall, singles = fit.overall_effects(), fit.single_effects()
    truths = {
        "curve, straight": (line, at(x2=line["value"]) - at()),
        "curve, levelling off": (curve, at(x1=curve["value"]) - at()),
        "surface": (surface, at(x3=surface["value_1"].values, x4=surface["value_2"].values) - at()),
        "overall_effects": (overall, [(at(q) - at())[0] for q in overall["quantile"]]),
        "single_effects": (singles, list(map(single, singles["exposure"], singles["others_at"]))),
        "interaction_effects": (
            fit.interaction_effects(),
            [single(name, 0.75) - single(name, 0.25) for name in EXPOSURES],
        ),
        "contrast": (
            fit.contrast({"x1": 1, "x3": 1}, {"x2": 1}),
            at(x1=1, x3=1) - at(x2=1),
        ),
    }
    return pd.DataFrame(
        {
            name: {
                "covered": ((table["lower"] <= truth) & (truth <= table["upper"]))[real].mean(),
                "error": ((table["estimate"] - truth) ** 2)[real].mean(),
                "claimed": (((table["upper"] - table["lower"]) / 3.92) ** 2)[real].mean(),
            }
            for name, (table, truth) in truths.items()
            if (real := np.abs(truth) > 1e-9).any()
        }
    ).T


def twin_sets(seed: int, **options: Any) -> dict[str, bool]:
    """For one study of 500 rows in which x1 has slope 0.3 and x2 is correlated 0.99 with it."""
    rng = np.random.default_rng([2, seed])
    x = pd.DataFrame(rng.standard_normal((500, 6)), columns=EXPOSURES)
    x["x2"] = 0.99 * x["x1"] + np.sqrt(1 - 0.99**2) * x["x2"]
    frame = x.assign(y=0.3 * x["x1"] + rng.standard_normal(500))
    study = cx.Study(frame, outcome="y", exposures=EXPOSURES)
    table = fitting.timed_fit(study, seed=seed, **options).fit.credible_sets()
    sets = [set(members) for _, members in table.groupby("set")["exposure"]]
    return {
        "a set holds the true exposure": any("x1" in members for members in sets),
        "one set holds both twins": any({"x1", "x2"} <= members for members in sets),
        "a set lacks the true exposure": any("x1" not in members for members in sets),
    }


def all_summaries(fit: Any) -> None:
    """Every table once, and a curve for every exposure."""
    ranked = list(fit.inclusion().sort_values("pip", ascending=False)["exposure"])
    for exposure in ranked:
        fit.curve(exposure)
    fit.curve(*ranked[:2])
    fit.surface(*ranked[:2])
    fit.overall_effects()
    fit.single_effects()
    fit.interaction_effects()
    fit.contrast({ranked[0]: 10}, {})
    fit.group_inclusion({"furans": "LBXF*", "dioxins": "LBXD*"})
    fit.credible_sets()
    fit.interaction_inclusion()
    fit.covariate_effects()


def _shares(measure: Callable[..., dict[str, Any]], studies: int) -> None:
    def rows(name: str) -> list[list[object]]:
        model = fitting.model(name)
        results = pd.DataFrame([measure(seed, model=model) for seed in range(studies)], dtype=float)
        return [[name, key, float(one.mean()), float(one.sem())] for key, one in results.items()]

    markdown.table(
        ["model", "", "share", "standard error"],
        (row for name in fitting.MODELS for row in rows(name)),
    )


def _cost(folder: Path) -> None:
    fitting.warm_up()
    seconds = []
    for seed in range(5):
        timed = fitting.timed_fit(telomeres.study(telomeres.read(folder)), seed=seed)
        start = time.perf_counter()
        all_summaries(timed.fit)
        seconds.append((timed.wall_seconds, time.perf_counter() - start))
    fit, summaries = map(float, np.median(seconds, axis=0))
    markdown.table(["fit, s", "summaries, s", "ratio"], [[fit, summaries, summaries / fit]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=200, help="simulated studies a table")
    parser.add_argument("--data", type=Path, help="the folder that holds studypop.csv")
    arguments = parser.parse_args()
    markdown.machine()
    if arguments.data:
        markdown.heading("The telomere study", "Median of five fits. The target is under 1.")
        _cost(arguments.data)
    if arguments.studies:
        markdown.heading("Coverage of 95% intervals", "Of the effects that are not zero.")
        _shares(covered, arguments.studies)
        markdown.heading("Credible sets", "Two exposures correlated 0.99, one with slope 0.3.")
        _shares(twin_sets, arguments.studies)


if __name__ == "__main__":
    main()
