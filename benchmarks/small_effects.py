"""Coverage and calibration on real exposures, with effects near the limit of detection."""

import argparse
import multiprocessing
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

import coexposure as cx
from benchmarks import markdown, peers, small_studies
from benchmarks.real_exposures import KINDS, SIZES, Rows, Truth, generator, rows_of, truth
from coexposure.summaries.effects.quantiles import single_moves
from coexposure.summaries.exposure_distribution import distribution_of

# The priors were chosen on the first of these, on three other studies, and on other seeds.
STUDIES = ("pollutants", "phthalates", "blood metals", "children")
SHORT = cx.Sampling(chains=2, draws=400, warmup=200, max_draws=400, threads=1)
PEERS = {"bkmr": peers.Length(1200, 400, 200), "mgcv": peers.Length(0, 0, 2000)}
EDGES = (0.1, 0.3, 0.5, 0.7, 0.9)
# Every exposure's slope, which the design's regression sees in about four studies of five.
SURVEY_SLOPES = {"phthalates": 0.022, "blood metals": 0.04, "urinary metals": 0.028}
SURVEY_KINDS = ("one slope", "nothing", "curved")
CURVED_KINDS = ("curved sum", "hockey stick", "pair")
CURVES: dict[str, Callable[[Any], Any]] = {
    "straight": lambda x: x,
    "levelling off": np.tanh,
    "levelling off sharply": lambda x: np.tanh(2 * x),
    "a ceiling": lambda x: -np.logaddexp(0, -3 * x),
    "a threshold": lambda x: np.maximum(x, 0.3),
    "a U": np.square,
}
# The steps along bends were chosen on other studies.
CURVE_ROWS = {"urinary metals": 2000, "wells": 400, "challenge": 500}
CURVE_SIZES = (0.02, 0.06, 0.2)
# What draws the study, and whether the fit takes its noise to be equal.
NOISES = {
    "unequal": (small_studies.unequal_noise, False),
    "unequal, ignored": (small_studies.unequal_noise, True),
    "equal": (small_studies.continuous, False),
    "unequal, in pairs with gaps": (small_studies.paired_with_gaps, False),
    "equal, in pairs with gaps": (partial(small_studies.paired_with_gaps, power=0.0), False),
}
_Z = stats.norm.ppf(0.975)


class Job(NamedTuple):
    design: str
    study: str
    kind: str
    size: float
    repeat: int


class Answer(NamedTuple):
    """Intervals (2, moves) of the single effects and then the overall one; and probabilities."""

    intervals: np.ndarray | None
    sees: bool | None = None
    pips: np.ndarray | None = None


def score(job: Job, sampling: cx.Sampling, methods: tuple[str, ...] = ()) -> list[dict[str, Any]]:
    """A record for each method on one simulated study."""
    rng, rows = generator("small effects", *job), rows_of(job.study)
    true = truth(rows, job.kind, job.size, rng)
    drawn = small_studies.DESIGNS[job.design](rows, true.f(rows.x), rng)
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = cx.fit(drawn.study(), sampling=sampling, seed=job.repeat, progress=False)
        high, low = _moves(fit)
        answers = {"coexposure": _ours(fit, True), "not debiased": _ours(fit, False)}
    if job.design == "continuous":
        y = drawn.frame["y"].to_numpy()
        answers["least squares"] = _least_squares(rows, y, high - low)
        answers["quantile g-computation"] = _quantile_g(rows, y)
        answers |= {name: _peer(name, rows, y, high, low) for name in methods}
    effects = drawn.unit * (true.f(high) - true.f(low))
    return [
        {**job._asdict(), "method": method, **_record(answer, effects, true)}
        for method, answer in answers.items()
    ]


def _moves(fit: cx.Fit) -> tuple[np.ndarray, np.ndarray]:
    """Each exposure between its quartiles, the others at their medians; then all together."""
    sample = fit._posterior.sample
    single = single_moves(sample, 0.25, 0.75, [0.5])[1]
    high, low = distribution_of(sample).at([0.75, 0.25])
    return np.vstack([single.high, high]), np.vstack([single.low, low])


