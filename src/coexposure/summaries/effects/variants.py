"""The headline effects of each variant and subgroup, and the differences between subgroups."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from coexposure.errors import InputError
from coexposure.estimands import EffectDraws, Estimator, Options
from coexposure.estimands.effect_draws import NUMBERS, of_several_fits
from coexposure.estimands.horizon import baselines_of
from coexposure.estimands.scales import RISK_SCALES
from coexposure.execution.threads import start_threads
from coexposure.inference.variants import FittedVariants
from coexposure.posterior.posterior import Posterior
from coexposure.regressions.pooling import wald_test
from coexposure.runtime.blas import one_blas_thread
from coexposure.runtime.memo import memoised
from coexposure.study.sample import Sample
from coexposure.study.subset import by_person
from coexposure.study.values import row_events
from coexposure.study.variants.samples import Variant, refusing
from coexposure.summaries.effects.quantiles import headline_moves
from coexposure.summaries.effects.table import flags
from coexposure.summaries.exposure_distribution import distribution_of
from coexposure.tables.variable import Variable

# So many degrees of freedom make an F test the chi-squared one.
_ENDLESS_DF = 1e9
# Two risks are over one period if under this share of the hazard comes before both have begun.
_LATER_START = 0.05


class _MainPercentiles:
    """The main analysis's concentrations, on the scale of a variant's model.

    The variant keeps its `own` for an exposure in other units, or whose values it cannot take.
    """

    def __init__(self, main: Sample, sample: Sample, rescaled: Sequence[str]) -> None:
        self._theirs, self._ours = distribution_of(main), distribution_of(sample)
        places = {one.name: j for j, one in enumerate(main.exposures)}
        self._shared = {
            k: (places[one.name], main.exposures[places[one.name]], one)
            for k, one in enumerate(sample.exposures)
            if one.name not in rescaled
        }
        ends = self._theirs.at([0.25, 0.5, 0.75])
        for k, (j, *variables) in list(self._shared.items()):
            if np.isnan(_converted(ends[:, j], *variables)).any():
                del self._shared[k]
        self.own = [one.name for k, one in enumerate(sample.exposures) if k not in self._shared]

    def at(self, levels: Iterable[float]) -> np.ndarray:
        wanted = list(levels)
        return self._merged(self._ours.at(wanted), self._theirs.at(wanted))

    def between(self, low: float, high: float) -> np.ndarray:
        return self._merged(self._ours.between(low, high), self._theirs.between(low, high))

    def _merged(self, ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
        for k, (j, *variables) in self._shared.items():
            ours[:, k] = _converted(theirs[:, j], *variables)
        return ours


def _converted(values: np.ndarray, old: Variable, new: Variable) -> np.ndarray:
    """One model's values as another's, by the user's units or the levels' names; else NaN."""
    if old.levels:
        codes = {level: code for code, level in enumerate(new.levels)}
        return np.array([codes.get(level, np.nan) for level in old.shown(values)], dtype=float)
    if (old.log, old.shift, old.unit) == (new.log, new.shift, new.unit):
        return values
    with suppress(InputError):
        return new.to_model(old.to_user(values))
    return np.full(len(values), np.nan)


def options_for(variant: Variant, sample: Sample, main: Sample, options: Options) -> Options:
    """The options as far as a variant can have them. A subgroup must have them all."""
    options.response(main).scale  # noqa: B018  (It refuses what the main analysis cannot have.)
    if variant.by is not None:
        with refusing(f"subgroup “{variant.name}”"):
            of_risks = options.response(sample).scale.name in RISK_SCALES
            if of_risks and (start := _later_start(variant, sample, main, options.horizon)):
                raise InputError(
                    f"Its follow-up starts at {start:.3g}, so its risk by {options.horizon:g} is "
                    "over a shorter period than the whole study's. Leave the horizon (--horizon) "
                    "out, to compare hazard ratios."
                )
        return options
    if variant.own_clock or _later_start(variant, sample, main, options.horizon):
        options = replace(options, horizon=None)
    for own in (options, replace(options, scale=None), replace(options, horizon=None)):
        with suppress(InputError):
            if own.response(sample).scale:
                return own
    return replace(options, scale=None, horizon=None)


def _later_start(variant: Variant, sample: Sample, main: Sample, horizon: float | None) -> float:
    """The time from which a risk runs, if it misses part of the main analysis's. Otherwise zero."""
    if horizon is None:
        return 0.0
    start, whole = max(baselines_of(sample).starts.min(), variant.lasted), baselines_of(main)
    return start if whole.crude_hazard(start) > _LATER_START * whole.crude_hazard(horizon) else 0.0


