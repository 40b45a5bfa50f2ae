"""Find an exposure's values that are below a detection limit, and what each lies below."""

import re
from collections.abc import Iterator

import numpy as np

from coexposure.designs.incomplete import DIVISORS, substitution_rule
from coexposure.errors import InputError
from coexposure.study.preparation.marks import (
    marks_note,
    numbers_or_bounds,
    two_limits_warning,
    unknown_limit,
)
from coexposure.study.reading import nhanes_flags
from coexposure.study.reading.roles import Limits
from coexposure.tables.columns import Numbers, fold
from coexposure.tables.notation import Array, Mask
from coexposure.tables.table import Table, counted_rows
from coexposure.words import listed

_FLAGS = dict.fromkeys(("1", "true", "t", "yes", "y", "<"), 1.0) | dict.fromkeys(
    ("0", "false", "f", "no", "n", "="), 0.0
)
# As NHANES's codebooks word them, and so as R's nhanesA does.
_SAYS_BELOW = re.compile(r"(?:below|under|<)\D*(?:limit\D*|lo[dq])|(?:not |non-?|un)detect\w*")
_SAYS_NOT_BELOW = re.compile(
    r"(?:(?:at or )?above|exceeds|>=?)\D*(?:limit\D*|range|lo[dq])|detectable result.*"
)
_MOST_LIMITS = 10
_FEWEST_MEASURED, _LEAST_SHARE_MEASURED = 10, 0.02


def read_censored(
    table: Table, name: str, rules: Limits, selected: Mask
) -> tuple[Numbers, Array, list[str]]:
    """The whole column in the user's units, with a placeholder in each censored cell; those cells'
    limits, and NaN elsewhere; and any warnings. Only the `selected` rows are checked."""

    def some(which: Mask) -> str:
        """How many of the selected rows these are; empty if none."""
        which = which & selected
        return counted_rows(which, table.locate) if which.any() else ""

    column, written, _ = bounds = numbers_or_bounds(table, name, "an exposure", rules.marks)
    values, notes, warnings = column.values, list(column.notes), list[str]()
    given, flag = rules.limits.get(name), rules.flags.get(name)
    if isinstance(given, str):
        limits = table.numbers(given, "a column of limits").values
    else:
        limits = np.full(table.rows, np.nan if given is None else given)
    below = written | (np.isfinite(values) & (values < limits))
    undecided = ~written & ~column.gaps & np.isnan(limits)
    if flag is not None:
        flags = _read_flags(table, flag, selected)
        notes += table.column(flag).notes
        if rows := some(written & (flags == 0)):
            raise InputError(
                f"{name} is written as below a limit in {rows} where {flag} says that it is not. "
                "A flag is 1 below the limit and otherwise 0: correct one of the columns."
            )
        if rows := some(below & (flags == 0)):
            notes.append(f"{name} is under its limit but not flagged in {rows}; the flag decides.")
        below = np.where(np.isnan(flags), below, flags == 1)
        undecided &= np.isnan(flags)
        warnings += _flag_warnings(name, flag, values[selected], flags[selected])
        if rules.holds is not None:
            limits = np.where(np.isnan(limits), values * DIVISORS[rules.holds], limits)
            if rows := some(below & ~written & np.isnan(limits)):
                warnings.append(
                    f"{name} is flagged but empty in {rows}, which count as gaps, since their "
                    "limit is unknown. To censor them, give it with limits (--limits)."
                )
                below &= written | ~np.isnan(limits)
    limits = np.where(written & ~column.gaps, values, limits)
    if rows := some(unknown := written & np.isnan(limits)):
        raise InputError(unknown_limit(name, bounds.first_mark(unknown & selected), rows, given))
    if rows := some(below & np.isnan(limits)):
        holds = ", or say what a flagged cell holds with holds (--flagged-holds)" if flag else ""
        raise InputError(
            f"{name} is below a limit that is not known in {rows}. Give the limit with limits "
            f"(--limits){holds}."
        )
    if rows := some(below & ((limits <= 0) | np.isinf(limits))):
        raise InputError(
            f"The detection limit of {name} is zero, negative or infinite in {rows}. Give the "
            "limits with limits (--limits), in the units in which the exposure was measured."
        )
    if (flag or given) and (rows := some(undecided)):
        warnings.append(
            f"{name} has a value but a gap in {flag or given} in {rows}. They count as measured."
        )
    if given and not flag and not some(below) and (rows := some(column.gaps)):
        warnings.append(
            f"{name} has no value below its limit, but is empty in {rows}. These count as gaps. "
            "If they are below the limit, write 0 in them, or give flags (--limit-flags)."
        )
    lowest = values[selected & ~below & ~column.gaps].min(initial=np.inf)
    notes += marks_note(name, bounds, selected)
    warnings += two_limits_warning(name, bounds, limits, selected, lowest)
    limits = np.where(below, limits, np.nan)
    placeholders = limits / substitution_rule(rules.method).divisor
    return Numbers(np.where(below, placeholders, values), tuple(notes)), limits, warnings


