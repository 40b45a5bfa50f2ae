"""R-hat and effective sample sizes (Vehtari et al. 2021) of what a fit reports."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from arviz_stats.base.array import BaseArray
from scipy import fft
from scipy.special import ndtri

from coexposure.posterior.draws import Draws
from coexposure.study.sample import Sample

SPREAD_ROWS = 32
# An interaction is listed once this share of the draws hold it.
_LISTED = 0.05


class _Statistics(BaseArray):
    """ArviZ's own autocovariance silences all warnings while it runs. Called on two threads at
    once, that can last for good, and swallow the warning that a run has not converged."""

    def autocov(self, ary: np.ndarray, axis: int = -1) -> np.ndarray:
        count = ary.shape[axis]
        length = fft.next_fast_len(2 * count, real=True)
        spectrum = fft.rfft(ary - ary.mean(axis, keepdims=True), length, axis)
        power = spectrum.real**2 + spectrum.imag**2
        return fft.irfft(power, length, axis).take(np.arange(count), axis) / count


class Quantities(NamedTuple):
    """Some of the quantities that are watched."""

    names: list[str]
    values: np.ndarray  # (quantities, chains, draws of a chain); boolean for indicators


def spread_rows(sample: Sample) -> np.ndarray:
    """Up to 32 rows, evenly spaced in rank along the exposures' total, both ends included."""
    total = np.zeros(len(sample.x))
    for column in sample.x.T:
        total += (column - column.mean()) / column.std()
    ranks = np.linspace(0, len(total) - 1, min(SPREAD_ROWS, len(total))).round().astype(int)
    return np.sort(np.argsort(total.round(9), kind="stable")[ranks])


def scale_parameters(draws: Draws) -> dict[str, np.ndarray]:
    """Draws of the named parameters, after those of the intercept where there is no σ."""
    return ({} if "sigma" in draws.parameters else {"intercept": draws.intercept}) | dict(
        draws.parameters
    )


def watched(sample: Sample, draws: Draws, all_rows: bool = False) -> Iterator[Quantities]:
    """f at the spread rows or at all, the covariate effects, σ, and the inclusion indicators."""

    def group(names: list[str], values: np.ndarray) -> Quantities:
        return Quantities(names, np.ascontiguousarray(np.moveaxis(draws.by_chain(values), 2, 0)))

    rows = slice(None) if all_rows else spread_rows(sample)
    for block, f in draws.mixture.blocks(sample.points[rows]):
        yield group([f"f[{row}]" for row in sample.rows[rows][block]], f)
    others = {
        f"covariate[{column.title}]": effect
        for column, effect in zip(sample.covariate_columns, draws.covariate_effects.T, strict=True)
    } | scale_parameters(draws)
    yield group(list(others), np.column_stack(list(others.values())))
    shares = draws.included.sum(axis=0) / len(draws)
    listed = np.flatnonzero(((draws.terms >= 0).sum(axis=1) > 1) & (shares >= _LISTED))
    terms = [*np.arange(len(sample.exposures))[:, None], *draws.terms[listed]]
    variables = [*sample.exposures, *(modifier.variable for modifier in sample.modifiers)]
    labels = (", ".join(variables[j].name for j in term if j >= 0) for term in terms)
    held = np.column_stack([draws.main_effects(), draws.included[:, listed].toarray()])
    yield group([f"inclusion[{label}]" for label in labels], held)
    whole = {"mixture": draws.main_effects().any(axis=1), "background": draws.background}
    yield group(list(whole), np.column_stack(list(whole.values())))


def diagnostics(sample: Sample, draws: Draws, all_rows: bool = False) -> pd.DataFrame:
    """A row for each watched quantity. One that is the same in every draw has NaN.

    Stacked imputations rightly differ, so each is judged alone, and the worst figure is given.
    """
    tables = []
    for names, values in watched(sample, draws, all_rows):
        parts = np.split(values, draws.imputations, axis=1)
        figures = {
            "rhat": np.fmax.reduce([rhat(part) for part in parts]),
            "ess_bulk": np.fmin.reduce([ess(part) for part in parts]),
            "ess_tail": np.fmin.reduce([ess(part, "tail") for part in parts]),
        }
        tables.append(pd.DataFrame({"quantity": names, **figures}))
    return pd.concat(tables, ignore_index=True)


def rhat(values: np.ndarray) -> np.ndarray:
    """The rank-normalised split R-hat. Ranks and folding change nothing in an indicator."""
    if values.shape[1] == 1:
        half = values.shape[2] // 2
        values = values[:, 0, : 2 * half].reshape(len(values), 2, half)
    if values.dtype == bool:
        return _of_varying(values, "rhat", method="split")
    values = _even(values)
    folded = np.abs(values - np.median(values, axis=(1, 2), keepdims=True))
    bulk, tail = (_of_varying(_normal_scores(v), "rhat", method="split") for v in (values, folded))
    return np.fmax(bulk, tail)


def ess(values: np.ndarray, kind: str = "bulk") -> np.ndarray:
    """The bulk or tail effective sample size. For an indicator both are that of its mean."""
    if values.dtype == bool:
        return _of_varying(values, "ess", method="mean")
    if kind == "bulk":
        return _of_varying(_normal_scores(_even(values)), "ess", method="mean")
    return _of_varying(values, "ess", method="tail", prob=(0.05, 0.95))


def indicator_mcse(held: np.ndarray, chains: int, imputations: int = 1) -> np.ndarray:
    """The Monte Carlo standard error of the mean of each column of indicators (draws, k).

    Stacked imputations are independent replicates, so there it comes from their spread.
    """
    if imputations > 1:
        shares = held.reshape(imputations, len(held) // imputations, held.shape[1]).mean(axis=1)
        return shares.std(axis=0, ddof=1) / np.sqrt(imputations)
    share = held.mean(axis=0)
    size = ess(held.T.reshape(held.shape[1], chains, len(held) // chains))
    return np.nan_to_num(np.sqrt(share * (1 - share) / size))


def _even(values: np.ndarray) -> np.ndarray:
    """Without the middle draw of an odd chain, which neither half holds."""
    length = values.shape[2]
    return np.delete(values, length // 2, axis=2) if length % 2 else values


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """The normal quantiles of each quantity's ranks, ties sharing their mean rank.

    arviz-stats ranks one quantity at a time, which takes longer than a small study's sampling.
    """
    count = values.shape[1] * values.shape[2]
    flat = values.reshape(len(values), count)
    table = ndtri((np.arange(2 * count) / 2 + 1 - 3 / 8) / (count + 1 / 4))
    scores = np.empty(flat.shape)
    for row, order, out in zip(flat, flat.argsort(axis=1), scores, strict=True):
        ordered = row[order]
        if (ordered[1:] != ordered[:-1]).all():
            out[order] = table[::2]
        else:
            first, past = ordered.searchsorted(ordered), ordered.searchsorted(ordered, "right")
            out[order] = table[first + past - 1]
    return scores.reshape(values.shape)


def _of_varying(values: np.ndarray, statistic: str, **options: object) -> np.ndarray:
    result = np.full(len(values), np.nan)
    varying = (values != values[:, :1, :1]).any(axis=(1, 2))
    if varying.any():
        # Chains that are each constant divide by zero, and rightly give an infinite R-hat.
        with np.errstate(divide="ignore", invalid="ignore"):
            compute = getattr(_Statistics(), statistic)
            result[varying] = compute(values[varying].astype(np.float64), **options)
    return result
