"""Whether a study has the rows, the memory and the independent columns that a fit needs."""

from collections.abc import Collection, Sequence
from itertools import compress

import numpy as np

from coexposure.errors import InputError
from coexposure.runtime.blas import one_blas_thread
from coexposure.runtime.memory import require_memory
from coexposure.study.collinearity import (
    SPARE_ROWS,
    determined_by,
    outnumber_rows,
    redundant_columns,
)
from coexposure.study.correction import Correction
from coexposure.study.covariates import Covariate, CovariateColumn
from coexposure.study.reading.roles import Roles
from coexposure.study.reading.selection import describe_gaps, describe_steps
from coexposure.study.sample import Exclusions, Sample
from coexposure.tables.notation import Array
from coexposure.words import counted, listed


def refuse_regressions_on_many(sample: Sample, dilution: Correction | None) -> None:
    """Refuse what must regress on all the covariates, if those outnumber the rows."""
    if not outnumber_rows(sample):
        return
    if sample.incomplete.drawn.cells:
        what = "Drawing missing or censored values"
        remedy = "give your own imputations (--imputation-column) and substitute for limits"
    elif dilution is not None and dilution.method == "standardise":
        what, remedy = "Standardising for dilution", "choose another method (--dilution-method)"
    else:
        return
    raise InputError(
        f"{what} needs more rows than covariate columns, and this study has {sample.size:,} rows "
        f"for {sample.c.shape[1]:,}. Use at most {sample.size - SPARE_ROWS:,}, or {remedy}."
    )


def require_room(rows: int, columns: int) -> None:
    require_memory(
        2 * 8 * rows * columns,
        f"A study of {rows:,} rows and {columns:,} columns",
        "Use fewer rows, columns or categories.",
    )


def require_rows(
    rows: int,
    width: int,
    exclusions: Exclusions,
    gap_remedy: str,
    covariates: Sequence[Covariate] = (),
) -> None:
    if rows >= width + SPARE_ROWS:
        return
    need = f"a study with {counted(width, 'covariate column')}" if width else "a study"
    causes = [*describe_steps(exclusions), describe_gaps(exclusions), gap_remedy]
    causes += [
        f"{one.variable.name} has {len(one.levels)} categories."
        for one in covariates
        if len(one.levels) > 5
    ]
    sentences = [
        f"Too few rows: {rows:,} of {exclusions.rows_read:,} can be used, and {need} needs at "
        f"least {width + SPARE_ROWS}.",
        *filter(None, causes),
        "Supply more rows, or use fewer columns. If each row stands for several people, name the "
        "column of their numbers in frequency (--frequency), and not in weights.",
    ]
    raise InputError(" ".join(sentences))


def without_redundant(
    c: Array,
    design: list[CovariateColumn],
    within: Array,
    strata: str,
    unchecked: Collection[int] = (),
) -> tuple[Array, list[CovariateColumn], list[str]]:
    """The covariate matrix at full rank, its columns, and a warning for each that went.

    `within` is what the likelihood sees of c, which is all of it unless it has `strata`. The
    `unchecked` columns may be collinear. Smooth covariates are kept before any that repeats them.
    """
    every = list(range(len(design)))
    varying = every if within is c else np.flatnonzero(np.ptp(within, axis=0) > 0).tolist()
    smooth = {column.covariate for column in design if column.bend}
    checked = sorted(
        {*varying} - {*unchecked}, key=lambda k: (design[k].covariate not in smooth, k)
    )
    with one_blas_thread():
        redundant = redundant_columns(within if checked == every else within[:, checked])
    kept = sorted({*varying} - {checked[k] for k in redundant})
    if len(kept) == len(design):
        return c, design, []
    warnings = _redundancy_warnings([design[k] for k in checked], redundant)
    if still := [column.title for k, column in enumerate(design) if k not in varying]:
        warnings.append(
            f"{listed(still, most=12)} never {'varies' if len(still) == 1 else 'vary'} within "
            f"{strata}, which adjusts for that already. No effect of its own is estimated."
        )
    return np.asfortranarray(c[:, kept]), [design[position] for position in kept], warnings


def _redundancy_warnings(
    design: Sequence[CovariateColumn], redundant: dict[int, list[int]]
) -> list[str]:
    warnings = []
    for name in dict.fromkeys(design[position].covariate for position in redundant):
        own = [position for position, column in enumerate(design) if column.covariate == name]
        lost = [position for position in own if position in redundant]
        causes = dict.fromkeys(design[k].covariate for at in lost for k in redundant[at])
        causes.pop(name, None)
        what = name
        if lost != own and design[own[0]].category is None:
            what += " (in part of its curve)"
        elif lost != own:
            what += f" (category {listed(design[position].category for position in lost)})"
        warnings.append(
            f"The covariate {what} is redundant and is left out: it is collinear with "
            f"{listed(causes)}. The exposures' results do not change, but the effects of those "
            "covariates now include its own."
        )
    return warnings


def check_against_covariates(roles: Roles, y: Array, x: Array, c: Array) -> list[str]:
    with one_blas_thread():
        outcome, *exposures = determined_by(c, [y[:, None], x])
        for j, exposure in enumerate(roles.exposures):
            if exposure.levels:
                exposures[j] = any(determined_by(c, [exposure.indicators(x[:, j])]))
    if outcome:
        roles.family.reader.refuse_determined(roles.outcome.name)
    warnings = []
    for exposure in compress(roles.exposures, exposures):
        what, effect = (
            ("a category of the", "effect") if exposure.levels else ("the", "linear effect")
        )
        warnings.append(
            f"The covariates determine {what} exposure {exposure.name} exactly, so its {effect} "
            "cannot be told from theirs. Remove the covariate that repeats it."
        )
    return warnings
