"""The inverse of A = Z'PZ + (prior variances)⁻¹, as a sum Σ w vv' that grows from model to model.

Each change to one column of the model is a row of the factor, with its own w and v. Let a be a new
column's entries of A, or else the unit vector of the column that changes; t the products v'a with
the earlier rows; and q = Σ w t² = a'A⁻¹a. Then v is −A⁻¹a, with a 1 for a new column, and

    to add a column with the diagonal d,    w = 1 / (d − q)
    to add δ to a column's prior precision, w = −δ / (1 + δq)
    to remove a column, which is δ = ∞,     w = −1 / q

A proposal is scored from t alone, which costs m² for a new column and m for any other row.
Rejecting it is forgetting its rows, and only accepting it forms their v. The factor is formed
afresh before the rows far outnumber the columns, so errors never pile up. It is then the inverse of
the LDL' factor of A.

A column with the prior mean μ and variance d adds μ/d to u = Z'Py and μ²/d to y'Py.
"""

import math

import numpy as np

from coexposure.engine.design import Outcome
from coexposure.model.limits import MAX_COLUMNS
from coexposure.runtime.compiled import inner
from coexposure.runtime.lanes import LANES, add_product, load, spread, store, times, total

_SLACK, _TOGETHER = LANES, 4
_ACCEPTED = 3 * MAX_COLUMNS // 2 + _SLACK
_ROWS = _ACCEPTED + 2 * MAX_COLUMNS + LANES

