"""What a referee asks for: the coverage of subgroups, quartiles and incidences; a paper's time."""

import argparse
import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

import coexposure as cx
from benchmarks import markdown, processes
from benchmarks.real_exposures import KINDS, SHARED, SIZES, Rows, generator, rows_of, truth

PLAIN = ("children", "phthalates", "pollutants", "urinary metals")
SURVEYS = ("phthalates", "blood metals", "urinary metals")
SAMPLING = cx.Sampling(threads=1)
HORIZON = 8.0
PAGE = Path(__file__).parents[1] / "docs" / "variants.md"

Shares = dict[str, float]


class Setting:
    """One study's real rows, a small effect of some kind on them, and what its survey adds.

    In a survey, each sampling unit shifts the outcome and also tilts the effect of the exposures.
    """

    def __init__(self, section: str, repeat: int, survey: bool) -> None:
        studies = SURVEYS if survey else PLAIN
        self.rows: Rows = rows_of(studies[repeat % len(studies)])
        self.rng, self.seed = generator(section, repeat, survey), repeat
        self.size = SIZES[self.rng.integers(2)]
        self.true = truth(self.rows, KINDS[1 + repeat % (len(KINDS) - 1)], self.size, self.rng)
        self.frame, count = self.rows.frame(), len(self.rows.x)
        self.keywords: dict[str, Any] = {"outcome": "y", "exposures": "x*", "covariates": "c*"}
        self.weights, self.of_units = np.ones(count), np.zeros(count)
        if survey:
            design = self.rows.design
            units = design.groupby(["stratum", "unit"]).ngroup().to_numpy()
            shifts, tilts = self.rng.normal(size=(2, count))[:, units]
            total = self.rows.x.sum(axis=1)
            self.of_units = 0.1 * shifts + 0.05 * tilts * total / total.std()
            self.frame, self.weights = self.frame.join(design), design["weight"].to_numpy()
            self.keywords["survey"] = cx.Survey("weight", "stratum", "unit")

    def study(self, columns: dict[str, Any], **keywords: Any) -> cx.Study:
        return cx.Study(self.frame.assign(**columns), **self.keywords, **keywords)

    def fit(self, study: cx.Study) -> cx.Fit:
        return cx.fit(study, sampling=SAMPLING, seed=self.seed, progress=False)

    def continuous(self, f: np.ndarray) -> np.ndarray:
        return f + 0.6 * self.rows.c[:, 0] + self.of_units + self.rng.normal(size=len(f))


def _quartiles(fit: cx.Fit) -> np.ndarray:
    """The lower quartiles, the medians and the upper quartiles (3, exposures) that a fit uses."""
    table = fit.overall_effects(quantiles=(0.25, 0.5, 0.75), values=True)
    return table.filter(like="value_").to_numpy()


def _moves(fit: cx.Fit) -> tuple[np.ndarray, np.ndarray]:
    """The highs and the lows of the headline effects: the mixture's, and then each exposure's."""
    low, middle, high = _quartiles(fit)
    moved = np.vstack([np.ones(len(low)), np.eye(len(low))]) == 1
    return np.where(moved, high, middle), np.where(moved, low, middle)


def _covers(table: pd.DataFrame, true: Any, prefix: str = "") -> np.ndarray:
    return ((table[f"{prefix}lower"] <= true) & (true <= table[f"{prefix}upper"])).to_numpy()


def subgroups(repeat: int, survey: bool, differ: bool, survival: bool) -> Shares:
    """Two subgroups, or three, of the first covariate, which is mostly age.

    If they `differ`, the effect is absent in the first, and in a third twice as large.
    """
    setting = Setting("subgroups", repeat, survey)
    count, age = 2 + repeat % 2, setting.rows.c[:, 0]
    group = np.searchsorted(np.quantile(age, np.arange(1, count) / count), age)
    unit = 2.0 if survival else 1.0  # This makes the effect about as easy to detect.
    f = unit * setting.true.f(setting.rows.x) * (group if differ else 1)
    columns, keywords = {"y": setting.continuous(f), "group": group}, {}
    if survival:
        times = setting.rng.exponential(20 * np.exp(-f - 0.3 * age - setting.of_units))
        ends = setting.rng.uniform(3, 12, len(f))
        columns |= {"y": 1 * (times < ends), "time": np.minimum(times, ends)}
        keywords["family"] = cx.Survival("time")
    study = setting.study(columns, **keywords)
    found = cx.compare(study, subgroups="group", sampling=SAMPLING, seed=repeat, progress=False)
    table = found.differences(scale="link" if survival else None)
    high, low = _moves(found.fits["Main analysis"])
    effects = unit * (setting.true.f(high) - setting.true.f(low)) * differ
    covered = _covers(table, np.outer(np.arange(1, count), effects).ravel())
    overall = table["exposure"].isna().to_numpy()
    acting = np.tile([False, *setting.true.acts], count - 1)
    return {
        "overall differences covered": covered[overall].mean(),
        "single ones": covered[~overall].mean(),
        "of exposures that act": covered[acting].mean(),
        "joint test of the overall under 0.05": table["p_value"][0] < 0.05,
    }


