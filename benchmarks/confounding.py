"""False findings where only the covariates act: along curves, in pairs or by season.

The covariates' part of an outcome is taken from a real one by a kernel smoother, which no spline
holds exactly. The rules were chosen on the seeds from 1,000, and on `TUNING`.
"""

import argparse
import multiprocessing
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

import coexposure as cx
from benchmarks import markdown, small_studies
from benchmarks.fitting import warm_up
from benchmarks.real_exposures import (
    BLOOD,
    DESIGN,
    PHTHALATES,
    SHARED,
    URINARY,
    Rows,
    generator,
    rows_of,
    truth,
)
from benchmarks.small_effects import SHORT
from coexposure.inference.adjustment.selection import choose_adjustment

LINEAR = cx.AdaptiveSplines(linear_covariates=True, independent_rows=True)
_SHAPES = ("one", "three", "one sign", "mixed signs")


class Cohort(NamedTuple):
    """Rows whose first two covariates are age and sex, and a real outcome."""

    rows: Rows
    outcome: np.ndarray


def _standard(values: Any) -> np.ndarray:
    values = np.asarray(values, dtype=float)
    return (values - values.mean(axis=0)) / values.std(axis=0)


def _nhanes(frame: pd.DataFrame, exposures: list[str], outcome: str, weight: str) -> Cohort:
    logged = ["URXUCR"] if "URXUCR" in frame else []
    frame = frame[(frame["RIDAGEYR"] >= 20) & (frame[weight] > 0)]
    frame = frame.dropna(subset=[*exposures, outcome, *logged]).reset_index(drop=True)
    categories = pd.get_dummies(frame[["RIAGENDR", "RIDRETH1"]].astype(str), drop_first=True)
    c = pd.concat([frame["RIDAGEYR"], categories, np.log(frame[logged])], axis=1)
    design = frame[[weight, *DESIGN]].set_axis(["weight", "stratum", "unit"], axis=1)
    rows = Rows(_standard(np.log(frame[exposures])), _standard(c), design)
    return Cohort(rows, frame[outcome].to_numpy())


def _urinary(cycles: str) -> Cohort:
    def cycle(letter: str) -> pd.DataFrame:
        names = "DEMO", "BMX", "UM" if letter == "H" else "UHM"
        files = [SHARED / "nhanes" / f"{name}_{letter}_data.rds" for name in names]
        return cx.read_table(files, join="SEQN")

    frame = pd.concat(map(cycle, cycles), ignore_index=True)
    return _nhanes(frame, URINARY, "BMXBMI", "WTSA2YR")


def _uric_acid(files: list[str], exposures: list[str], weight: str) -> Cohort:
    paths = [SHARED / file for file in ("data/DEMO_J.xpt", "data/BIOPRO_J.xpt", *files)]
    return _nhanes(cx.read_table(paths, join="SEQN"), exposures, "LBXSUA", weight)


def _pollutants() -> Cohort:
    frame = cx.read_table(SHARED / "data" / "studypop.csv")
    exposures = frame.filter(regex="^LBX.*LA$").columns
    numeric = ["age_cent", "male", "ln_lbxcot", "LBXWBCSI", "LBXLYPCT", "LBXMOPCT", "LBXEOPCT"]
    categories = ["bmi_cat3", "edu_cat", "race_cat"]
    frame = frame.dropna(subset=[*exposures, *numeric, *categories, "TELOMEAN"])
    c = frame[numeric].join(pd.get_dummies(frame[categories].astype(str), drop_first=True))
    rows = Rows(_standard(np.log(frame[exposures])), _standard(c))
    return Cohort(rows, np.log(frame["TELOMEAN"].to_numpy()))


COHORTS: dict[str, Callable[[], Cohort]] = {
    "urinary metals, BMI": partial(_urinary, "DEFGH"),
    "blood metals, uric acid": partial(_uric_acid, ["data/PBCD_J.xpt"], BLOOD, "WTMEC2YR"),
    "phthalates, uric acid": partial(
        _uric_acid, ["nhanes/PHTHTE_J.XPT", "nhanes/ALB_CR_J.XPT"], PHTHALATES, "WTSB2YR"
    ),
    "pollutants, telomeres": _pollutants,
    "two cycles of urinary metals, BMI": partial(_urinary, "DE"),
}
*REPORTED, TUNING = COHORTS


