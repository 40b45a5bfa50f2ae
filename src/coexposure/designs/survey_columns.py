"""From the columns that weight the rows to their design, with what is doubtful about it."""

from dataclasses import astuple, dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from coexposure.designs.cluster_column import read_identifiers
from coexposure.designs.survey import SurveyDesign
from coexposure.designs.weights import EqualWeights, Frequencies, RowWeights
from coexposure.errors import InputError
from coexposure.tables.columns import Column, Numbers, as_categories
from coexposure.tables.notation import Mask
from coexposure.tables.table import Table
from coexposure.words import counted, degrees_of_freedom

_FEW_DF, _FEW_ROWS = 8, 30


@dataclass(frozen=True)
class Survey:
    """A survey's design, for estimates that hold for its population.

    Args:
        weights: The column of sampling weights. Their scale does not matter.
        strata: The column of strata.
        psu: The column of primary sampling units, which may be numbered within strata. Without
            it, each row is a unit.
    """

    weights: str | None = None
    strata: str | None = None
    psu: str | None = None

    def __post_init__(self) -> None:
        for keyword, name in vars(self).items():
            if not isinstance(name, str | None):
                raise InputError(
                    f"A survey's {keyword} must be the name of a column, not a "
                    f"{type(name).__name__}. Put the values in the data, and name that column."
                )
        if not any(astuple(self)):
            raise InputError("A survey needs at least one of weights, strata and psu.")


class SurveyColumns(NamedTuple):
    """The exact names of a `Survey`'s columns. A study that is no survey has none of them."""

    weights: str | None = None
    strata: str | None = None
    psu: str | None = None

    @property
    def only_weights(self) -> str | None:
        """The column of weights, if the survey has neither strata nor sampling units."""
        return None if self.strata or self.psu else self.weights

    @classmethod
    def of(cls, survey: object) -> Self:
        """The columns as the `survey` keyword names them."""
        if not isinstance(survey, Survey | None):
            raise InputError(
                f"survey must be a Survey, as in Survey(weights='WTMEC2YR'), not {survey!r}."
            )
        return cls(*astuple(survey)) if survey else cls()


def read_survey(table: Table, survey: SurveyColumns, among: Mask) -> dict[str, Column]:
    """The design's columns by name. The weights are checked in the rows `among`."""
    columns: dict[str, Column] = {
        name: read_identifiers(table, name) for name in (survey.strata, survey.psu) if name
    }
    if survey.weights is not None:
        columns[survey.weights] = weights = table.numbers(survey.weights, "a column of weights")
        if (wrong := among & ((weights.values < 0) | np.isinf(weights.values))).any():
            raise InputError(
                f"The weights {survey.weights} have "
                f"{counted(int(wrong.sum()), 'negative or infinite value')} (first in "
                f"{table.locate(int(np.argmax(wrong)))}). Correct them, or declare codes for gaps "
                "with na_values (--na-values)."
            )
    return columns


def weighting_of(
    survey: SurveyColumns,
    frequency: str | None,
    columns: dict[str, Column],
    among: Mask,
    rows: NDArray[np.intp],
    people: NDArray[np.int64],
) -> tuple[RowWeights, list[str], list[str]]:
    """The weights of the analysed `rows`, which stand for so many `people`, with notes and
    warnings. A survey's design is that of all the rows `among`."""
    if frequency is not None:
        note = (
            f"Each of the {counted(len(people), 'row')} used stands for as many people as "
            f"{frequency} says, {people.sum():,} in all. Every number of rows in the results is of "
            "people."
        )
        return Frequencies(frequency, people), [note], []
    if not any(survey):
        return EqualWeights(), [], []
    design = _survey_design(survey, columns, among, rows)
    return design, *_reported(design)


def _survey_design(
    survey: SurveyColumns, columns: dict[str, Column], among: Mask, rows: NDArray[np.intp]
) -> SurveyDesign:
    def codes(name: str | None, default: NDArray[np.intp]) -> NDArray[np.intp]:
        return default if name is None else as_categories(columns[name]).codes

    strata = codes(survey.strata, np.zeros(len(among), dtype=np.intp))
    psu = codes(survey.psu, np.arange(len(among)))
    placed = among & (strata >= 0) & (psu >= 0)
    weights = np.ones(len(rows))
    if survey.weights is not None:
        column = columns[survey.weights]
        assert isinstance(column, Numbers)
        weights = column.values[rows] / column.values[rows].max()
        if survey.psu is None:  # A row without a weight was not sampled.
            placed &= ~column.gaps
    width = int(psu.max()) + 1
    keys = strata.astype(np.int64) * width + psu
    units = np.unique(keys[placed])
    return SurveyDesign(
        survey.weights,
        survey.strata,
        survey.psu,
        weights / weights.mean(),
        np.searchsorted(units, keys[rows]).astype(np.int64),
        np.unique(units // width, return_inverse=True)[1].astype(np.int64),
    )


def _reported(design: SurveyDesign) -> tuple[list[str], list[str]]:
    """A note on the design's size, and warnings of what makes its variances doubtful."""
    present = np.unique(design.units)
    units, strata = len(present), len(np.unique(design.strata[present]))
    size = f"{counted(units, 'sampling unit')} in {counted(strata, 'stratum', 'strata')}"
    if units == strata:
        raise InputError(
            f"The rows used lie in {size}, which leaves no degrees of freedom for a variance. "
            "Check strata (--strata), psu (--psu) and any conditions."
        )
    note = f"The survey's rows lie in {size}: {degrees_of_freedom(design.df)}."
    if units < len(design.strata):
        note += f" All {len(design.strata):,} units of the design count towards its variances."
    warnings = []
    if lonely := int(np.sum(np.bincount(design.strata)[design.strata[present]] == 1)):
        warnings.append(
            f"{counted(lonely, 'stratum', 'strata')} of {design.strata_column} "
            f"{'has' if lonely == 1 else 'have'} only one sampling unit. Such a unit is compared "
            "with the mean of all units, which tends to widen intervals. If rows were removed "
            "from the data beforehand, give all of them and select with where (--where)."
        )
    if design.df < _FEW_DF:
        hint = " If units are numbered within strata, give strata (--strata)."
        warnings.append(
            f"With {degrees_of_freedom(design.df)}, the survey's variances are poorly "
            f"known.{'' if design.strata_column else hint}"
        )
    rows = len(design.weights)
    if (worth := rows / np.mean(design.weights**2)) < min(_FEW_ROWS, rows / 4):
        warnings.append(
            f"The weights {design.weights_column} are so unequal that the {rows:,} rows are worth "
            f"about {worth:.0f}, and one row has {design.weights.max() / rows:.0%} of the total. "
            "Percentiles and intervals are then unreliable. Check the largest weights, or trim "
            "them."
        )
    return [note], warnings