# A column is known by the row that added it.
Factor = np.record
FACTOR = np.dtype(
    [
        ("vectors", "f8", _ACCEPTED * (_ACCEPTED + LANES) // 2),  # the v, as `place_of` orders them
        ("staged", "f8", (_ROWS - _ACCEPTED) * (_ROWS + _ACCEPTED + 2 * LANES) // 2),  # each w t
        ("work", "f8", _ROWS),
        ("entries", "f8", _ROWS),  # the a of a new column
        ("weights", "f8", _ROWS),
        ("solved", "f8", _ROWS),  # v'u ...
        ("accepted_solved", "f8", _ROWS),  # ... and what a rejection restores it to
        ("starts", "i8", _ROWS),  # of the rows in `staged`
        ("targets", "i8", _ROWS),  # the column that a row changes, or its own number if it adds one
        ("keys", "i8", _ROWS),
        ("cells", "i8", _ROWS),  # the degrees of a column, packed
        ("slots", "i8", _ROWS),
        ("variances", "f8", _ROWS),  # 0 in a row that removes a column
        ("means", "f8", _ROWS),
        ("live", "i8", _ROWS),  # whether the row is a column of the proposed model
        ("columns", "i8", _ROWS),  # those of the current model, and then the proposed ones
        ("log_determinant", "f8", _ROWS),  # of A times the variances, over the first rows
        ("explained", "f8", _ROWS),  # what the columns take from y'Py, likewise
        ("partial", "f8", _TOGETHER),
        ("accepted", "i8"),  # rows of the current model ...
        ("rows", "i8"),  # ... and with those of the proposal
        ("accepted_columns", "i8"),
        ("column_count", "i8"),
    ]
)


@inner
def place_of(column: int, start: int) -> int:
    """Where `vectors` has a column's entries in the lanes of rows from `start` on."""
    return (start * (start + LANES) >> 1) + LANES * column


@inner
def clear(factor: Factor) -> None:
    """Empty the factor. Lanes reach past the last row, so nothing that overflowed may stay."""
    for i in range(0, factor.rows + 1, LANES):
        store(factor.weights, i, spread(0.0))
        store(factor.solved, i, spread(0.0))
    factor.accepted = factor.rows = factor.accepted_columns = factor.column_count = 0


@inner
def is_cluttered(factor: Factor) -> bool:
    return factor.rows > 3 * factor.column_count // 2 + _SLACK


@inner
def solve_row(factor: Factor, row: int, diagonal: float, response: float) -> None:
    """Score the next row. A new column comes with its z'Pz and z'Py, and its a in `entries`."""
    target, variance, mean = factor.targets[row], factor.variances[row], factor.means[row]
    start = 0 if row == factor.accepted else factor.starts[row]
    factor.starts[row], factor.starts[row + 1] = start, start + (row + LANES & -LANES)
    _find_products(factor, row)
    squares = estimates = spread(0.0)
    for i in range(0, row + 1, LANES):
        scaled = times(load(factor.work, i), load(factor.weights, i))
        store(factor.staged, start + i, scaled)
        squares = add_product(squares, scaled, load(factor.work, i))
        estimates = add_product(estimates, scaled, load(factor.solved, i))
    q, estimate = total(squares), total(estimates)
    if target == row:
        # What the data leave of the diagonal is negative only by rounding.
        ratio = max(diagonal - q, 0.0) * variance + 1
        weight, gain = variance / ratio, -mean * mean / variance
        estimate -= response + mean / variance
    else:
        old_precision, old_mean = 1 / factor.variances[target], factor.means[target]
        ratio, weight, gain = q * old_precision, -1 / q, old_mean * old_mean * old_precision
        if variance:
            change, pull = 1 / variance - old_precision, mean / variance - old_mean * old_precision
            ratio, weight = (1 + change * q) * variance * old_precision, -change / (1 + change * q)
            gain += pull * (2 * estimate + pull * q) - mean * mean / variance
            estimate += pull * q
            for i in range(0, row if pull else 0, LANES):
                moved = add_product(load(factor.solved, i), spread(pull), load(factor.work, i))
                store(factor.solved, i, moved)
    factor.weights[row], factor.solved[row], factor.entries[row] = weight, -estimate, 0.0
    factor.log_determinant[row + 1] = factor.log_determinant[row] + math.log(ratio)
    factor.explained[row + 1] = factor.explained[row] + gain + weight * estimate * estimate


@inner
def _find_products(factor: Factor, row: int) -> None:
    """Leave a row's t in `work`, with zeros to the end of its lanes."""
    target, count = factor.targets[row], 0
    for start in range(0, row + 1, LANES):
        products = spread(0.0)
        if start < factor.accepted and target == row:
            while count < factor.accepted_columns and factor.columns[count] < start + LANES:
                count += 1
            for k in range(count):
                column = factor.columns[k]
                vector = load(factor.vectors, place_of(column, start))
                products = add_product(products, spread(factor.entries[column]), vector)
        elif start < factor.accepted and target < start + LANES:
            products = load(factor.vectors, place_of(target, start))
        store(factor.work, start, products)
    # The proposal's earlier rows have no v yet. Four of them at a time meet all that is known, so
    # that the processor need not wait for each sum, and then meet each other.
    for first in range(factor.accepted, row, _TOGETHER):
        count = min(_TOGETHER, row - first)
        for k in range(count):
            products = spread(0.0)
            for i in range(0, first, LANES):
                scaled = load(factor.staged, factor.starts[first + k] + i)
                products = add_product(products, scaled, load(factor.work, i))
            factor.partial[k] = total(products)
        for k in range(count):
            product = (factor.entries[first + k] if target == row else 0.0) - factor.partial[k]
            for earlier in range(first, first + k):
                product -= factor.staged[factor.starts[first + k] + earlier] * factor.work[earlier]
            factor.work[first + k] = product


@inner
def absorb(factor: Factor) -> None:
    """Make the first proposed row part of the current model, and form its v."""
    row, lane = factor.accepted, factor.accepted & LANES - 1
    last, target = row - lane, factor.targets[row]
    for column in range(0 if lane else last + LANES):
        store(factor.vectors, place_of(column, last), spread(0.0))
    for k in range(factor.accepted_columns):
        column, sums = factor.columns[k], spread(0.0)
        for start in range(column & -LANES, row, LANES):
            scaled = load(factor.staged, factor.starts[row] + start)
            sums = add_product(sums, scaled, load(factor.vectors, place_of(column, start)))
        factor.vectors[place_of(column, last) + lane] = -total(sums)
    if target == row:
        factor.vectors[place_of(row, last) + lane] = 1.0
        factor.accepted_columns += 1
    factor.variances[target], factor.means[target] = factor.variances[row], factor.means[row]
    factor.accepted += 1


@inner
def accept(factor: Factor) -> None:
    """Take the proposal. A factor that is then cluttered must be formed afresh."""
    count = kept = 0
    for k in range(factor.column_count):
        column = factor.columns[k]
        factor.columns[count] = column
        count += factor.live[column]
        kept += factor.live[column] and column < factor.accepted
    factor.column_count, factor.accepted_columns = count, kept
    if is_cluttered(factor):
        return
    while factor.accepted < factor.rows:
        absorb(factor)
    for i in range(0, factor.rows, LANES):
        store(factor.accepted_solved, i, load(factor.solved, i))


@inner
def reject(factor: Factor) -> None:
    for row in range(factor.accepted, factor.rows):
        factor.live[factor.targets[row]] = 1
        factor.weights[row] = factor.solved[row] = 0.0
    for i in range(0, factor.accepted, LANES):
        store(factor.solved, i, load(factor.accepted_solved, i))
    factor.rows, factor.column_count = factor.accepted, factor.accepted_columns


@inner
def to_coefficients(factor: Factor) -> None:
    """Turn the normal numbers z in `work` into β = Σ v (w v'u + √w z). The factor must be fresh."""
    rows, scaled = factor.rows, factor.staged
    store(scaled, rows, spread(0.0))
    for row in range(rows):
        weight = factor.weights[row]
        scaled[row] = weight * factor.solved[row] + math.sqrt(weight) * factor.work[row]
    for column in range(rows):
        sums = spread(0.0)
        for start in range(column & -LANES, rows, LANES):
            vector = load(factor.vectors, place_of(column, start))
            sums = add_product(sums, vector, load(scaled, start))
        factor.work[column] = total(sums)


@inner
def to_normals(factor: Factor) -> None:
    """Turn the β in `work` back into normal numbers."""
    for row in range(factor.rows - 1, -1, -1):
        scaled, weight, lane = factor.work[row], factor.weights[row], row & LANES - 1
        for column in range(row):
            factor.work[column] -= scaled * factor.vectors[place_of(column, row - lane) + lane]
        factor.work[row] = (scaled - weight * factor.solved[row]) / math.sqrt(weight)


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