def _read_flags(table: Table, name: str, selected: Mask) -> Array:
    """Each row's flag: 1 below the limit, 0 if not, and NaN for a gap."""
    column = table.categories(name)
    coded = {level: code for code, level in column.labels}
    # NHANES's 2 is a result above the calibrated range.
    known = _FLAGS | {"2": 0.0} if nhanes_flags.FLAG.fullmatch(name) else _FLAGS

    def meaning(level: str) -> float:
        for value, wording in enumerate((_SAYS_NOT_BELOW, _SAYS_BELOW)):
            if wording.fullmatch(fold(level)):
                return value
        return known.get(fold(coded.get(level, level)), -1.0)

    meanings = map(meaning, column.levels)
    flags = np.array([*meanings, np.nan])[column.codes]
    if (odd := (flags == -1) & selected).any():
        first = int(np.argmax(odd))
        raise InputError(
            f"The flag column {name} holds {column.levels[column.codes[first]]!r} (first in "
            f"{table.locate(first)}). A flag is 1, true or yes below the limit, and otherwise 0, "
            "false or no. Recode it, or declare the code a gap with na_values (--na-values)."
        )
    return flags


def _flag_warnings(name: str, flag: str, values: Array, flags: Array) -> Iterator[str]:
    """Warnings that a flag seems to be reversed, or to be another exposure's."""
    flagged, others = (values[(flags == side) & np.isfinite(values)] for side in (1, 0))
    if min(len(flagged), len(others)) >= 5 and np.median(flagged) > np.quantile(others, 0.75):
        yield (
            f"The values of {name} that {flag} flags are higher than the others. A flag must be 1 "
            "below the limit: if it is 1 for a detected value, reverse it."
        )
    # A flagged cell holds one of a few fill values, or at least lies below the measured ones.
    among_them = np.unique(flagged[flagged > others.min(initial=np.inf)])
    if len(among_them) > _MOST_LIMITS and nhanes_flags.is_inferred(name, flag):
        yield (
            f"{flag} is paired with {name} by its first letters, but the values that it flags do "
            "not look like those below a limit. Check the codebook, and give the right column with "
            "flags (--limit-flags NAME=COLUMN)."
        )


def report_censoring(
    counts: dict[str, tuple[int, int]], method: str
) -> tuple[list[str], list[str]]:
    """Notes and warnings, from each exposure's numbers of censored and of measured values."""
    counts = {name: count for name, count in counts.items() if count[0]}
    if not counts:
        return [], ["detection is given, but no value in the rows used is below a limit."]
    shares = {name: below / (below + measured) for name, (below, measured) in counts.items()}
    if empty := [
        f"{name} ({measured:,} of {below + measured:,})"
        for name, (below, measured) in counts.items()
        if measured < min(_FEWEST_MEASURED, below) or 1 - shares[name] < _LEAST_SHARE_MEASURED
    ]:
        raise InputError(
            f"Almost no value is above the detection limit in {listed(empty, most=len(empty))}, "
            "so no curve can be estimated. Check the limits and their units, or leave such "
            "exposures out."
        )
    treatment = f"Each is replaced by {substitution_rule(method).words.replace('the', 'its')}"
    if method == "model":
        treatment = "They are drawn inside the sampler"
    each = (f"{name} {counts[name][0]:,} ({share:.1%})" for name, share in shares.items())
    notes = [f"Values below the detection limit: {listed(each, most=40)}. {treatment}."]
    if most := [f"{name} ({share:.0%})" for name, share in shares.items() if share > 0.5]:
        return notes, [
            f"More than half of the values are below the detection limit in {listed(most, most=30)}"
            ". Results for that range, which holds the median, rest on assumptions more than on "
            "measurements."
        ]
    return notes, []
