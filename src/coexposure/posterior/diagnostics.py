"""R-hat and effective sample sizes (Vehtari et al. 2021), and the verdict on convergence.

They are ArviZ's figures, but for many quantities at once. To import and call ArviZ would take
longer than a small study's sampling.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import fft
from scipy.special import ndtri

from coexposure.posterior.draws import Draws
from coexposure.posterior.posterior import population_draws
from coexposure.study.sample import Sample

SPREAD_ROWS = 32
# An interaction is listed once this share of the draws hold it.
_LISTED = 0.05
_FEWEST_DRAWS = 4
MAX_RHAT = 1.01
MIN_ESS = 400
# Nearer to 0 or 1 than this, a probability is known well enough however its indicator mixes.
CERTAIN = 0.05
_BLOCK = 8

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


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
    total = total.round(9)
    # Equal totals are ranked by their rows, as in a stable sort, which would take far longer.
    ordered = np.sort(total)
    values, ties = ordered[ranks], ranks - ordered.searchsorted(ordered[ranks])
    return np.sort([np.flatnonzero(total == v)[k] for v, k in zip(values, ties, strict=True)])


def scale_parameters(sample: Sample, draws: Draws) -> dict[str, np.ndarray]:
    """Draws of the named parameters, after those of any intercept that the family watches."""
    return sample.family.parameters.watched(
        draws.parameters, draws.intercept, lambda: population_draws(sample, draws).intercept
    )


def watched(sample: Sample, draws: Draws, all_rows: bool = False) -> Iterator[Quantities]:
    """The draws of f at some rows or all, the covariate effects, σ and the indicators."""

    def group(names: list[str], values: np.ndarray) -> Quantities:
        return Quantities(names, np.ascontiguousarray(np.moveaxis(draws.by_chain(values), 2, 0)))

    rows = slice(None) if all_rows else spread_rows(sample)
    for block, f in draws.mixture.blocks(sample.inputs.values[rows]):
        yield group([f"f[{row}]" for row in sample.rows[rows][block]], f)
    others = {
        f"covariate[{column.title}]": effect
        for column, effect in zip(sample.covariate_columns, draws.covariate_effects.T, strict=True)
    } | scale_parameters(sample, draws)
    if others:
        yield group(list(others), np.column_stack(list(others.values())))
    shares = draws.included.sum(axis=0) / len(draws)
    listed = np.flatnonzero(((draws.terms >= 0).sum(axis=1) > 1) & (shares >= _LISTED))
    terms = [*np.arange(draws.exposures)[:, None], *draws.terms[listed]]
    labels = (", ".join(sample.inputs.names[j] for j in term if j >= 0) for term in terms)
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
        rhats, sizes = zip(*map(_rhat_and_bulk_ess, parts), strict=True)
        figures = {
            "rhat": np.fmax.reduce(rhats),
            "ess_bulk": np.fmin.reduce(sizes),
            "ess_tail": np.fmin.reduce([ess(part, "tail") for part in parts]),
        }
        tables.append(pd.DataFrame({"quantity": names, **figures}))
    return pd.concat(tables, ignore_index=True)


def rhat(values: np.ndarray, scores: np.ndarray | None = None) -> np.ndarray:
    """The rank-normalised split R-hat, from the values' `scores` if those are at hand.

    Ranks and folding change nothing in an indicator.
    """
    if values.shape[1] == 1:
        half, scores = values.shape[2] // 2, None
        values = values[:, 0, : 2 * half].reshape(len(values), 2, half)
    bulk = _of_varying(_scores(values) if scores is None else scores, _split_rhat)
    if values.dtype == bool:
        return bulk
    values = _even(values)
    ordered = np.sort(values.reshape(len(values), -1), axis=1)
    middle = ordered.shape[1] // 2
    medians = ordered[:, middle - 1 : middle + 1].mean(axis=1)[:, None, None]
    return np.fmax(bulk, _of_varying(_scores(np.abs(values - medians)), _split_rhat))


def ess(values: np.ndarray, kind: str = "bulk") -> np.ndarray:
    """The bulk or tail effective sample size. For an indicator both are that of its mean."""
    if kind == "bulk" or values.dtype == bool:
        return _of_varying(_scores(values), _split_ess)
    return _of_varying(values, _tail_ess)


def _rhat_and_bulk_ess(values: np.ndarray) -> list[np.ndarray]:
    scores = _scores(values)
    return [rhat(values, scores), _of_varying(scores, _split_ess)]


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
    """The draws without the middle one of an odd chain, which neither half holds."""
    length = values.shape[2]
    return np.delete(values, length // 2, axis=2) if length % 2 else values


def _scores(values: np.ndarray) -> np.ndarray:
    """The normal quantiles of each quantity's ranks, ties sharing their mean rank.

    Indicators are their own scores.
    """
    if values.dtype == bool:
        return values
    values = _even(values)
    count = values.shape[1] * values.shape[2]
    flat, table = values.reshape(len(values), count), _half_rank_quantiles(count)
    scores = np.empty(flat.shape)
    for row, order, out in zip(flat, flat.argsort(axis=1), scores, strict=True):
        ordered = row[order]
        differs = ordered[1:] != ordered[:-1]
        if differs.all():
            out[order] = table[::2]
        else:
            edges = np.flatnonzero(np.concatenate([[True], differs, [True]]))
            out[order] = np.repeat(table[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores.reshape(values.shape)


@lru_cache(maxsize=1)
def _half_rank_quantiles(count: int) -> np.ndarray:
    return ndtri((np.arange(2 * count) / 2 + 1 - 3 / 8) / (count + 1 / 4))


def _of_varying(values: np.ndarray, statistic: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    result = np.full(len(values), np.nan)
    varying = (values != values[:, :1, :1]).any(axis=(1, 2))
    if varying.any() and values.shape[2] >= _FEWEST_DRAWS:
        # Chains that are each constant divide by zero, and rightly give an infinite R-hat.
        with np.errstate(divide="ignore", invalid="ignore"):
            result[varying] = statistic(values[varying].astype(np.float64, copy=False))
    return result


def _halves(values: np.ndarray) -> np.ndarray:
    """Each chain as two."""
    return _even(values).reshape(len(values), 2 * values.shape[1], -1)


def _split_rhat(values: np.ndarray) -> np.ndarray:
    halves = _halves(values)
    between = halves.mean(axis=2).var(axis=1, ddof=1)
    within = halves.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(between / within + 1 - 1 / halves.shape[2])


def _tail_ess(values: np.ndarray) -> np.ndarray:
    ends = np.quantile(values, [0.05, 0.95], axis=(1, 2), keepdims=True)
    return np.minimum(*(_split_ess((values <= end).astype(np.float64)) for end in ends))


def _split_ess(values: np.ndarray) -> np.ndarray:
    """The draws over their autocorrelation time, by Geyer's initial monotone sequence.

    The autocorrelations are summed in pairs, each no larger than the one before, up to the first
    pair that is not positive. The even lag of that pair counts once.
    """
    halves = _halves(values)
    (count, chains, length), means = halves.shape, halves.mean(axis=2, keepdims=True)
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(halves - means, padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariances = fft.irfft(power, padded)[:, :length] / length
    within = covariances[:, :1] * length / (length - 1)
    rho = 1 - (within - covariances) / (covariances[:, :1] + means.var(axis=1, ddof=1))
    rho[:, 0] = 1
    pairs = rho[:, : 2 * max((length - 1) // 2, 1)].reshape(count, -1, 2).sum(axis=2)
    kept = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
    rows, end = np.arange(count), kept.sum(axis=1)
    last = np.where(pairs[rows, end] >= 0, rho[rows, 2 * end], rho[rows, 2 * end].clip(min=0))
    time = 2 * np.minimum.accumulate(pairs[:, :-1], axis=1).sum(axis=1, where=kept) + last - 1
    draws = chains * length
    sizes = draws / np.maximum(time, 1 / np.log10(draws))
    return np.where(np.ptp(halves, axis=(1, 2)) > 0, sizes, draws)


@dataclass(frozen=True)
class Verdict:
    """The worst R-hat and bulk effective sample size, and a complaint unless both are good."""

    rhat: float
    ess: float
    complaint: str

    @property
    def converged(self) -> bool:
        return not self.complaint

    @property
    def is_close(self) -> bool:
        """Whether a run of twice the length is likely to converge."""
        return self.rhat < 1.02 and self.ess > 0.65 * MIN_ESS


def judge(sample: Sample, draws: Draws, each: Mapper = map) -> Verdict:
    """Judge f, the covariate effects, σ and the indicators that are not all but certain.

    `each` is `map`, or its like on threads.
    """
    names, blocks, apart = [], [], ""
    for labels, values in watched(sample, draws):
        if values.dtype == bool:
            shares = values.mean(axis=2)
            unsure = np.abs(shares.mean(axis=1) - 0.5) <= 0.5 - CERTAIN
            unsure &= np.array(labels) != "background"  # No result is read from it.
            shares[~unsure] = 0
            widest = int(np.ptp(shares, axis=1).argmax())
            if np.ptp(shares[widest]) > 0.1:
                low, high = shares[widest].min(), shares[widest].max()
                apart = (
                    f" The mean of {labels[widest]} runs from {low:.2f} in one chain "
                    f"to {high:.2f} in another."
                )
            labels, values = list(np.array(labels)[unsure]), values[unsure]
        names += labels
        blocks += [values[start : start + _BLOCK] for start in range(0, len(values), _BLOCK)]
    rhats, sizes = np.hstack(list(each(_rhat_and_bulk_ess, blocks)))
    worst, least = int(np.nanargmax(rhats)), int(np.nanargmin(sizes))
    complaint = ""
    if rhats[worst] > MAX_RHAT:
        complaint = (
            f"The chains disagree: R-hat is {rhats[worst]:.3f} for {names[worst]}, and should be "
            f"at most {MAX_RHAT}.{apart}"
        )
    elif sizes[least] < MIN_ESS:
        complaint = (
            f"The chains are too short: the draws of {names[least]} are worth "
            f"{sizes[least]:.0f} independent ones, and should be worth {MIN_ESS}."
        )
    return Verdict(float(rhats[worst]), float(sizes[least]), complaint)


def unjudged(sample: Sample, draws: Draws, each: Mapper = map) -> Verdict:
    """A verdict that passes anything, for a short run whose draws are not reported."""
    return Verdict(np.nan, np.nan, "")