def _ours(fit: cx.Fit, debiased: bool) -> Answer:
    options = {
        "debiased": debiased,
        "scale": None if fit._posterior.sample.family.noise.has_sigma else "link",
    }
    tables = [
        fit.single_effects(others_at=0.5, **options),
        fit.overall_effects(quantiles=0.75, reference=0.25, **options),
    ]
    intervals = pd.concat(tables)[["lower", "upper"]].to_numpy().T
    return Answer(
        intervals, fit.mixture_inclusion()["pip"][0] > 0.9, fit.inclusion()["pip"].to_numpy()
    )


def _regression(rows: Rows, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """The exposures' slopes, their covariance, and its degrees of freedom."""
    x, y = rows.beyond_covariates(rows.x), rows.beyond_covariates(y)
    inverse, df = np.linalg.inv(x.T @ x), len(y) - 1 - x.shape[1] - rows.c.shape[1]
    slopes = inverse @ x.T @ y
    return slopes, inverse * np.sum((y - x @ slopes) ** 2) / df, df


def _least_squares(rows: Rows, y: np.ndarray, moves: np.ndarray) -> Answer:
    slopes, covariance, df = _regression(rows, y)
    half = _Z * np.sqrt(np.sum(moves @ covariance * moves, axis=1))
    ratio = slopes @ np.linalg.solve(covariance, slopes) / len(slopes)
    return Answer(moves @ slopes + [-half, half], stats.f.sf(ratio, len(slopes), df) < 0.05)


def _quantile_g(rows: Rows, y: np.ndarray) -> Answer:
    """Its effect is of another contrast, so only its test is scored."""
    quarters = (rows.x[:, None] > np.quantile(rows.x, [0.25, 0.5, 0.75], axis=0)).sum(axis=1)
    slopes, covariance, _ = _regression(replace(rows, x=1.0 * quarters), y)
    return Answer(None, abs(slopes.sum()) > _Z * np.sqrt(covariance.sum()))


def _peer(name: str, rows: Rows, y: np.ndarray, high: np.ndarray, low: np.ndarray) -> Answer:
    problem = peers.Problem(y, rows.x, rows.c)
    run = peers.run(name, problem, PEERS[name], seed=1, points=np.vstack([high, low]))
    effects = np.subtract(*np.split(run.f[0], 2, axis=1))
    return Answer(np.quantile(effects, [0.025, 0.975], axis=0), None, run.inclusion)


def _record(answer: Answer, effects: np.ndarray, true: Truth) -> dict[str, Any]:
    record = {"sees": answer.sees, "pips": answer.pips, "acts": true.acts}
    if answer.intervals is not None and true.acts.any():
        lower, upper = answer.intervals
        covered = (lower - 1e-9 <= effects) & (effects <= upper + 1e-9)
        record |= {
            "real": true.acts.sum(),
            "covered": covered[:-1][true.acts].sum(),
            "width": (upper - lower)[:-1][true.acts].sum(),
            "overall": float(covered[-1]),
        }
    return record


def _calibration(scores: pd.DataFrame, null_share: float | None = None) -> list[Any]:
    """The worst gap, and the Brier score over a constant's. Null studies may be reweighted."""
    if scores["pips"].isna().any():
        return [None, None]
    pips, acts = (np.concatenate(scores[name].tolist()) for name in ("pips", "acts"))
    null = np.repeat(scores["kind"] == "nothing", scores["acts"].map(len)).to_numpy()
    weights = np.ones(len(pips))
    if null_share is not None and null.any():
        weights[null] = null_share / (1 - null_share) * (~null).sum() / null.sum()
    bins = np.digitize(pips, EDGES)
    gaps = [np.average((pips - acts)[bins == k], weights=weights[bins == k]) for k in set(bins)]
    share = np.average(acts, weights=weights)
    brier = np.average((pips - acts) ** 2, weights=weights) / (share * (1 - share))
    return [float(max(gaps, key=abs)), float(brier)]


def _ratio(scores: pd.DataFrame, above: str, below: str) -> float | None:
    return float(scores[above].sum() / scores[below].sum()) if scores[below].sum() else None


def _summary(scores: pd.DataFrame, by: list[str], title: str) -> None:
    def row(key: tuple[Any, ...], part: pd.DataFrame) -> list[Any]:
        null, sees = part["kind"] == "nothing", part["sees"].astype(float)
        figures = [
            _ratio(part, "covered", "real"),
            part["overall"].mean(),
            _ratio(part, "width", "plain"),
        ]
        figures += [
            *_calibration(part),
            *_calibration(part, 0.5),
            sees[~null].mean(),
            sees[null].mean(),
        ]
        return [*key, len(part), *(None if pd.isna(value) else value for value in figures)]

    markdown.heading(title)
    header = ["studies", "single coverage", "overall coverage", "width over least squares"]
    header += [
        "worst gap",
        "Brier ratio",
        "gap, half null",
        "Brier, half null",
        "real seen",
        "null seen",
    ]
    markdown.table([*by, *header], (row(*one) for one in scores.groupby(by, sort=False)))


def _frame(records: Iterable[list[dict[str, Any]]]) -> pd.DataFrame:
    scores = pd.DataFrame([record for one in records for record in one])
    plain = scores[scores["method"] == "least squares"].set_index(list(Job._fields))["width"]
    return scores.join(plain.rename("plain"), on=list(Job._fields))


def _quiet_fit(drawn: small_studies.Drawn, seed: int, **options: Any) -> cx.Fit:
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return cx.fit(drawn.study(), sampling=SHORT, seed=seed, progress=False, **options)


def curve_study(job: Job) -> dict[str, Any]:
    """One exposure has a curve of this kind. Its points are even steps over its whole range."""
    rng, rows = generator("curves", *job), rows_of(job.study, CURVE_ROWS[job.study])
    j, shape = rng.integers(rows.x.shape[1]), CURVES[job.kind]
    scale = np.sqrt(job.size) / rows.beyond_covariates(shape(rows.x[:, j])).std()
    fit = _quiet_fit(small_studies.continuous(rows, scale * shape(rows.x[:, j]), rng), job.repeat)
    curve, single = fit.curve(f"x{j + 1}"), fit.single_effects(others_at=0.5).iloc[j]
    true = scale * (shape(curve["value"]) - shape(np.median(rows.x[:, j])))
    effect = scale * (shape(single["high"]) - shape(single["low"]))
    return {
        **job._asdict(),
        "points covered": true.between(curve["lower"], curve["upper"]).mean(),
        "curve's width": (curve["upper"] - curve["lower"]).mean(),
        "contrast covered": float(single["lower"] <= effect <= single["upper"]),
        "contrast's width": single["upper"] - single["lower"],
    }


def survey_study(repeat: int, study: str, kind: str) -> dict[str, float]:
    """A study with its own design, beside the design's linear regression."""
    slope = SURVEY_SLOPES[study] if kind == "one slope" else 0.0
    rng, rows = generator("survey", repeat, slope), rows_of(study)
    true = Truth(lambda x: slope * x.sum(axis=1), np.full(rows.x.shape[1], slope > 0))
    if kind == "curved":
        true = truth(rows, CURVED_KINDS[repeat % len(CURVED_KINDS)], SIZES[1], rng)
    drawn = small_studies.survey(rows, true.f(rows.x), rng)
    fit = _quiet_fit(drawn, repeat)
    lower, upper = _ours(fit, True).intervals  # type: ignore[misc]
    design, (high, low) = fit._posterior.sample.weighting, _moves(fit)
    effects = true.f(high) - true.f(low)
    covered = (lower <= effects) & (effects <= upper)
    columns = np.column_stack([rows.x, rows.c, np.ones(len(rows.x))])
    influence = np.linalg.solve((columns.T * design.weights) @ columns, columns.T * design.weights)
    y, move = drawn.frame["y"].to_numpy(), high[-1] - low[-1]
    by_row = move @ influence[: len(move)]
    variance = design.variances((by_row * (y - columns @ (influence @ y)))[:, None])[0]
    return {
        "single effects cover": covered[:-1][true.acts | ~true.acts.any()].mean(),
        "overall effect covers": covered[-1],
        "it excludes zero": lower[-1] > 0 or upper[-1] < 0,
        "the regression's does": abs(by_row @ y) > stats.t.ppf(0.975, design.df) * variance**0.5,
        "mixture above 0.9": fit.mixture_inclusion()["pip"][0] > 0.9,
        "an exposure above 0.5": fit.inclusion()["pip"].max() > 0.5,
        "an exposure above 0.9": fit.inclusion()["pip"].max() > 0.9,
    }


def noise_study(repeat: int, study: str, case: str) -> dict[str, float]:
    """No exposure moves the mean, on 400 rows."""
    rng, rows = generator("noise", repeat, study), rows_of(study, 400)
    draw, keep_equal = NOISES[case]
    drawn = draw(rows, np.zeros(len(rows.x)), rng)
    fit = _quiet_fit(drawn, repeat, model=cx.AdaptiveSplines(equal_noise=keep_equal))
    return {
        "weighted": fit._posterior.sample.noise is not None,
        "an exposure above 0.9": fit.inclusion()["pip"].max() > 0.9,
    }


def _jobs(design: str, studies: Iterable[str], repeats: int) -> Iterator[Job]:
    return (Job(design, *rest) for rest in product(studies, KINDS, SIZES, range(repeats)))


def _shares(title: str, each: Callable[..., Any], count: int, studies: dict[str, Any]) -> None:
    markdown.heading(title, f"Shares of {count} studies.")
    found = {name: pd.DataFrame(each(job, range(count))).mean() for name, job in studies.items()}
    markdown.table(["", *next(iter(found.values())).index], ([n, *s] for n, s in found.items()))


def _curves(scores: pd.DataFrame) -> None:
    figures = list(scores.columns.difference(Job._fields, sort=False))
    for by in ("kind", "size"):
        means = scores.groupby(by, sort=False)[figures].mean()
        markdown.heading(f"Curves, by {by}", f"Means of {len(scores) // len(means)} studies.")
        markdown.table([by, *figures], means.itertuples())


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.small_effects", description=__doc__)
    add = parser.add_argument
    sections = ["continuous", "designs", "curves", "survey", "noise", "peers"]
    add("--sections", nargs="+", choices=sections, default=sections)
    add("--studies", nargs="+", default=STUDIES)
    add("--designs", nargs="+", default=list(small_studies.DESIGNS)[1:])
    add("--repeats", type=int, default=3, help="of each study, kind and size (default: 3)")
    add("--surveys", nargs="+", choices=SURVEY_SLOPES, default=list(SURVEY_SLOPES))
    add("--count", type=int, help="studies in each row of survey and noise (default: 100 and 60)")
    add("--short", action="store_true", help="short chains for the continuous outcome too")
    add("--workers", type=int, default=1, help="processes, each with one thread")
    options = parser.parse_args()
    markdown.machine()
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as pool:
        each: Any = pool.map if options.workers > 1 else map
        if "continuous" in options.sections:
            job = partial(score, sampling=SHORT if options.short else cx.Sampling(threads=1))
            scores = _frame(each(job, _jobs("continuous", options.studies, options.repeats)))
            _summary(scores, ["method"], "A continuous outcome")
            ours = scores[scores["method"] == "coexposure"]
            _summary(ours, ["study"], "By study")
            markdown.heading("Single coverage, by shape and size")
            sums = (
                ours[ours["kind"] != "nothing"].groupby(["kind", "size"])[["covered", "real"]].sum()
            )
            cells = (sums["covered"] / sums["real"]).unstack()
            markdown.table(["kind", *cells], cells.itertuples())
        if "designs" in options.sections:
            jobs = [job for one in options.designs for job in _jobs(one, options.studies, 1)]
            scores = _frame(each(partial(score, sampling=SHORT), jobs))
            _summary(scores[scores["method"] == "coexposure"], ["design"], "Families and designs")
        if "curves" in options.sections:
            cases = product(CURVE_ROWS, CURVES, CURVE_SIZES, range(options.repeats))
            _curves(pd.DataFrame(each(curve_study, [Job("continuous", *one) for one in cases])))
        if "survey" in options.sections:
            studies = {
                f"{study}, {kind}": partial(survey_study, study=study, kind=kind)
                for study, kind in product(options.surveys, SURVEY_KINDS)
            }
            _shares("Surveys", each, options.count or 100, studies)
        if "noise" in options.sections:
            studies = {
                f"{study}, {case}": partial(noise_study, study=study, case=case)
                for study, case in product(("blood metals", "children"), NOISES)
            }
            _shares("Noise", each, options.count or 60, studies)
        if "peers" in options.sections:
            found = tuple(name for name in PEERS if peers.version(name))
            jobs = [job for job in _jobs("continuous", ["children"], 1) if job.size > SIZES[0]]
            scores = _frame(each(partial(score, sampling=SHORT, methods=found), jobs))
            _summary(scores, ["method"], "Beside bkmr and mgcv, on the smallest study")


if __name__ == "__main__":
    main()
