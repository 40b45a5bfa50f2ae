"""The curves and products of the covariates that double selection may add."""

from collections.abc import Iterator, Sequence
from itertools import combinations, permutations

import numpy as np
from scipy import fft

from coexposure.model.smooth_splines import smooth_spline
from coexposure.study.adjustment import AddedTerm, Curve, Features
from coexposure.study.sample import Sample
from coexposure.study.values import covariate_of, unobserved_rows

# A curve's degrees of freedom double, up to the first of these, or the second if it has detail.
_COARSE_DF, _FINEST_DF, _ROWS_A_DF = 8, 256, 10
_COARSE_INTERVALS = 10
# A band of frequencies is detail if its length exceeds that of noise by so many deviations.
_DETAIL = 2.5
# A product has at most so many columns.
_WIDEST_PRODUCT = 256


def curves_of(
    sample: Sample, names: Sequence[str], scores: np.ndarray, exposures: np.ndarray
) -> tuple[Curve, ...]:
    """The smoothest bends of each numeric covariate, and finer ones where there is detail to fit.

    That is detail in the outcome's `scores`, or for a smooth covariate also in the `exposures`.
    Only measured values shape a curve, since drawn ones move and could leave a column empty.
    """
    curves = []
    for name in names:
        covariate, columns = covariate_of(sample, name)
        if covariate is None or covariate.levels:
            continue
        measured = ~unobserved_rows(sample, name)[0]
        values = sample.c[measured, columns[0]]
        distinct = len(np.unique(values))
        if distinct < 3:
            continue
        series = np.column_stack([scores, exposures]) if covariate.knots else scores[:, None]
        series = series / np.sqrt(sample.people)[:, None]
        finest = min(_FINEST_DF, int(sample.people @ measured) // _ROWS_A_DF, distinct - 1)
        wanted = max(_COARSE_DF, 2 * _highest_frequency(values, series[measured]))
        df = max(min(wanted, finest), 2)
        spline = smooth_spline(values[sample.weighting.repeats], df, max(df, _COARSE_INTERVALS))
        if spline.values.shape[1] > 1:
            curves.append(Curve(columns[0], spline.knots, spline.values[:, 1:]))
    return tuple(curves)


def _highest_frequency(values: np.ndarray, series: np.ndarray) -> int:
    """The end of the last octave in which some series (rows, k) has more power than noise has.

    It is in half-cycles over the sorted values. The highest frequencies are taken for noise.
    """
    power = fft.dct(series[np.argsort(values, kind="stable")], axis=0) ** 2
    power /= power[len(power) // 2 :].mean(axis=0) + 1e-300
    found, low = 0, _COARSE_DF
    while low < min(_FINEST_DF, len(power) // 4):
        if np.sqrt(power[low : 2 * low].sum(axis=0).max()) > np.sqrt(low) + _DETAIL:
            found = 2 * low
        low *= 2
    return found


def candidates_of(
    sample: Sample, names: Sequence[str], features: Features
) -> tuple[list[AddedTerm], list[AddedTerm]]:
    """The curves of 2, 4, 8, ... degrees of freedom; and the products of two covariates, and of
    one's first bend with another. A smooth covariate may have its whole curve differ by category,
    as a season does by city."""
    lines, bends, curves, finer, discrete = {}, {}, [], [], []
    for name in names:
        columns = covariate_of(sample, name)[1]
        own = [k for k in columns if not sample.covariate_columns[k].bend]
        lines[name] = 1 + np.array(own)
        if np.isin(values := sample.c[:, own[0]], [values.min(), values.max()]).all():
            discrete.append(name)
        if len(numbers := np.flatnonzero(features.sources == columns[0])[1:]):
            bends[name] = numbers[:1]
            present = len(columns) - 1  # The bends that a smooth covariate has already.
            for count in _doublings(len(numbers)):
                if count > present:
                    curves.append(AddedTerm(name, None, _pairs(numbers[present:count], [0])))
                if present and count > 1:
                    finer.append((name, np.r_[lines[name], numbers[:count]]))
    pairs = [(a, lines[a], b) for a, b in combinations(lines, 2)]
    pairs += [(a, bends[a], b) for a, b in permutations(lines, 2) if a in bends]
    pairs += [(a, own, b) for a, own in finer for b in discrete]
    return curves, [
        AddedTerm(a, b, _pairs(own, lines[b]))
        for a, own, b in pairs
        if len(own) * len(lines[b]) <= _WIDEST_PRODUCT
    ]


def _doublings(bends: int) -> Iterator[int]:
    """The numbers of bends that give 2, 4, 8, ... degrees of freedom, and then all of them."""
    count = 1
    while count < bends:
        yield count
        count = 2 * count + 1
    yield bends


def _pairs(first: np.ndarray, second: np.ndarray | list[int]) -> np.ndarray:
    return np.array([(a, b) for a in first for b in second], dtype=np.int64)