@cache
def cohort(name: str) -> Cohort:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return COHORTS[name]()


def _smoothed(along: np.ndarray, values: np.ndarray, width: float) -> np.ndarray:
    """By Nadaraya and Watson's normal kernel."""
    grid, places = np.unique(along, return_inverse=True)
    kernel = np.exp(-0.5 * (np.subtract.outer(grid, grid) / width) ** 2)
    return (kernel @ np.bincount(places, values) / (kernel @ np.bincount(places)))[places]


@cache
def covariates_part(name: str, kind: str) -> np.ndarray:
    """In units of the noise. The made-up ones explain 4% as much as it, beyond any line."""
    rows, y = cohort(name)
    age, sex = rows.c[:, :2].T
    if kind == "real curves":
        left = rows.beyond_covariates(y)
        curves = np.empty(len(y))
        for own in (sex > 0, sex < 0):
            curves[own] = _smoothed(age[own], left[own], 0.2)
        return (y - y.mean() - left + curves) / np.std(left - curves)
    shape = {"product": age * sex, "bend": np.abs(age - 0.3)}[kind]
    return 0.3 * age + 0.2 * shape / rows.beyond_covariates(shape).std()


def _fit(study: cx.Study, model: cx.AdaptiveSplines, seed: int) -> cx.Fit:
    return cx.fit(study, model=model, sampling=SHORT, seed=seed, progress=False)


def _false_findings(study: cx.Study, seed: int, also_linear: bool) -> dict[str, float]:
    fit = _fit(study, cx.AdaptiveSplines(), seed)
    table = fit.inclusion()
    found = {
        "an exposure above 0.9": table["pip"].max() > 0.9,
        "an exposure named": table["evidence"].isin(["strong", "moderate"]).any(),
        "mixture above 0.9": fit.mixture_inclusion()["pip"][0] > 0.9,
        "columns added": fit.adjustment()["columns"].sum(),
    }
    if also_linear:
        linear = _fit(study, LINEAR, seed)
        misled = linear.inclusion()["pip"].max() > 0.9
        warned = any("only as given" in text for text in linear._posterior.cautions)
        found |= {"linear: above 0.9": misled, "linear: and no warning": misled and not warned}
    return found


def null_study(
    repeat: int, name: str, kind: str, strength: float, design: str, also_linear: bool
) -> dict[str, float]:
    """Only the covariates act."""
    rng = generator("confounding", repeat, name, kind, strength, design)
    draw = getattr(small_studies, design)
    drawn = draw(cohort(name).rows, strength * covariates_part(name, kind), rng)
    return _false_findings(drawn.study(), repeat, also_linear)


@cache
def series(city: str) -> pd.DataFrame:
    """Each day's real exposures, and the mean that a month's smoothing gives its real deaths."""
    file, deaths, exposures = {
        "London": ("londondataset2002_2006.dta", "numdeaths", ["ozone", "temperature"]),
        "Chicago": ("chicagoNMMAPS.rda", "death", ["o3", "temp", "dptp"]),
    }[city]
    frame = cx.read_table(SHARED / "studies" / file)
    day = np.arange(len(frame), dtype=float)
    mean = _smoothed(day, frame[deaths].to_numpy(dtype=float), 15)
    return frame[exposures].add_prefix("x").assign(day=day, mean=mean).dropna()


def season_study(repeat: int, city: str, also_linear: bool) -> dict[str, float]:
    """Overdispersed daily counts that follow only the season and the trend."""
    rng, frame = generator("season", repeat, city), series(city)
    y = rng.poisson(frame["mean"] * rng.gamma(500, 1 / 500, len(frame)))
    roles = {"outcome": "y", "exposures": "x*", "covariates": "day", "smooth": "day"}
    study = cx.Study(frame.assign(y=y), family="count", **roles)
    return _false_findings(study, repeat, also_linear)