class _Headline(NamedTuple):
    """One analysis's moves, with what is said of each, and the draws of their effects."""

    moves: pd.DataFrame
    draws: EffectDraws


@memoised
@one_blas_thread()
def _headline(fitted: FittedVariants, name: str, options: Options) -> _Headline:
    (variant,) = (one for one in fitted.variants if one.name == name)
    posterior, main = fitted.posteriors[name], fitted.main.sample
    sample = posterior.sample
    percentiles = _MainPercentiles(main, sample, variant.rescaled)
    moves, contrast = headline_moves(sample, distribution=percentiles)
    together = moves["exposure"].isna()
    pips = dict(zip(sample.inputs.names, posterior.draws.main_effects().mean(axis=0), strict=False))
    moves = moves.assign(
        pip=moves["exposure"].map(pips).mask(together, _acting(posterior)),
        **flags(sample, contrast.high, contrast.low),
        own_quartiles=moves["exposure"].isin(percentiles.own) | (together & bool(percentiles.own)),
    )
    return _Headline(moves, contrast.draws(Estimator(posterior, options)))


def _acting(posterior: Posterior) -> float:
    """The probability that any exposure acts, which is assumed if one is forced in."""
    forced = posterior.forced
    return np.nan if forced.any() else float(posterior.draws.acting(forced).mean())


def variant_effects(fitted: FittedVariants, options: Options) -> pd.DataFrame:
    """Each analysis's effects at the main one's concentrations. One that failed has one row."""
    asked = {
        one.name: options_for(one, posterior.sample, fitted.main.sample, options)
        for one in fitted.variants
        if (posterior := fitted.posteriors.get(one.name))
    }
    found = dict(zip(asked, effects_of(fitted, tuple(asked.items())), strict=True))
    for one in fitted.variants:
        if one.name not in found:
            failed = {"variant": one.name, "by": one.by, "error": fitted.errors[one.name]}
            found[one.name] = pd.DataFrame([failed]).dropna(axis=1)
    table = pd.concat([found[one.name] for one in fitted.variants], ignore_index=True)
    return table.astype({"rows": "Int64", "events": "Int64"})


@memoised
def effects_of(
    fitted: FittedVariants, asked: tuple[tuple[str, Options], ...]
) -> list[pd.DataFrame]:
    """Each named analysis's rows of `variant_effects`, under options that it allows."""
    with start_threads(fitted.main.sampling.threads) as threads:
        return list(threads.map(lambda one: _effects(fitted, *one), asked))


def _effects(fitted: FittedVariants, name: str, options: Options) -> pd.DataFrame:
    (variant,) = (one for one in fitted.variants if one.name == name)
    posterior, (moves, draws) = fitted.posteriors[name], _headline(fitted, name, options)
    sample, events = posterior.sample, row_events(posterior.sample)
    sizes = {
        "rows": by_person(sample).size,
        "events": np.nan if events is None else round(events.sum()),
    }
    parts = (
        moves[["exposure", "low", "high"]].assign(**sizes),
        draws.estimate(options.level),
        moves.iloc[:, 3:],
    )
    table = pd.concat(parts, axis=1)
    table.insert(0, "variant", variant.name)
    outcome = outcome_of(fitted, variant)
    return table.assign(by=variant.by, outcome=outcome, converged=posterior.converged, error=None)


def described_by(fitted: FittedVariants, variant: Variant) -> Sample:
    """The sample whose words suit an analysis. A subgroup may lack some of the outcome's values."""
    return (fitted.main if variant.by else fitted.posteriors[variant.name]).sample


