"""Each column's values in the rows used: checked, on the model's scale, and without gaps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coexposure.designs.incomplete import Unobserved
from coexposure.designs.weights import RowWeights
from coexposure.errors import InputError
from coexposure.model.limits import MAX_DF
from coexposure.study.covariates import Covariate, fixed_spline, smooth_covariate
from coexposure.study.reading.categorical import categorical_exposure, require_few_levels
from coexposure.study.reading.gaps import check_imputed_levels, filled
from coexposure.study.reading.roles import Roles
from coexposure.tables.columns import Categories, Column, Numbers, find_level, level_text, recode
from coexposure.tables.dates import AS_ISO, Dates, compact_dates
from coexposure.tables.names import suggestion
from coexposure.tables.notation import Array
from coexposure.tables.screening import screen
from coexposure.tables.table import Table
from coexposure.tables.variable import Variable, model_values
from coexposure.words import counted, listed

MAX_LEVELS = 200
_FEW_FOR_A_REFERENCE = 10
_FEWER_LEVELS = (
    "Group them, write the column as plain numbers, or leave it out. If they are dates, name the "
    "column in smooth (--smooth)."
)


@dataclass
class Encoder:
    """Takes each column out of `columns`, which frees it, and records what it finds there.

    `limits` holds, for an exposure, each censored cell's limit, and NaN for the other cells. The
    rows are of as many stacked imputations as `copies`, and each stands for so many `people`.
    """

    table: Table
    roles: Roles
    rows: NDArray[np.intp]
    people: NDArray[np.int64]
    weighting: RowWeights
    columns: dict[str, Column]
    limits: dict[str, Array]
    copies: int
    warnings: list[str] = field(default_factory=list)
    unobserved: list[Unobserved] = field(default_factory=list)

    def numeric(self, variable: Variable) -> Array:
        name, column = variable.name, self.columns.pop(variable.name)
        assert isinstance(column, Numbers)
        given = column.values[self.rows]
        gaps = np.isnan(given)
        remedy = self._log_remedy(variable) if variable.log else ""
        values = model_values(variable, given, self.table, self.rows, remedy)
        values = filled(name, values, gaps)
        low, high = values.min(), values.max()
        # Differences in the last bits are rounding, not variation.
        if high - low <= 4 * np.spacing(max(abs(low), abs(high))):
            raise _constant(name, variable.written(given[~gaps][0]), int(np.sum(~gaps)))
        measured = self.weighting.repeats
        if gaps.any() or name in self.limits:
            limits = np.where(gaps, np.inf, np.nan)
            if name in self.limits:
                limits = np.fmin(limits, variable.to_model(self.limits.pop(name)[self.rows]))
            self._record(name, limits)
            everyone = np.arange(len(given))[measured]
            measured = everyone[np.isnan(limits[everyone])]
        rows = self.rows[measured]
        self.warnings += screen(
            variable, given[measured], lambda k: self.table.locate(int(rows[k]))
        )
        return values

    def exposure(self, variable: Variable) -> tuple[Variable, NDArray[Any]]:
        """The exposure with any levels, and its model values or its positions in those."""
        column = self.columns[variable.name]
        if isinstance(column, Numbers):
            return variable, self.numeric(variable)
        require_few_levels(variable.name, column, self.rows)
        covariate, values = self.covariate(variable)
        return categorical_exposure(variable, column, covariate.levels, values)

    def covariate(self, variable: Variable) -> tuple[Covariate, NDArray[Any]]:
        """The covariate, and its model values or its positions in its levels."""
        name, column = variable.name, self.columns[variable.name]
        gaps = column.gaps[self.rows]
        if isinstance(column, Numbers):
            variable = replace(variable, is_date=isinstance(column, Dates))
            values = self.numeric(variable)
            if name not in self.roles.smooth:
                return Covariate(variable), values
            if compact_dates(values) is not None:
                self.warnings.append(
                    f"{name} seems to hold dates without their hyphens, but is taken as numbers, "
                    f"which leap at each month's end. {AS_ISO}"
                )
            known = values[self.weighting.repeats][~gaps[self.weighting.repeats]]
            if df := self.roles.smooth_df.get(name):
                return fixed_spline(variable, known, df, self.copies), values
            return smooth_covariate(variable, known, self.copies), values
        if name in self.roles.smooth:
            raise InputError(
                f"{name} is categorical, so it cannot be smooth. Remove it from smooth."
            )
        codes = filled(name, column.codes[self.rows], gaps)
        reference = self.roles.categorical.get(name)
        levels, codes = _levels(name, column, codes, reference, int(self.people.sum()))
        if reference is None:
            sizes = np.bincount(codes[~gaps], self.people[~gaps]).astype(np.intp) // self.copies
            self.warnings += _rare_reference(name, levels, sizes)
        if gaps.any():
            check_imputed_levels(name, len(levels))
            self._record(name, np.where(gaps, np.inf, np.nan))
        return Covariate(variable, levels), codes

    def _record(self, name: str, limits: Array) -> None:
        if len(rows := np.flatnonzero(~np.isnan(limits))):
            self.unobserved.append(Unobserved(name, rows.astype(np.int64), limits[rows]))

    def _log_remedy(self, variable: Variable) -> str:
        start = "Add"
        if variable in self.roles.exposures:
            start = "If they are below the detection limit, give it with detection (--limits); "
            start += "otherwise add"
        return (
            f"{start} a constant with log_shift (--log-shift), or leave {variable.name} out of "
            "log. If they are codes for missing values, declare them with na_values (--na-values)."
        )


def _levels(
    name: str, column: Categories, codes: NDArray[np.intp], reference: object, rows: int
) -> tuple[tuple[str, ...], NDArray[np.intp]]:
    """The levels that these rows have, the reference first, and each row's position in them."""
    present = np.flatnonzero(np.bincount(codes)).tolist()
    levels = [column.levels[code] for code in present]
    if len(levels) == 1:
        raise _constant(name, repr(levels[0]), rows)
    if len(levels) > MAX_LEVELS or (len(levels) > 20 and 2 * len(levels) > rows):
        raise InputError(
            f"{name} has {len(levels):,} categories in {rows:,} rows "
            f"({listed(map(repr, levels), most=4)}), and at most {MAX_LEVELS} are allowed, with "
            "two rows each on average. " + (column.fault or _FEWER_LEVELS)
        )
    if reference is not None:
        first = find_level(column.level_of(reference), levels)
        if first is None:
            raise InputError(
                f"The reference level {level_text(reference)!r} is not among the categories of "
                f"{name} in the rows used. "
                f"{suggestion(level_text(reference), levels, 'categories')}"
            )
        present.insert(0, present.pop(first))
    new_codes = np.full(len(column.levels), -1, dtype=np.intp)
    new_codes[present] = np.arange(len(present))
    return tuple(column.levels[code] for code in present), recode(codes, new_codes)


def _rare_reference(name: str, levels: tuple[str, ...], sizes: NDArray[np.intp]) -> list[str]:
    if sizes[0] >= min(_FEW_FOR_A_REFERENCE, sizes.max() / 4):
        return []
    common = levels[int(np.argmax(sizes))]
    return [
        f"The reference level of {name} is {levels[0]!r}, which has only "
        f"{counted(int(sizes[0]), 'row')}, so every comparison with it is imprecise. If it is a "
        f"slip, correct it; otherwise choose another with categorical (--categorical "
        f"{name}={common})."
    ]


def _constant(name: str, value: str, rows: int) -> InputError:
    return InputError(
        f"{name} is constant: it is {value} in all {rows:,} rows used, so nothing can be learnt "
        "from it. Leave it out of the study."
    )


def modifiers_of(
    names: Sequence[str], covariates: Sequence[Covariate], values: Mapping[str, NDArray[Any]]
) -> tuple[tuple[Covariate, ...], Array | None]:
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