def _intervals(fit: cx.Fit) -> pd.DataFrame:
    return fit.single_effects(others_at=0.5)


def width_study(repeat: int, count: int) -> dict[str, float]:
    """The covariates are linear, so any term that is added only costs."""
    names = ["pollutants", "phthalates", "blood metals", "urinary metals"][count > 1000 :]
    rng, rows = generator("widths", repeat, count), rows_of(names[repeat % len(names)], 10_000)
    kept = rng.permutation(len(rows.x))[:count]
    rows = Rows(_standard(rows.x[kept]), _standard(rows.c[kept]))
    f = truth(rows, _SHAPES[rng.integers(len(_SHAPES))], 0.03, rng).f(rows.x)
    study = small_studies.continuous(rows, f, rng).study()
    fit = _fit(study, cx.AdaptiveSplines(), repeat)
    columns, ratio = fit.adjustment()["columns"].sum(), 1.0
    if columns:  # Otherwise the two fits are the same.
        ours, linear = _intervals(fit), _intervals(_fit(study, LINEAR, repeat))
        ratio = (ours["upper"] - ours["lower"]).sum() / (linear["upper"] - linear["lower"]).sum()
    return {"columns added": columns, "width over linear adjustment": ratio}


def many_covariates(
    rng: np.random.Generator, count: int, confounding: str, name: str = "blood metals"
) -> tuple[Rows, np.ndarray]:
    """200 rows with `count` covariates, each correlated 0.3 with the next, and their part of y.

    The exposures are real, plus a part that follows the covariates: "few" of them, or "all" a
    little. Those also raise the outcome, and every other one moves it slightly.
    """
    x = _standard(rng.permutation(rows_of(name).x)[:200])
    c = rng.normal(size=(200, count))
    for k in range(1, count):
        c[:, k] = 0.3 * c[:, k - 1] + np.sqrt(1 - 0.3**2) * c[:, k]
    chosen = rng.permutation(count)[: 5 if confounding == "few" else count]
    weights = rng.uniform(0.5, 1.5, len(chosen)) * rng.choice([-1, 1], len(chosen))
    loadings = weights[:, None] * rng.uniform(0, 2, (len(chosen), x.shape[1]))
    x = _standard(x + 0.7 * _standard(c[:, chosen] @ loadings))
    part = 0.8 * _standard(c[:, chosen] @ weights) + 0.3 * _standard(c @ rng.normal(size=count))
    return Rows(x, _standard(c)), part


def many_study(repeat: int, count: int, confounding: str) -> dict[str, float]:
    """Beside least squares, where that can be fitted."""
    rng = generator("many covariates", repeat, count, confounding)
    rows, part = many_covariates(rng, count, confounding)
    slopes = np.where(np.arange(rows.x.shape[1]) < 2, 0.2, 0.0) * (repeat % 2)
    y = rows.x @ slopes + part + rng.normal(size=200)
    study = cx.Study(rows.frame().assign(y=y), outcome="y", exposures="x*", covariates="c*")
    fit = _fit(study, cx.AdaptiveSplines(), repeat)
    table = _intervals(fit)
    moves = (table["high"] - table["low"]).to_numpy()
    ratio = np.nan
    if (df := 199 - count - len(slopes)) > 0:
        x, left = rows.beyond_covariates(rows.x), rows.beyond_covariates(y)
        variances = np.diag(np.linalg.inv(x.T @ x)) * np.linalg.lstsq(x, left)[1][0] / df
        plain = 2 * stats.t.ppf(0.975, df) * np.sqrt(variances) @ moves
        ratio = (table["upper"] - table["lower"]).sum() / plain
    return {
        "covers": np.mean((table["lower"] <= slopes * moves) & (slopes * moves <= table["upper"])),
        "width over least squares": ratio,
        "an idle exposure above 0.9": fit.inclusion()["pip"][slopes == 0].max() > 0.9,
    }


