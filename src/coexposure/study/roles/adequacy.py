"""Whether a study has the rows, the memory and the independent columns that a fit needs."""

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from coexposure.errors import InputError
from coexposure.runtime.blas import one_blas_thread
from coexposure.runtime.memory import require_memory
from coexposure.study.roles.collinearity import SPARE_ROWS, determined_by, redundant_columns
from coexposure.study.roles.resolve import Roles
from coexposure.study.roles.selection import describe_gaps, describe_steps
from coexposure.study.sample import Covariate, CovariateColumn, Exclusions, Sample
from coexposure.words import counted, listed

# Covariates are many if a column has fewer than so many rows, or events, and so many columns may be
# shrunk. Those of a wider covariate, such as a school's indicators, may not.
_ROWS_A_COLUMN, _EVENTS_A_COLUMN, _MANY_COLUMNS, _WIDEST_SHRUNK = 3, 5, 20, 8
_FEWEST_ROWS_FOR_MANY = 50


def shrinkable_columns(sample: Sample) -> NDArray[np.intp]:
    """The columns that may share a ridge. There are none unless the covariates are many."""
    design, events = sample.covariate_columns, sample.informative_rows
    return shrinkable(design, sample.modifiers, sample.size, events)


def shrinkable(
    design: Sequence[CovariateColumn], modifiers: Sequence[Covariate], rows: int, events: int
) -> NDArray[np.intp]:
    """As `shrinkable_columns`. A modifier and a smooth covariate are never shrunk."""
    widths = Counter(column.covariate for column in design)
    whole = {one.variable.name for one in modifiers} | {c.covariate for c in design if c.bend}
    found = np.flatnonzero(
        [widths[c.covariate] <= _WIDEST_SHRUNK and c.covariate not in whole for c in design]
    )
    most = events / _EVENTS_A_COLUMN if events < rows else rows / _ROWS_A_COLUMN
    are_many = len(found) >= _MANY_COLUMNS and len(design) > most
    return found if are_many and rows >= _FEWEST_ROWS_FOR_MANY else found[:0]


def outnumber_rows(sample: Sample) -> bool:
    """Whether the covariates' columns are too many for least squares, and so not of full rank."""
    return sample.given_c.shape[1] + SPARE_ROWS > sample.size


def refuse_regressions_on_many(sample: Sample, standardises: bool) -> None:
    """Drawing unobserved cells and standardising for dilution regress on all the covariates."""
    if not outnumber_rows(sample) or not (sample.drawn or standardises):
        return
    what, remedy = "Standardising for dilution", "choose another method (--dilution-method)"
    if sample.drawn:
        what = "Drawing missing or censored values"
        remedy = "give your own imputations (--imputation-column) and substitute for limits"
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
    read: int,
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
        f"Too few rows: {rows:,} of {read:,} can be used, and {need} needs at least "
        f"{width + SPARE_ROWS}.",
        *filter(None, causes),
        "Supply more rows, or use fewer columns. If each row stands for several people, name the "
        "column of their numbers in frequency (--frequency), and not in weights.",
    ]
    raise InputError(" ".join(sentences))


def without_redundant(
    c: NDArray[np.float64],
    design: list[CovariateColumn],
    within: NDArray[np.float64],
    strata: str,
    unchecked: Collection[int] = (),
) -> tuple[NDArray[np.float64], list[CovariateColumn], list[str]]:
    """The covariate matrix at full rank, its columns, and a warning for each that went.

    `within` is what the likelihood sees of c, which is all of it unless it has `strata`. The
    `unchecked` columns may be collinear. Smooth covariates are kept before any that repeats them.
    """
    varying = (
        np.flatnonzero(np.ptp(within, axis=0) > 0) if within is not c else np.arange(len(design))
    )
    smooth = {column.covariate for column in design if column.bend}
    checked = sorted(
        {*varying} - {*unchecked}, key=lambda k: (design[k].covariate not in smooth, k)
    )
    with one_blas_thread():
        redundant = redundant_columns(
            within if checked == [*range(len(design))] else within[:, checked]
        )
    kept = np.setdiff1d(varying, [checked[k] for k in redundant]).tolist()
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


def check_against_covariates(
    roles: Roles, y: NDArray[np.float64], x: NDArray[np.float64], c: NDArray[np.float64]
) -> list[str]:
    with one_blas_thread():
        outcome, *exposures = determined_by(c, [y[:, None], x])
        for j, exposure in enumerate(roles.exposures):
            if exposure.levels:
                exposures[j] = any(determined_by(c, [exposure.indicators(x[:, j])]))
    if outcome and roles.family.has_sigma:
        raise InputError(
            f"The covariates determine the outcome {roles.outcome.name} exactly, so nothing is "
            "left for the exposures to explain. Remove the covariate that repeats it."
        )
    return [
        f"The covariates determine {'a category of ' * bool(exposure.levels)}the exposure "
        f"{exposure.name} exactly, so its {'linear ' * (not exposure.levels)}effect "
        "cannot be told from theirs. Remove the covariate that repeats it."
        for exposure, determined in zip(roles.exposures, exposures, strict=True)
        if determined
    ]
