"""From the column that names the clusters to their design, with what is doubtful about it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from coexposure.designs.random_effects import Clusters, IndependentRows, RandomEffects
from coexposure.errors import InputError
from coexposure.tables.columns import Categories, Column, Numbers, as_categories
from coexposure.tables.dates import with_dates_as_text
from coexposure.tables.identifiers import TOO_LONG, spelled_apart
from coexposure.tables.table import Table
from coexposure.words import counted

_FEWEST_CLUSTERS, _FEW_CLUSTERS = 3, 10
# The rows beyond each cluster's first are all that shows the noise within clusters.
_FEW_REPEATS = 20


def random_effects_of(
    name: str | None, columns: Mapping[str, Column], rows: np.ndarray, people: NDArray[np.int64]
) -> tuple[RandomEffects, list[str], list[str]]:
    """The design of the analysed `rows`, with a note on the clusters' sizes, and any warnings."""
    if name is None:
        return IndependentRows(), [], []
    codes = np.unique(as_categories(columns[name]).codes[rows], return_inverse=True)[1]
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
    warnings = [few] if len(sizes) < _FEW_CLUSTERS else []
    if sizes.sum() - len(sizes) < min(_FEW_REPEATS, len(sizes) / 2):
        warnings.append(
            f"{name} puts {sizes.sum():,} rows in {len(sizes):,} clusters, and only "
            f"{counted(int(np.sum(sizes > 1)), 'has', 'have')} more than one row. The clusters say "
            "almost nothing: the spread between them cannot be told from the noise within them. "
            f"Check {name}, or leave cluster (--cluster) out."
        )
    return Clusters(name, codes.astype(np.int64)), [note], warnings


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