def outcome_of(fitted: FittedVariants, variant: Variant) -> str:
    """The outcome's label, which two analyses share only if their effects can be compared."""
    sample = described_by(fitted, variant)
    label = sample.family.words.label(sample.outcome)
    return f"{label}, as in “{variant.name}”" if variant.redefines else label


@memoised
def competing_variants(fitted: FittedVariants) -> FittedVariants | None:
    """The main analysis, and the fits of the competing events in any variants that have them."""
    main, others = fitted.variants[0], {}
    for one in fitted.variants[1:]:
        own = fitted.posteriors.get(one.name)
        if own and own.competing and one.by is None and own is not fitted.main:
            others[one.name] = own.competing
    if not others:
        return None
    variants = [main, *(one for one in fitted.variants if one.name in others)]
    return FittedVariants(variants, {main.name: fitted.main, **others}, {})


def subgroup_columns(fitted: FittedVariants) -> dict[str, list[Variant]]:
    """The subgroups that were fitted, by the label of their column."""
    found: dict[str, list[Variant]] = {}
    for one in fitted.variants:
        if one.by is not None and one.name in fitted.posteriors:
            found.setdefault(one.by, []).append(one)
    return found


@memoised
@one_blas_thread()
def subgroup_differences(fitted: FittedVariants, options: Options) -> pd.DataFrame:
    """Each subgroup's effects against the first's, and a joint test that all are the same."""
    tables = [
        table
        for members in subgroup_columns(fitted).values()
        if len(members) > 1
        for table in _differences(fitted, members, options)
    ]
    columns = ["by", "variant", "versus", "exposure", "low", "high", *NUMBERS, "scale", "p_value"]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=columns)


def _differences(
    fitted: FittedVariants, members: Sequence[Variant], options: Options
) -> Iterator[pd.DataFrame]:
    main, own = fitted.main.sample, []
    for one in members:
        options_for(one, fitted.posteriors[one.name].sample, main, options)
        own.append(_headline(fitted, one.name, options))
    places = _shared_moves([one.moves for one in own])
    moves = [
        one.moves.iloc[rows].reset_index(drop=True) for one, rows in zip(own, places, strict=True)
    ]
    if not len(moves[0]):
        return
    draws = of_several_fits([one.draws[rows] for one, rows in zip(own, places, strict=True)])
    p_values = _joint_tests(draws)
    for k, one in enumerate(members[1:], 1):
        names = pd.DataFrame(
            {"by": one.by, "variant": one.name, "versus": members[0].name}, moves[0].index
        )
        table = (draws[k] - draws[0]).estimate(options.level).assign(p_value=p_values)
        flagged = pd.concat([moves[0], moves[k]]).filter(["extrapolated", "below_limit"])
        flagged = flagged.eq(True).groupby(level=0).any()
        yield pd.concat([names, moves[0][["exposure", "low", "high"]], table, flagged], axis=1)


def _shared_moves(tables: Sequence[pd.DataFrame]) -> list[list[int]]:
    """The places, in each table, of the moves that all make between the same values."""
    keys = [
        {
            (str(row.exposure), str(row.low), str(row.high)): k
            for k, row in enumerate(table.itertuples())
            if not row.own_quartiles
        }
        for table in tables
    ]
    shared = [key for key in keys[0] if all(key in others for others in keys)]
    return [[own[key] for key in shared] for own in keys]


def _joint_tests(draws: Sequence[EffectDraws]) -> list[float]:
    """For each effect, Wald's p value for no difference between any of the subgroups.

    The variances of the pairs' differences give their covariances, also under a survey's design.
    """
    count, effects = len(draws), draws[0].values.shape[1]
    apart, df = np.zeros((effects, count, count)), _ENDLESS_DF
    for a, b in combinations(range(count), 2):
        difference = draws[b] - draws[a]
        apart[:, a, b] = apart[:, b, a] = difference.variances()
        df = difference.sandwich.survey.df if difference.sandwich else df
    means = np.array([(one - draws[0]).values.mean(axis=0) for one in draws[1:]]).T
    covariances = (apart[:, :1, 1:] + apart[:, 1:, :1] - apart[:, 1:, 1:]) / 2
    return [
        wald_test(mean[None], [covariance], df, df - count + 2)
        for mean, covariance in zip(means, covariances, strict=True)
    ]
