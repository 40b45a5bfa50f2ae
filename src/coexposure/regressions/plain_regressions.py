"""The ordinary regressions of a continuous outcome on independent rows, from cross-products."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from coexposure.regressions import regression_tables as layout
from coexposure.regressions.least_squares import COLLINEAR, FEWEST_DF, TOO_FEW, Array, Products
from coexposure.regressions.pair_products import pair_products
from coexposure.study.sample import Sample
from coexposure.study.weighted import ranks

_BLOCK_ROWS = 16384


def plain_tables(sample: Sample, level: float) -> dict[str, pd.DataFrame]:
    """Least-squares fits, each adjusted for the covariates."""
    basis = np.linalg.qr(
        np.column_stack([np.ones(len(sample.y)), sample.c - sample.c.mean(axis=0)])
    ).Q
    products, bends = _products(sample, basis)
    return {
        "outcome_correlations": _outcome_correlations(sample, products),
        "linear": _linear(sample, products, level),
        "splines": _splines(sample, products, bends),
        "models": _models(sample, products, bends),
        "pairs": layout.pairs_table(
            sample, _estimates(sample, *pair_products(sample.x, sample.y, basis), level)
        ),
        **_quantile_g_computation(sample, products, level),
    }


def _products(sample: Sample, basis: Array) -> tuple[Products, list[range]]:
    """After the covariates: p exposures, p quartile scores, the bends, and the outcome.

    An exposure's bends are the columns that widen its straight line to a natural spline. Their
    positions are returned too.
    """
    splines = [layout.bends_of(column) for column in sample.x.T]
    cuts = [layout.quartile_cuts(column) for column in sample.x.T]
    mean, y = sample.x.mean(axis=0), sample.y - sample.y.mean()

    def blocks() -> Iterator[Array]:
        for start in range(0, len(y), _BLOCK_ROWS):
            block = slice(start, start + _BLOCK_ROWS)
            x = sample.x[block]
            scores = [np.searchsorted(own, column) for own, column in zip(cuts, x.T, strict=True)]
            bent = [spline(column) for spline, column in zip(splines, x.T, strict=True) if spline]
            yield np.vstack([basis[block].T, (x - mean).T, *scores, *bent, y[block]]).T

    whole, width = Products.of(blocks(), len(y)), basis.shape[1]
    ends = 2 * len(cuts) + np.cumsum([0, *(len(own.knots) - 2 if own else 0 for own in splines)])
    products = whole.adjusted(range(width), keep=range(width, len(whole.gram) - 1))
    return products, list(map(range, ends[:-1], ends[1:]))


def _estimates(sample: Sample, estimate: Any, se: Any, df: Any, level: float) -> dict[str, Any]:
    note = np.where(np.isnan(estimate), np.where(np.less(df, FEWEST_DF), TOO_FEW, COLLINEAR), "")
    return layout.estimate_columns(sample, estimate, se, df, level, note)


def _f_test(smaller: Products, larger: Products) -> float:
    extra = smaller.df - larger.df
    if extra < 1 or larger.df < FEWEST_DF:
        return math.nan
    ratio = max(smaller.rss - larger.rss, 0) / extra / (larger.rss / larger.df)
    return float(fdtrc(extra, larger.df, ratio))


def _aic(model: Products) -> float:
    return model.aic if model.df >= FEWEST_DF else math.nan


def _outcome_correlations(sample: Sample, products: Products) -> pd.DataFrame:
    y_ranks, partial = ranks(sample.y), []
    for position in range(len(sample.exposures)):
        (slope,), ((variance,),), df = products.coefficients([position])
        partial.append(slope / math.sqrt(slope**2 + df * variance))
    return pd.DataFrame(
        {
            "exposure": layout.names(sample),
            "pearson": [np.corrcoef(column, sample.y)[0, 1] for column in sample.x.T],
            "spearman": [np.corrcoef(ranks(column), y_ranks)[0, 1] for column in sample.x.T],
            "partial": partial,
        }
    )


def _linear(sample: Sample, products: Products, level: float) -> pd.DataFrame:
    count = len(sample.exposures)
    fits = [products.coefficients([position]) for position in range(count)]
    fits.append(products.coefficients(range(count)))
    estimate = np.concatenate([slopes for slopes, _, _ in fits])
    se = np.sqrt(np.concatenate([np.diag(covariance) for _, covariance, _ in fits]))
    df = np.concatenate([np.full(len(slopes), df) for slopes, _, df in fits])
    return layout.linear_table(sample, _estimates(sample, estimate, se, df, level))


def _splines(sample: Sample, products: Products, bends: Sequence[range]) -> pd.DataFrame:
    count = len(bends)
    together = products.adjusted(range(count), keep=range(count, len(products.gram) - 1))
    fits = [
        (products.adjusted([position]), products.adjusted([position, *own]))
        for position, own in enumerate(bends)
    ]
    fits += [(together, together.adjusted([k - count for k in own])) for own in bends]
    rows = []
    for position, (line, spline) in enumerate(fits):
        note = layout.NO_CURVE if line.df == spline.df else ""
        rows.append(
            {
                "exposure": sample.exposures[position % count].name,
                "model": "alone" if position < count else "together",
                "df": 1 + len(bends[position % count]),
                "aic_linear": _aic(line),
                "aic_spline": _aic(spline),
                "p_nonlinear": _f_test(line, spline),
                "note": TOO_FEW if spline.df < FEWEST_DF else note,
            }
        )
    return pd.DataFrame(rows)


def _models(sample: Sample, products: Products, bends: Sequence[range]) -> pd.DataFrame:
    lines = range(len(bends))
    total = sample.y.var() * len(sample.y)
    rows = []
    for name, columns in {
        "covariates only": [],
        "all linear": [*lines],
        "all splines": [*lines, *(k for own in bends for k in own)],
    }.items():
        model = products.adjusted(columns) if columns else products
        enough = model.df >= FEWEST_DF
        rows.append(
            {
                "model": name,
                "coefficients": model.rank if enough else products.rank + len(columns),
                "r_squared": max(1 - model.rss / total, 0.0) if enough else math.nan,
                "aic": _aic(model),
                "p_value": _f_test(products, model),
                "note": "" if enough else TOO_FEW,
            }
        )
    return pd.DataFrame(rows)


def _quantile_g_computation(
    sample: Sample, products: Products, level: float
) -> dict[str, pd.DataFrame]:
    """The change in the outcome when every exposure rises by one quartile: the slopes' sum."""
    count = len(sample.exposures)
    slopes, covariance, df = products.coefficients(range(count, 2 * count))
    se = math.sqrt(max(covariance.sum(), 0))
    estimate = _estimates(sample, slopes.sum(keepdims=True), se, df, level)
    return layout.quantile_tables(sample, slopes, estimate)