def quartiles(repeat: int, survey: bool) -> Shares:
    """The groups and the trends of the exposures that act, beside the ordinary regression's."""
    setting = Setting("quartiles", repeat, survey)
    x = setting.rows.x
    fit = setting.fit(setting.study({"y": setting.continuous(setting.true.f(x))}))
    table, medians, true = fit.quantile_effects(), _quartiles(fit)[1], []
    for j, (_, own) in enumerate(table.groupby("exposure", sort=False)):
        points = np.where(np.arange(len(medians)) == j, x, medians)
        groups = np.searchsorted(own["high"].to_numpy()[:-2], x[:, j])
        totals = np.bincount(groups, setting.weights)
        means = np.bincount(groups, setting.weights * setting.true.f(points)) / totals
        slope = np.polyfit(own["median"].to_numpy()[:-1], means, 1, w=np.sqrt(totals))[0]
        true += [*(means - means[0]), slope]
    acts = table["exposure"].map(
        dict(zip(table["exposure"].unique(), setting.true.acts, strict=True))
    )
    trend, later = table["group"] == "trend", ~table["group"].isin([1, "trend"])
    ours, theirs = _covers(table, true), _covers(table, true, "regression_")
    return {
        "groups covered": ours[acts & later].mean(),
        "trends": ours[acts & trend].mean(),
        "the regression's groups": theirs[acts & later].mean(),
        "null groups that exclude zero": 1 - ours[~acts & later].mean(),
        "null trends": 1 - ours[~acts & trend].mean(),
    }


def incidences(repeat: int, survey: bool) -> Shares:
    """Two Weibull causes of other shapes, each with its own small effect and slope in age."""
    setting = Setting("incidences", repeat, survey)
    rng, x, age = setting.rng, setting.rows.x, setting.rows.c[:, 0]
    effects = setting.true, truth(setting.rows, KINDS[repeat % len(KINDS)], setting.size, rng)
    shapes, scales, slopes = np.array([0.9, 1.8]), np.array([40.0, 12.0]), (0.3, 0.8)

    def hazards(points: np.ndarray) -> np.ndarray:
        return np.exp([2 * one.f(points) + b * age for one, b in zip(effects, slopes, strict=True)])

    def incidence(point: np.ndarray) -> float:
        times = HORIZON * np.linspace(0, 1, 201)[:, None] ** 2
        total = ((times / scales) ** shapes)[:, :, None] * hazards(point[None])
        steps = np.diff(total, axis=0)
        leaving = -np.diff(np.exp(-total.sum(axis=1)), axis=0)
        risks = (leaving * steps[:, 0] / steps.sum(axis=1)).sum(axis=0)
        return float(np.average(risks, weights=setting.weights))

    waits = rng.exponential(size=(2, len(x))) / hazards(x) / np.exp(setting.of_units)
    times = np.vstack([rng.uniform(5, 15, len(x)), (scales * waits.T ** (1 / shapes)).T])
    columns = {"y": times.argmin(axis=0), "time": times.min(axis=0)}
    fit = setting.fit(setting.study(columns, family=cx.Survival("time", 1, competing=2)))
    high, low = (np.array([*map(incidence, side)]) for side in _moves(fit))
    curves = fit.survival_curves(horizon=HORIZON).query("time == @HORIZON")
    overall = fit.overall_effects(quantiles=0.75, reference=0.25, horizon=HORIZON)
    single = _covers(fit.single_effects(others_at=0.5, horizon=HORIZON), (high - low)[1:])
    acts = effects[0].acts | effects[1].acts
    return {
        "incidences covered": _covers(curves, [low[0], high[0]]).mean(),
        "overall differences": _covers(overall, high[0] - low[0]).mean(),
        "single ones": single[acts].mean(),
        "null ones that exclude zero": 1 - single[~acts].mean(),
    }