def time_share(name: str, count: int) -> list[Any]:
    """Of a default fit. Beyond its own size, a cohort is drawn again with a little noise."""
    rng, (rows, _) = generator("time", name, count), cohort(name)
    part, kept = covariates_part(name, "real curves"), np.arange(count := count or len(rows.x))
    if count != len(rows.x):
        kept = rng.integers(len(rows.x), size=count)
        x = rows.x[kept] + rng.normal(0, 0.1, (count, rows.x.shape[1]))
        rows = replace(rows, x=x, c=rows.c[kept], design=None)
    f = truth(rows, "three", 0.03, rng).f(rows.x)
    study = small_studies.continuous(rows, f + part[kept], rng).study()
    seconds = []
    for seed in range(3 if count < 500_000 else 1):
        start = time.perf_counter()
        with threadpool_limits(1):
            choose_adjustment(study._sample)
        middle = time.perf_counter()
        cx.fit(study, seed=seed, progress=False)
        seconds.append((middle - start, time.perf_counter() - middle))
    choosing, fitting = map(float, np.median(seconds, axis=0))
    return [name, count, choosing, fitting, choosing / fitting]


def _quietly(job: Callable[[int], dict[str, float]], repeat: int) -> dict[str, float]:
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return job(repeat)


def _sections(cohorts: list[str], also_linear: bool) -> dict[str, dict[str, Callable[..., Any]]]:
    null, first = partial(null_study, also_linear=also_linear), cohorts[0]
    return {
        "curves": {
            f"{name}; {kind} × {strength}": partial(
                null, name=name, kind=kind, strength=strength, design="continuous"
            )
            for name in cohorts
            for kind in ("real curves", "product", "bend")
            for strength in (1, 2)
        },
        "designs": {
            design: partial(null, name=first, kind="real curves", strength=1, design=design)
            for design in ("continuous", "binary", "survival", "survey", "clustered")
        },
        "seasons": {
            city: partial(season_study, city=city, also_linear=also_linear)
            for city in ("London", "Chicago")
        },
        "widths": {f"{n:,} rows": partial(width_study, count=n) for n in (200, 500, 2000)},
        "many": {
            f"{count} covariates, {which} confound": partial(
                many_study, count=count, confounding=which
            )
            for count in (150, 300)
            for which in ("few", "all")
        },
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.confounding", description=__doc__)
    add, sections = parser.add_argument, [*_sections(REPORTED, False), "time"]
    add("--sections", nargs="+", choices=sections, default=sections)
    add("--cohorts", nargs="+", choices=list(COHORTS), default=REPORTED)
    add("--rows", nargs="+", help="only the rows of these names")
    add("--repeats", type=int, default=20, help="studies in each row (default: 20)")
    add("--first", type=int, default=0, help="the first seed (default: 0)")
    add(
        "--linear-covariates",
        action="store_true",
        help="also fit with no added terms or intercepts",
    )
    add("--workers", type=int, default=1, help="processes, each with one thread")
    options = parser.parse_args()
    markdown.machine()
    repeats = range(options.first, options.first + options.repeats)
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as pool:
        each: Any = pool.map if options.workers > 1 else map
        for title, jobs in _sections(options.cohorts, options.linear_covariates).items():
            if title in options.sections:
                markdown.heading(title.capitalize(), f"Means of {len(repeats)} studies.")
                found = {
                    name: pd.DataFrame(each(partial(_quietly, job), repeats)).mean()
                    for name, job in jobs.items()
                    if name in (options.rows or jobs)
                }
                table = pd.DataFrame(found).T
                table.loc["all"] = table.mean()
                markdown.table(["", *table], table.itertuples())
    if "time" in options.sections:
        warm_up()
        markdown.heading("The time to choose the terms")
        cases = [*((name, 0) for name in REPORTED), *((REPORTED[0], n) for n in (10**5, 10**6))]
        header = ["cohort", "rows", "choosing, s", "whole fit, s", "share"]
        markdown.table(header, (time_share(*case) for case in cases))


if __name__ == "__main__":
    main()
