"""The factor LDL' of A = Z'PZ + (prior variances)⁻¹, updated from one model to the next.

A column is added by appending its row. A column is removed by appending a row too: that of a
Lagrange multiplier which holds its coefficient at zero. Bordering A by a unit vector in this way
gives, up to sign, the determinant and the quadratic form of A without that column. So any proposal
is a few more rows, at a cost of m² each, and rejecting it is forgetting them. The factor is formed
afresh before dead rows come to matter, so errors never pile up.

A column with the prior mean μ and variance d adds μ/d to Z'Py and μ²/d to y'Py.
"""

import math

import numpy as np

from coexposure.engine.columns import FULL, forget_products, slot_of
from coexposure.engine.design import Design, Outcome
from coexposure.engine.gram import Gram, complete, place
from coexposure.engine.prior import (
    Prior,
    column_count,
    column_variance,
    is_modifier,
    is_signed_slope,
)
from coexposure.engine.structure import Structure, find
from coexposure.model.limits import MAX_COLUMNS
from coexposure.model.terms import BITS, field, order_of
from coexposure.runtime.compiled import inlined, inner, integer, vectorised

_SLACK = 24
_ROWS = 7 * MAX_COLUMNS // 2 + _SLACK

Factor = np.record
FACTOR = np.dtype(
    [
        ("accepted", "i8"),  # rows of the current model
        ("rows", "i8"),  # and with those of the proposal
        ("dead", "i8"),  # removed columns among the accepted rows
        ("keys", "i8", _ROWS),
        ("cells", "i8", _ROWS),  # the degrees of a row's column, packed
        ("slots", "i8", _ROWS),
        ("variances", "f8", _ROWS),
        ("means", "f8", _ROWS),
        ("live", "i8", _ROWS),
        ("removes", "i8", _ROWS),  # the row that a multiplier removes; -1 for a column
        ("inverse_pivots", "f8", _ROWS),
        ("solved", "f8", _ROWS),  # L⁻¹Z'Py
        ("log_determinant", "f8", _ROWS + 1),  # of A times the variances, over the first rows
        ("explained", "f8", _ROWS + 1),  # what the columns take from y'Py, likewise
        ("live_slots", "i8", MAX_COLUMNS),
        ("work", "f8", _ROWS),
        ("lower", "f8", _ROWS * (_ROWS + 1) // 2),
    ]
)


@inner
def clear(factor: Factor) -> None:
    factor.accepted = factor.rows = factor.dead = 0


@inner
def is_cluttered(factor: Factor) -> bool:
    return 4 * factor.dead > factor.accepted - 2 * factor.dead + 2 * _SLACK


@inner
def accept(factor: Factor) -> None:
    for row in range(factor.accepted, factor.rows):
        factor.dead += factor.removes[row] >= 0
    factor.accepted = factor.rows


@inner
def reject(factor: Factor) -> None:
    for row in range(factor.accepted, factor.rows):
        if factor.removes[row] >= 0:
            factor.live[factor.removes[row]] = 1
    factor.rows = factor.accepted


@inner
def stage(factor: Factor, old: Structure, new: Structure, prior: Prior) -> None:
    """List the rows that turn the old structure into the new one. A changed term goes and comes."""
    for i in range(old.count):
        if not _is_unchanged(old, i, new, prior):
            _stage_removal(factor, old.keys[i])
    for i in range(new.count):
        key = new.keys[i]
        if not _is_unchanged(new, i, old, prior) and not is_modifier(key, prior):
            for number in range(column_count(new.degrees[i])):
                cell = _cell(new.degrees[i], number)
                mean, variance = 0.0, column_variance(new, i, cell, prior)
                if new.signs and number == 0 and is_signed_slope(key, prior):
                    sign = 1 if new.signs == 1 else -1
                    mean = sign * prior.mean_unit * math.sqrt(prior.leaning * variance)
                    variance *= 1 - prior.leaning
                _stage_column(factor, key, cell, mean, variance)


@inner
def _is_unchanged(structure: Structure, i: int, other: Structure, prior: Prior) -> bool:
    j = i if i < other.count and other.keys[i] == structure.keys[i] else -1
    if j < 0:
        j = find(other, structure.keys[i])
    return (
        j >= 0
        and other.degrees[j] == structure.degrees[i]
        and other.variances[j] == structure.variances[i]
        and (other.signs == structure.signs or not is_signed_slope(structure.keys[i], prior))
    )


@inner
def _cell(degrees: int, number: int) -> int:
    """The degrees of a term's column with this number."""
    cell = 0
    for position in range(order_of(degrees)):
        degree = field(degrees, position)
        cell |= (number % degree + 1) << (BITS * position)
        number //= degree
    return cell


@inner
def _stage_removal(factor: Factor, key: int) -> None:
    for row in range(factor.accepted):
        if factor.keys[row] == key and factor.live[row]:
            factor.live[row] = factor.live[factor.rows] = 0
            factor.removes[factor.rows] = row
            factor.rows += 1


@inner
def _stage_column(factor: Factor, key: int, cell: int, mean: float, variance: float) -> None:
    row = factor.rows
    factor.keys[row], factor.cells[row], factor.variances[row] = key, cell, variance
    factor.means[row], factor.live[row], factor.removes[row] = mean, 1, -1
    factor.rows += 1


@inlined
def gather(factor: Factor, gram: Gram, design: Design) -> None:
    """Give the staged columns their slots, and have the cache compute what they need."""
    count = old = integer(0)
    for row in range(factor.rows):
        if factor.live[row]:
            if row < factor.accepted:
                old += 1
            else:
                key, cell = factor.keys[row], factor.cells[row]
                factor.slots[row] = slot_of(gram.columns, key, cell, design.width)
            factor.live_slots[count] = factor.slots[row]
            count += 1
    if count > old:
        complete(gram, design, factor.live_slots[:count], old)


@inlined
def make_room(factor: Factor, gram: Gram, design: Design) -> None:
    """If the cache could not take the largest proposal, start it again with the current model."""
    if gram.columns.used > FULL:
        forget_products(gram.columns)
        accepted, factor.accepted = factor.accepted, 0
        gather(factor, gram, design)
        factor.accepted = accepted


@inner
def solve(factor: Factor, gram: Gram) -> None:
    """Compute the staged rows."""
    for row in range(factor.accepted, factor.rows):
        removed = factor.removes[row]
        first, diagonal, response = max(removed, 0), 0.0, 0.0
        for j in range(first, row):
            factor.work[j] = 0.0
        if removed >= 0:
            factor.work[removed] = 1.0
        else:
            slot = factor.slots[row]
            for j in range(row):
                if factor.live[j]:
                    factor.work[j] = gram.entries[place(slot, factor.slots[j])]
            diagonal, response = gram.entries[place(slot, slot)], gram.columns.responses[slot]
            response += factor.means[row] / factor.variances[row]
        pivot = _eliminate(factor, row, first, diagonal, response)
        if removed >= 0:
            ratio = -pivot / factor.variances[removed]
            squares = -(factor.means[removed] ** 2) / factor.variances[removed]
        else:
            # What the data leave of a pivot is negative only by rounding.
            pivot = max(pivot, 0.0) + 1.0 / factor.variances[row]
            ratio = pivot * factor.variances[row]
            squares = factor.means[row] ** 2 / factor.variances[row]
        factor.inverse_pivots[row] = 1.0 / pivot
        factor.log_determinant[row + 1] = factor.log_determinant[row] + math.log(ratio)
        factor.explained[row + 1] = (
            factor.explained[row] + factor.solved[row] ** 2 / pivot - squares
        )


@vectorised
def _eliminate(factor: Factor, row: int, first: int, diagonal: float, response: float) -> float:
    """Turn a row of A, which is in `work` and is zero before `first`, into a row of L.

    Returns what is left of the diagonal.
    """
    work, target = factor.work[first:], factor.lower[row * (row + 1) >> 1 :]
    for j in range(first):
        target[j] = 0.0
    for j in range(first, row):
        earlier = factor.lower[(j * (j + 1) >> 1) + first :]
        total = 0.0
        for i in range(j - first):
            total += earlier[i] * work[i]
        value = factor.work[j] - total
        factor.work[j] = value
        target[j] = value * factor.inverse_pivots[j]
        diagonal -= value * target[j]
        response -= target[j] * factor.solved[j]
    factor.solved[row] = response
    return diagonal


@inner
def log_evidence(factor: Factor, outcome: Outcome) -> float:
    """The log marginal likelihood up to a constant: the coefficients, b and σ² integrated out."""
    occam = -0.5 * factor.log_determinant[factor.rows]
    if outcome.sigma_shape == 0:
        return occam + 0.5 * factor.explained[factor.rows]
    return occam - outcome.sigma_shape * math.log(posterior_rate(factor, outcome))


@inner
def posterior_rate(factor: Factor, outcome: Outcome) -> float:
    """The rate of the inverse gamma posterior of σ²."""
    return outcome.sigma_rate + 0.5 * max(outcome.total - factor.explained[factor.rows], 0.0)