def _quietly(job: Callable[[int], Shares], repeat: int) -> Shares:
    with warnings.catch_warnings(action="ignore"):
        return job(repeat)


def _cases(section: str) -> Iterator[tuple[str, Callable[[int], Shares]]]:
    for survey in (False, True):
        design = "survey" if survey else "plain"
        if section != "subgroups":
            job = {"quartiles": quartiles, "incidences": incidences}[section]
            yield design, partial(job, survey=survey)
            continue
        for survival in (False, True):
            for differ in (False, True):
                outcome = "survival" if survival else "continuous"
                name = f"{design}, {outcome}, {'differing' if differ else 'alike'}"
                yield name, partial(subgroups, survey=survey, differ=differ, survival=survival)


def _coverage(section: str, each: Any, repeats: range) -> None:
    markdown.heading(section.capitalize(), f"Shares of {len(repeats)} studies a row.")
    found = {
        name: pd.DataFrame(each(partial(_quietly, job), repeats)).mean()
        for name, job in _cases(section)
    }
    markdown.table(["", *next(iter(found.values())).index], ([n, *s] for n, s in found.items()))


def fits_alone(folder: str) -> float:
    """The seconds that the analysis file's fits take, with their studies made beforehand."""
    from coexposure.cli.analysis import open_analysis
    from coexposure.cli.variants import plan_of
    from coexposure.inference.variants import fit_variants

    warnings.simplefilter("ignore")
    analysis, table = open_analysis([Path(folder) / "paper.toml"], {})
    plan = plan_of(analysis, table, analysis.study(table)._sample)
    start = time.perf_counter()
    fit_variants(*plan, cx.Sampling(), analysis.settings["seed"], lambda *_: None, None, None)
    return time.perf_counter() - start


def _paper(runs: int) -> None:
    markdown.heading("The manual's paper", f"Medians of {runs} runs, by turns.")
    (text,) = re.findall(r"```toml\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    seconds = []
    with tempfile.TemporaryDirectory() as name:
        for file in (SHARED / "nhanes").iterdir():
            Path(name, file.name).symlink_to(file)
        Path(name, "paper.toml").write_text(text, encoding="utf-8")
        # As after an installation, Python compiles no module again. The demo has it do so once.
        environment = {**os.environ, "PYTHONPYCACHEPREFIX": name, "PYTHONDONTWRITEBYTECODE": ""}
        demo = [sys.executable, "-m", "coexposure", "demo", "--out", "demo"]
        subprocess.run(demo, cwd=name, env=environment, capture_output=True, check=True)
        for run in range(runs):
            alone = processes.call(
                "benchmarks.referee", "fits_alone", name, environment=environment
            )
            command = [sys.executable, "-m", "coexposure", "fit", "paper.toml", "--out", str(run)]
            start = time.perf_counter()
            subprocess.run(command, cwd=name, env=environment, capture_output=True, check=True)
            seconds.append((time.perf_counter() - start, alone))
    whole, alone = map(median, zip(*seconds, strict=True))
    markdown.table(
        ["the command, s", "its fits alone, s", "ratio"], [[whole, alone, whole / alone]]
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.referee", description=__doc__)
    add, sections = parser.add_argument, ["subgroups", "quartiles", "incidences", "paper"]
    add("--sections", nargs="+", choices=sections, default=sections)
    add("--count", type=int, default=84, help="studies in each row (default: 84)")
    add("--first", type=int, default=0, help="the number of the first study (default: 0)")
    add("--runs", type=int, default=3, help="of the paper (default: 3)")
    add("--workers", type=int, default=1, help="processes, each with one thread")
    options = parser.parse_args()
    markdown.machine()
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as pool:
        for section in (one for one in options.sections if one != "paper"):
            each = pool.map if options.workers > 1 else map
            _coverage(section, each, range(options.first, options.first + options.count))
    if "paper" in options.sections:
        _paper(options.runs)


if __name__ == "__main__":
    main()
