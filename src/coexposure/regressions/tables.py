"""The ordinary regressions that a paper shows before its mixture model."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from coexposure.errors import InputError
from coexposure.model.checks import positive_number
from coexposure.regressions.models import Regressions
from coexposure.regressions.pooling import has_likelihood
from coexposure.regressions.solver import FEWEST_DF
from coexposure.regressions.variance import variance_of
from coexposure.runtime.blas import one_blas_thread
from coexposure.runtime.memory import require_memory
from coexposure.study.describe.named_tables import NamedTables
from coexposure.study.sample import Sample
from coexposure.study.subset import informative, take
from coexposure.study.values import rows_without_gaps


def regressions(sample: Sample, level: float = 0.95) -> NamedTables:
    """The family's ordinary regressions, each adjusted for the covariates.

    The tables are method, outcome_correlations, linear, splines, models, pairs,
    quantile_g_computation, quantile_weights and, where the study has any, modifiers.
    """
    with one_blas_thread():
        models = regression_models(sample, level)
        method = _method(sample, models)
        return NamedTables(
            method=pd.DataFrame(method, columns=["aspect", "method"]), **models.tables()
        )


def regression_models(sample: Sample, level: float) -> Regressions:
    """The models behind those tables, on the rows without gaps."""
    level = positive_number("level", level, below=1)
    used = _complete_rows(sample)
    (rows, count), width = used.x.shape, used.c.shape[1] + 1
    variance = variance_of(used)
    plain = used.family.noise.has_sigma and has_likelihood(used, variance) and used is sample
    cells = 4 * rows * width + (width + 100) * count**2
    if not plain:
        cells += rows * (width + 3 * count) * (4 + 3 * used.stack.count)
    require_memory(
        8 * cells,
        f"Fitting the regressions of {count:,} exposures on {rows:,} rows",
        "Use fewer exposures, covariates or rows.",
    )
    return Regressions(used, variance, level, plain)


def _complete_rows(sample: Sample) -> Sample:
    """The sample without the rows that have a gap. A survey's design stays whole."""
    keep = rows_without_gaps(sample)
    if keep.all():
        return sample
    too_few = keep.sum() < sample.c.shape[1] + 2 + FEWEST_DF
    used = None if too_few else informative(take(sample, np.flatnonzero(keep)))
    if used is None or not np.ptp(used.x, axis=0).all():
        fault = "that is too few" if too_few else "the outcome or an exposure is constant in them"
        raise InputError(
            f"The ordinary regressions use complete rows. There are {keep.sum():,}, and "
            f"{fault}. Leave out the columns with the most gaps, or give your own "
            "imputations with imputation_column (--imputation-column)."
        )
    return used


def _method(sample: Sample, regressions: Regressions) -> Iterator[tuple[str, str]]:
    """Each aspect of the regressions, and how it was treated."""
    used = regressions.sample
    yield "model", sample.family.words.regression(sample.outcome)
    if used is sample:
        yield "rows", f"{used.size:,}"
    else:
        yield "rows", f"the {len(used.y):,} complete rows of {len(sample.y):,}; no gap is imputed"
    yield from regressions.solvers[0].methods
    yield from used.random_effects.remarks.regression_methods
    yield from used.weighting.remarks.regression_methods
    if any(exposure.levels for exposure in sample.exposures):
        scored = "an ordered one rises by a level, and an unordered one is adjusted for"
        words = f"by level, and in no spline or pair; in quantile g-computation {scored}"
        yield "categorical exposures", words
    yield from sample.incomplete.remarks.regression_methods
    yield from sample.stack.remarks.regression_methods
