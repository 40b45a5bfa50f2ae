"""A proposed structure as rows of the factor, which are scored from the Gram cache."""

import math

import numpy as np

from coexposure.engine.columns import FULL, forget_products, slot_of
from coexposure.engine.design import Design
from coexposure.engine.factor import Factor, absorb, solve_row
from coexposure.engine.gram import Gram, complete, place
from coexposure.engine.prior import (
    Prior,
    column_count,
    column_variance,
    is_modifier,
    is_signed_slope,
)
from coexposure.engine.structure import MAX_TERMS, Structure
from coexposure.model.limits import MAX_COLUMNS, MAX_ORDER
from coexposure.model.terms import BITS, field, order_of
from coexposure.runtime.compiled import inner, integer

# The highest bit of each field, which no degree reaches.
_GUARDS = sum(1 << (BITS * (position + 1) - 1) for position in range(MAX_ORDER))
_PAST_ALL = 1 << (BITS * MAX_ORDER)

Scratch = np.record
SCRATCH = np.dtype(
    [
        ("changed", "i8", MAX_TERMS),  # the places of the new structure's terms that differ ...
        ("degrees", "i8", MAX_TERMS),  # ... and their old degrees, or 0
        ("slots", "i8", MAX_COLUMNS),
    ]
)


@inner
def stage(factor: Factor, scratch: Scratch, old: Structure, new: Structure, prior: Prior) -> None:
    """List the rows that turn the old structure into the new one, with the removals first."""
    i = j = count = 0
    while i < old.count or j < new.count:
        old_key = old.keys[i] if i < old.count else _PAST_ALL
        key = new.keys[j] if j < new.count else _PAST_ALL
        before = old.degrees[i] if old_key <= key else 0
        after = new.degrees[j] if key <= old_key else 0
        if before != after and not _is_within(before, after):
            _stage_removals(factor, old_key, after)
        if after and (
            before != after
            or old.variances[i] != new.variances[j]
            or (old.signs != new.signs and is_signed_slope(key, prior))
        ):
            scratch.changed[count], scratch.degrees[count] = j, before
            count += not is_modifier(key, prior)
        i, j = i + (old_key <= key), j + (key <= old_key)
    for k in range(count):
        j, before = scratch.changed[k], scratch.degrees[k]
        for held in range(factor.accepted_columns if before else 0):
            column = factor.columns[held]
            if factor.keys[column] == new.keys[j] and factor.live[column]:
                _stage_row(factor, column, factor.cells[column], new, j, prior)
        for number in range(0 if before == new.degrees[j] else column_count(new.degrees[j])):
            cell = _cell(new.degrees[j], number)
            if not _is_within(cell, before):
                _stage_row(factor, factor.rows, cell, new, j, prior)


@inner
def _is_within(cell: int, degrees: int) -> bool:
    """Whether no field of the cell is above that of the degrees."""
    return ((degrees | _GUARDS) - cell) & _GUARDS == _GUARDS


@inner
def _cell(degrees: int, number: int) -> int:
    """The degrees of a term's column with this number."""
    cell = 0
    for position in range(order_of(degrees)):
        number, rest = divmod(number, field(degrees, position)) if number else (0, 0)
        cell |= (rest + 1) << (BITS * position)
    return cell


@inner
def _stage_removals(factor: Factor, key: int, degrees: int) -> None:
    """Remove the term's columns that these degrees leave out."""
    for held in range(factor.accepted_columns):
        column, row = factor.columns[held], factor.rows
        if factor.keys[column] == key and not _is_within(factor.cells[column], degrees):
            factor.live[column] = factor.live[row] = 0
            factor.targets[row], factor.variances[row] = column, 0.0
            factor.rows += 1


@inner
def _stage_row(
    factor: Factor, column: int, cell: int, new: Structure, i: int, prior: Prior
) -> None:
    """Give a column of term i its prior. It is a new one if it has the next row's number."""
    row, mean, variance = factor.rows, 0.0, column_variance(new, i, cell, prior)
    if new.signs and cell == 1 and is_signed_slope(new.keys[i], prior):
        sign = 1 if new.signs == 1 else -1
        mean = sign * prior.mean_unit * math.sqrt(prior.leaning * variance)
        variance *= 1 - prior.leaning
    if column < row and variance == factor.variances[column] and mean == factor.means[column]:
        return
    factor.keys[row], factor.cells[row], factor.variances[row] = new.keys[i], cell, variance
    factor.means[row], factor.targets[row], factor.live[row] = mean, column, column == row
    factor.columns[factor.column_count] = row
    factor.rows, factor.column_count = row + 1, factor.column_count + (column == row)


@inner
def score(factor: Factor, scratch: Scratch, gram: Gram, design: Design, is_certain: bool) -> None:
    """Solve the staged rows. Those of a certain move are absorbed one by one, which is quicker."""
    columns, count = gram.columns, factor.accepted_columns
    _find_slots(factor, gram, design, count, factor.column_count)
    for row in range(factor.accepted, factor.rows):
        diagonal = response = 0.0
        if factor.live[row]:
            count, slot = count + 1, factor.slots[row]
            if not _read_entries(factor, gram, design, count):
                _complete(factor, scratch, gram, design, factor.accepted)
                _read_entries(factor, gram, design, count)
            diagonal, response = factor.entries[row], columns.responses[slot]
        solve_row(factor, row, diagonal, response)
        if is_certain:
            absorb(factor)


@inner
def make_room(factor: Factor, scratch: Scratch, gram: Gram, design: Design) -> None:
    """If the cache could not take the largest proposal, start it again with the current model."""
    if gram.columns.used > FULL:
        forget_products(gram.columns)
        _find_slots(factor, gram, design, integer(0), factor.column_count)
        _complete(factor, scratch, gram, design, integer(0))


@inner
def _find_slots(factor: Factor, gram: Gram, design: Design, first: int, end: int) -> None:
    for k in range(first, end):
        column = factor.columns[k]
        key, cell = factor.keys[column], factor.cells[column]
        factor.slots[column] = slot_of(gram.columns, key, cell, design.width)


@inner
def _read_entries(factor: Factor, gram: Gram, design: Design, count: int) -> bool:
    """Read the last of so many columns' entries with them all. Returns whether none is missing."""
    slot, marks = factor.slots[factor.columns[count - 1]], design.outcome
    lacks = gram.columns.marks[slot] != marks.columns
    lacks |= gram.columns.response_marks[slot] != marks.response
    for k in range(0 if lacks else count):
        column = factor.columns[k]
        entry = gram.entries[place(slot, factor.slots[column])] if factor.live[column] else 0.0
        factor.entries[column] = entry
        lacks |= (entry == 0.0) & (factor.live[column] != 0)
    return not lacks


@inner
def _complete(factor: Factor, scratch: Scratch, gram: Gram, design: Design, first: int) -> None:
    """Have the cache compute what the columns from the row `first` on need."""
    count = old = integer(0)
    for k in range(factor.column_count):
        column = factor.columns[k]
        if factor.live[column]:
            scratch.slots[count] = factor.slots[column]
            count, old = count + 1, old + (column < first)
    complete(gram, design, scratch.slots[:count], old)
