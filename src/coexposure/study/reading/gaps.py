"""The gaps that the sampler fills: their placeholders, and what the user must know of them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coexposure.designs.incomplete import OWN_IMPUTATIONS, Unobserved
from coexposure.errors import InputError
from coexposure.words import counted, listed

MAX_IMPUTED_LEVELS = 30
_FEWEST_OBSERVED = 10
_FEWEST_PANEL_ROWS = 5


def filled(name: str, values: NDArray[Any], gaps: NDArray[np.bool_]) -> NDArray[Any]:
    """A random hot deck: another row's value in each gap.

    Columns with the same gaps borrow from the same rows, so a column that repeats another still
    does.
    """
    if not gaps.any():
        return values
    observed = values[~gaps]
    if len(observed) < _FEWEST_OBSERVED:
        raise InputError(
            f"{name} has a value in only {len(observed)} of the {len(values):,} rows used, too few "
            "to impute the rest. Leave it out of the study."
        )
    values = values.copy()
    values[gaps] = np.random.default_rng(0).choice(observed, int(gaps.sum()))
    return values


def check_imputed_levels(name: str, levels: int) -> None:
    if levels > MAX_IMPUTED_LEVELS:
        raise InputError(
            f'{name} has gaps and {levels} categories, and missing="impute" fills a column of at '
            f"most {MAX_IMPUTED_LEVELS}. Group them, give the gaps a category of their own, or "
            f"{OWN_IMPUTATIONS} (--imputation-column)."
        )


def report_gaps(
    unobserved: Sequence[Unobserved], exposures: Sequence[str], rows: int
) -> tuple[list[str], list[str]]:
    """A note on the cells that are imputed, and a warning for each panel of exposures."""
    gaps = {c.name: c.rows[~c.censored] for c in unobserved if not c.censored.all()}
    if not gaps:
        return [], []
    by_column = (
        f"{name} ({len(gaps[name]):,})" for name in sorted(gaps, key=lambda n: -len(gaps[n]))
    )
    note = (
        f"Imputing {counted(sum(map(len, gaps.values())), 'gap')} in "
        f"{counted(len(np.unique(np.concatenate(list(gaps.values())))), 'row')}: "
        f"{listed(by_column, most=40)}. This assumes that they are missing at random: that, given "
        "a row's other values, a gap says nothing about the value that it hides."
    )
    return [note], [
        f"{count:,} of {rows:,} rows lack a whole panel of exposures: {listed(panel, most=30)}. "
        "All of it is imputed from the other columns, so those rows say little about it. Compare "
        'with missing="drop" (--missing drop).'
        for panel, count in _panels({n: gaps[n] for n in exposures if n in gaps}, rows)
    ]


def _panels(gaps: Mapping[str, NDArray[np.int64]], rows: int) -> list[tuple[list[str], int]]:
    """Groups of columns that mostly have their gaps together, and the rows that lack them all."""
    panels, left = [], sorted(gaps, key=lambda name: -len(gaps[name]))
    while left:
        members = [left.pop(0)]
        lacking = np.zeros(rows, dtype=bool)
        lacking[gaps[members[0]]] = True
        for name in list(left):
            shared = gaps[name][lacking[gaps[name]]]
            if 3 * len(shared) >= 2 * max(len(gaps[name]), int(lacking.sum())):
                members.append(name)
                left.remove(name)
                lacking[:] = False
                lacking[shared] = True
        if len(members) > 1 and lacking.sum() >= _FEWEST_PANEL_ROWS:
            panels.append(([name for name in gaps if name in members], int(lacking.sum())))
    return panels
