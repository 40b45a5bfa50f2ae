"""The columns that divide the rows: identifiers of clusters, and modifiers of the effects."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coexposure.designs.random_effects import Clusters
from coexposure.errors import InputError
from coexposure.model.limits import MAX_DF
from coexposure.study.sample import Covariate
from coexposure.tables.columns import Categories, Numbers, as_categories
from coexposure.tables.dates import with_dates_as_text
from coexposure.tables.identifiers import TOO_LONG, spelled_apart
from coexposure.tables.table import Table
from coexposure.words import counted

_FEWEST_CLUSTERS, _FEW_CLUSTERS = 3, 10
# The rows beyond each cluster's first are all that shows the noise within clusters.
_FEW_REPEATS = 20
# A few small clusters can agree in a discrete outcome by chance, but not against these odds.
_COINCIDENCE = 1e-6


def clusters_of(
    name: str, codes: NDArray[np.intp], people: NDArray[np.int64]
) -> tuple[Clusters, str, list[str]]:
    """The clusters of the rows used, a note on their sizes, and any warning."""
    codes = np.unique(codes, return_inverse=True)[1]
    sizes = np.bincount(codes, people).astype(np.int64)
    if sizes.max() == 1:
        raise InputError(
            f"Every row has its own {name}, so no rows belong together. Leave cluster out, or name "
            "the column that repeats for one person's rows."
        )
    instead = f"Use {name} as a categorical covariate instead."
    if len(sizes) < _FEWEST_CLUSTERS:
        raise InputError(
            f"{name} has {counted(len(sizes), 'cluster')} in the rows used, too few to estimate "
            f"their spread. {instead}"
        )
    size = f"{sizes.min():,} to {sizes.max():,}" if np.ptp(sizes) else f"{sizes[0]:,}"
    note = f"{name} puts the rows in {len(sizes):,} clusters of {size}."
    few = f"With only {len(sizes)} clusters, their spread is poorly known. {instead}"
    warnings = [few] * (len(sizes) < _FEW_CLUSTERS)
    if sizes.sum() - len(sizes) < min(_FEW_REPEATS, len(sizes) / 2):
        warnings.append(
            f"{name} puts {sizes.sum():,} rows in {len(sizes):,} clusters, and only "
            f"{counted(int(np.sum(sizes > 1)), 'has', 'have')} more than one row. The clusters say "
            "almost nothing: the spread between them cannot be told from the noise within them. "
            f"Check {name}, or leave cluster (--cluster) out."
        )
    return Clusters(name, codes.astype(np.int64)), note, warnings


def refuse_cluster_level_outcome(clusters: Clusters, name: str, y: NDArray[np.float64]) -> None:
    """The intercepts would fit such an outcome exactly, and leave every effect at zero."""
    _, first, sizes = np.unique(clusters.codes, return_index=True, return_counts=True)
    if (y != y[first][clusters.codes]).any():
        return
    shares = np.unique(y[first], return_counts=True)[1] / len(first)
    chances = [max((shares**size).sum(), 1e-300) for size in range(1, min(sizes.max(), 50) + 1)]
    if np.log(chances)[np.minimum(sizes, len(chances)) - 1].sum() < np.log(_COINCIDENCE):
        raise InputError(
            f"The outcome {name} never varies within a cluster of {clusters.name}, so the random "
            "intercepts would explain all of it and hide every effect. Give one row for each "
            f"{clusters.name}, such as its mean exposures, and leave cluster (--cluster) out."
        )


def modifiers_of(
    names: Sequence[str], covariates: Sequence[Covariate], values: Mapping[str, NDArray[Any]]
) -> tuple[tuple[Covariate, ...], NDArray[np.float64] | None]:
    """The covariates with these names, and their values (rows, modifiers)."""
    if not names:
        return (), None
    named = {covariate.variable.name: covariate for covariate in covariates}
    for name in names:
        if len(named[name].levels) > MAX_DF:
            raise InputError(
                f"The modifier {name} has {len(named[name].levels)} categories, and at most "
                f"{MAX_DF} are allowed. Group them."
            )
    m = np.column_stack([values[name] for name in names]).astype(np.float64)
    return tuple(named[name] for name in names), m


def read_identifiers(table: Table, name: str) -> Categories:
    """The column, with no note that quotes a cell, since notes go into the saved fit."""
    column = with_dates_as_text(table, name)
    if (text := spelled_apart(column)) is not None:
        note = f"In {name}, identifiers are compared as they are written, and not as numbers."
        return replace(text, notes=(note,))
    if isinstance(column, Numbers) and (long := np.abs(column.values) >= TOO_LONG).any():
        raise InputError(
            f"{name} holds numbers too long to be told apart (first in "
            f"{table.locate(int(np.argmax(long)))}): their last digits are lost. Export the "
            "column again as text, or number the rows afresh."
        )
    alike = ""
    if isinstance(column, Numbers) and not column.spelled and np.any(column.values % 1 > 0):
        alike = "are read as numbers, so those that differ only in closing zeros"
    elif any("are one category" in note for note in column.notes):
        alike = "that differ only in letter case or spacing"
    notes = (f"In {name}, identifiers {alike} are taken as one.",) if alike else ()
    return replace(as_categories(column), notes=notes)
