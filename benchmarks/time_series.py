"""Daily counts with a season and overdispersion, on London's and Chicago's real exposures."""

import argparse
import multiprocessing
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

import coexposure as cx
from benchmarks import markdown
from benchmarks.real_exposures import SHARED
from benchmarks.small_effects import SHORT

# Each city's file, its deaths, and its exposures, of which the first may be given an effect.
CITIES = {
    "London": (
        "londondataset2002_2006.dta",
        "numdeaths",
        ["ozone", "temperature", "relative_humidity"],
    ),
    "Chicago": ("chicagoNMMAPS.rda", "death", ["o3", "temp", "pm10"]),
}
PARTS = ["year", "month", "weekday"]
ANALYSES = ("strata", "strata and date", "7 df a year")
TRUTHS = ("nothing", "sparse", "one acts", "correlated noise")
# The noise's standard deviation in the log rate, and the effect of one of an exposure.
NOISE, EFFECT = 0.05, 0.015


@cache
def city(name: str) -> pd.DataFrame:
    """Its days, with a `season`: the trend, weekdays and two yearly harmonics of its log deaths."""
    file, deaths, exposures = CITIES[name]
    data = cx.read_table(SHARED / "studies" / file)
    years = np.arange(len(data)) / 365.25
    waves = [f(2 * np.pi * k * years) for k in (1, 2) for f in (np.sin, np.cos)]
    columns = np.column_stack([years, *waves, np.eye(7)[np.arange(len(data)) % 7]])
    season = columns @ np.linalg.lstsq(columns, np.log(data[deaths]))[0]
    return data[["date", *exposures]].assign(season=season)


def study(name: str, analysis: str, truth: str, repeat: int) -> cx.Study:
    rng = np.random.default_rng([zlib.crc32(f"{name} {truth}".encode()), repeat])
    data, exposures = city(name), CITIES[name][2]
    noise = rng.normal(0, NOISE, len(data))
    if truth == "correlated noise":
        noise = signal.lfilter([0.6], [1, -0.8], noise)
    eta = data["season"] + noise - (np.log(300) if truth == "sparse" else 0)
    if truth == "one acts":
        eta += EFFECT * data[exposures[0]] / data[exposures[0]].std()
    keywords: dict[str, Any] = {"family": cx.Count(strata=PARTS)}
    if analysis == "strata and date":
        keywords["smooth"] = "date"
    elif analysis == "7 df a year":
        smooth = {"date": round(7 * len(data) / 365.25)}
        keywords = {"family": "count", "covariates": "weekday", "smooth": smooth}
    return cx.Study(
        data.assign(y=rng.poisson(np.exp(eta))),
        outcome="y",
        exposures=exposures,
        derive={part: f"{part}(date)" for part in PARTS},
        **keywords,
    )


def score(case: tuple[str, str, str, int]) -> list[float]:
    """Whether an idle exposure, and the first, pass 0.9; whether it warns; and the dispersion."""
    warnings.simplefilter("ignore", cx.errors.CoexposureWarning)
    fit = cx.fit(study(*case), sampling=SHORT, seed=case[-1], progress=False)
    pips = fit.inclusion().set_index("exposure").loc[CITIES[case[0]][2], "pip"].to_numpy()
    idle = pips[1:] if case[2] == "one acts" else pips
    warned = any("correlated in time" in text for text in fit._posterior.cautions)
    dispersion = fit.variance_components()["estimate"].iloc[-1]
    return [idle.max() > 0.9, idle.max() > 0.5, pips[0] > 0.9, warned, dispersion]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.time_series", description=__doc__)
    add = parser.add_argument
    add("--cities", nargs="+", choices=CITIES, default=list(CITIES))
    add("--analyses", nargs="+", choices=ANALYSES, default=list(ANALYSES))
    add("--truths", nargs="+", choices=TRUTHS, default=list(TRUTHS))
    add("--repeats", type=int, default=10, help="studies of each kind (default: 10)")
    add("--workers", type=int, default=1, help="processes (default: 1)")
    options = parser.parse_args()
    markdown.heading("Daily counts", f"Of {options.repeats} studies, the number in which:")
    header = ["an idle exposure passes 0.9", "passes 0.5", "the first passes 0.9", "it warns"]
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as pool:

        def row(kind: tuple[str, str, str]) -> list[object]:
            found = np.array([*pool.map(score, [(*kind, k) for k in range(options.repeats)])])
            return [*kind, *map(int, found[:, :-1].sum(axis=0)), float(found[:, -1].mean())]

        kinds = product(options.cities, options.analyses, options.truths)
        markdown.table(["city", "analysis", "truth", *header, "mean dispersion"], map(row, kinds))


if __name__ == "__main__":
    main()
