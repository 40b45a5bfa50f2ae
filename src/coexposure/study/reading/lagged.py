"""A lagged exposure's times: read whole, and then checked and encoded in the rows used."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from coexposure.errors import InputError
from coexposure.study.inputs import Lagged
from coexposure.study.preparation.lags import (
    MOST_WARNINGS,
    Times,
    centred_means,
    ragged_notes,
    screened,
)
from coexposure.study.reading.censoring import read_censored
from coexposure.study.reading.roles import Limits
from coexposure.tables.notation import Array, Mask
from coexposure.tables.table import Table, counted_rows
from coexposure.tables.variable import Variable, model_values
from coexposure.words import counted, listed

# Times differ in level if one's mean lies so many of its standard deviations from that of all. A
# time counts if it varies, and this share of the rows have it.
_APART, _COMMON = 1.0, 0.2
# With this share of the inner times missing, a window's mean is a poor measure of it.
_MANY_GAPS = 0.2


def read_times(
    table: Table, times: Times, rules: Limits | None, selected: Mask
) -> tuple[Array, Array | None, list[str], list[str]]:
    """The values (rows, times) with any substitutes; each row's counts (2, rows) of values below
    a limit and of others, if the study has limits; and notes and warnings."""
    notes, warnings, counts = list[str](), list[str](), np.zeros((2, table.rows))

    def column(name: str) -> Array:
        if rules is None:
            found = table.numbers(name, "a column in lags")
        else:
            shared = {name: rules.limits[times.name]} if times.name in rules.limits else {}
            own = replace(rules, limits=shared | rules.limits)
            found, limits, doubts = read_censored(table, name, own, selected)
            below = ~np.isnan(limits)
            counts[:] += below, ~below & ~found.gaps
            warnings.extend(doubts)
            if rules.method == "model" and (below & selected).any():
                raise InputError(
                    f"{name} is below its detection limit in "
                    f"{counted_rows(below & selected, table.locate)}, and the times of a lagged "
                    "exposure cannot be drawn inside the sampler. Replace such values, with "
                    'Detection(method="sqrt2") (--censored sqrt2).'
                )
        notes.extend(found.notes)
        return found.values

    if rules is not None and times.date is None and times.name in rules.flags:
        raise InputError(
            f"{times.name} has a column for each time, so one flag cannot serve it. Give each "
            f"column's own in flags (--limit-flags {times.columns[0]}=COLUMN)."
        )
    values = times.read(table, column)
    if times.date is not None and (undated := times.undated(table) & selected).any():
        notes.append(
            f"{times.date} is missing in {counted_rows(undated, table.locate)}, which therefore "
            f"lack every time of {times.name}."
        )
    return values, None if rules is None else counts, notes, warnings[:MOST_WARNINGS]


def on_model_scale(
    variable: Variable, times: Times, table: Table, values: Array, rows: NDArray[np.intp]
) -> Array:
    """These rows' values (rows, times) after any shift and log."""
    remedy = (
        f"Add a constant with log_shift (--log-shift {variable.name}=1), or leave {variable.name} "
        "out of log. If they are codes for missing values, declare them with na_values "
        "(--na-values)."
    )
    encoded = np.empty((len(rows), len(times.lags)), order="F")
    for k in range(len(times.lags)):
        name = times.columns[k] if times.date is None else variable.name
        if times.date is not None and times.lags[k]:
            name += f" {counted(times.lags[k], 'day')} earlier"
        own = replace(variable, name=name)
        encoded[:, k] = model_values(own, values[rows, k], table, rows, remedy)
    return encoded


def encode_lagged(
    position: int,
    variable: Variable,
    times: Times,
    table: Table,
    values: Array,
    rows: NDArray[np.intp],
    people: NDArray[np.int64],
) -> tuple[Array, Lagged, list[str], list[str]]:
    """Each row's mean over time, the exposure's times about that, and notes and warnings."""
    warnings = screened(variable, times, table, values, rows)
    encoded = on_model_scale(variable, times, table, values, rows)
    present = ~np.isnan(encoded)
    if len(kept := np.flatnonzero(present.any(axis=0))) < len(times.lags):
        absent = listed(str(lag) for k, lag in enumerate(times.lags) if k not in kept)
        fault = f"No row used has {variable.name} at {times.noun} {absent}"
        hint = " For steps other than days, give as date a column that numbers them."
        if len(kept) < 2:
            raise InputError(
                f"{fault}, which leaves one time.{hint if times.date else ''} Otherwise name it "
                "in exposures, and not in lags."
            )
        warnings.append(f"{fault}, so it has only its other times.{hint if times.date else ''}")
        times, encoded, present = times.only(kept), encoded[:, kept], present[:, kept]
    counts = people @ present
    centres = people @ np.where(present, encoded, 0.0) / counts
    means = centred_means(encoded, centres)
    if np.ptp(means) <= 1e-12 * np.nanmax(np.abs(encoded)):
        raise InputError(
            f"The mean of {variable.name} over time is the same in all {len(rows):,} rows used, "
            "so its effect cannot be learnt. If it was centred within rows, give it as measured."
        )
    notes = ragged_notes(times, int(people @ ~present.all(axis=1)))
    inner = np.maximum.accumulate(present, 1) & np.maximum.accumulate(present[:, ::-1], 1)[:, ::-1]
    if (share := 1 - present.sum() / inner.sum()) > _MANY_GAPS:
        warnings.append(
            f"{variable.name} lacks {share:.0%} of the values between each row's first and last. "
            "A window's mean then rests on few of its times, which weakens and blurs its effect."
        )
    spreads = _spreads(encoded, centres, people, counts)
    encoded -= means[:, None]
    return (
        means,
        Lagged(position, times, centres, np.asfortranarray(encoded), spreads),
        notes,
        warnings,
    )


def _spreads(values: Array, centres: Array, people: np.ndarray, counts: np.ndarray) -> Array | None:
    """Each time's standard deviation, if the times differ too much in level to be alike."""
    squares = [
        people @ np.nan_to_num(own - mean) ** 2 for own, mean in zip(values.T, centres, strict=True)
    ]
    spreads = np.sqrt(squares / counts)
    judged = (counts >= _COMMON * people.sum()) & (spreads > 1e-9 * spreads.max())
    if not (np.abs(centres - centres.mean()) > _APART * spreads)[judged].any():
        return None
    return np.where(judged, spreads, spreads[judged].mean())
