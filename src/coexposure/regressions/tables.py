"""The ordinary regressions that a paper shows before its mixture model."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from coexposure.errors import InputError
from coexposure.model.checks import positive_number
from coexposure.regressions.design_regressions import DesignRegressions, design_of
from coexposure.regressions.least_squares import FEWEST_DF
from coexposure.regressions.plain_regressions import plain_tables
from coexposure.runtime.blas import one_blas_thread
from coexposure.runtime.memory import require_memory
from coexposure.study.describe.named_tables import NamedTables
from coexposure.study.incomplete.reported import rows_without_gaps, substitution
from coexposure.study.sample import Sample
from coexposure.study.subset import take
from coexposure.words import counted, listed


def regressions(sample: Sample, level: float = 0.95) -> NamedTables:
    """Linear, logistic or negative binomial fits, each adjusted for the covariates.

    The tables are method, outcome_correlations, linear, splines, models, pairs,
    quantile_g_computation, quantile_weights and, where the study has any, modifiers.
    """
    level = positive_number("level", level, below=1)
    used = _complete_rows(sample)
    (rows, count), width = used.x.shape, used.c.shape[1] + 1
    plain = used.family.name == "gaussian" and not (
        used.clusters or used.survey or used.imputations or used is not sample
    )
    cells = 4 * rows * width + (width + 100) * count**2
    if not plain:
        cells += rows * (width + 3 * count) * (4 + 3 * (1 + len(used.imputations)))
    require_memory(
        8 * cells,
        f"Fitting the regressions of {count:,} exposures on {rows:,} rows",
        "Use fewer exposures, covariates or rows.",
    )
    tables = NamedTables(method=pd.DataFrame(_method(sample, used), columns=["aspect", "method"]))
    with one_blas_thread():
        general = None if plain else DesignRegressions(used, level)
        tables |= general.tables() if general else plain_tables(used, level)
        if used.modifiers:
            tables["modifiers"] = (general or DesignRegressions(used, level)).modifiers()
    return tables


def _complete_rows(sample: Sample) -> Sample:
    """Without the rows that have a gap. A survey's design stays whole."""
    keep = rows_without_gaps(sample)
    if keep.all():
        return sample
    used = take(sample, np.flatnonzero(keep))
    too_few = keep.sum() < sample.c.shape[1] + 2 + FEWEST_DF
    if too_few or np.ptp(used.y) == 0 or not np.ptp(used.x, axis=0).all():
        fault = "too few" if too_few else "the outcome or an exposure is constant in them"
        raise InputError(
            f"The ordinary regressions use complete rows. There are {keep.sum():,}, and "
            f"{'that is ' * too_few}{fault}. Leave out the columns with the most gaps, or give "
            "your own imputations with imputation_column (--imputation-column)."
        )
    return used


def _method(sample: Sample, used: Sample) -> Iterator[tuple[str, str]]:
    family, design = sample.family, design_of(used)
    offset = f", with the offset {family.offset}" if family.offset else ""
    models = {
        "gaussian": "least squares",
        "binary": f"logistic regression of {family.event}: log odds ratios",
        "count": f"negative binomial regression{offset}: log rate ratios",
    }
    yield "model", models[family.name]
    if used is sample:
        yield "rows", f"{len(used.y):,}"
    else:
        yield "rows", f"the {len(used.y):,} complete rows of {len(sample.y):,}; no gap is imputed"
    if design is not None:
        kind = "cluster-robust" if sample.survey is None else "from the weighted survey design"
        yield "variance", f"{kind}, on {counted(design.df, 'degree')} of freedom"
    if censored := [cells.name for cells in sample.unobserved if cells.censored.any()]:
        yield "below the limit", f"taken as {substitution(sample)}, in {listed(censored)}"
    if sample.imputations:
        yield "imputations", f"{1 + len(sample.imputations)}, pooled by Rubin's rules"
