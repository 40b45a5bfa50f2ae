"""The joint model of exposures and covariates, from which unobserved cells are proposed.

It is a general location model (Olkin and Tate 1961). The categorical variables with gaps have a
table of cell probabilities. Given them, the complete columns are jointly normal, and given both, so
are the numeric variables with unobserved cells. For a row t, which holds a one and then those three
parts, both regressions together are one quadratic form t'Mt in the log density.
"""

import math
from typing import NamedTuple

import numpy as np

from coexposure.engine.gram import dot
from coexposure.runtime.compiled import inner, kernel, unit
from coexposure.steps.projection import invert_root
from coexposure.steps.variates import normal_above

# Added to the diagonal of the columns' cross-products, as a weak conjugate prior.
_RIDGE = 0.25

# A categorical variable with gaps. Its code, times its stride, adds to the row's place in its
# table. Its indicators, of every level but the first, start at `column`.
FACTOR = np.dtype([("column", "i8"), ("levels", "i8"), ("table", "i8"), ("stride", "i8")])


class Cells(NamedTuple):
    """The unobserved cells, row after row. In a row: categories, then gaps, then censored ones."""

    starts: np.ndarray  # (rows + 1,)
    first_gaps: np.ndarray  # (rows,)
    first_censored: np.ndarray  # (rows,)
    columns: np.ndarray  # (cells,): the column of a number, or the factor of a category
    limits: np.ndarray  # (cells,)
    factors: np.ndarray


class Values(NamedTuple):
    """The rows that have unobserved cells, as they are completed now."""

    rows: np.ndarray  # (rows, columns)
    places: np.ndarray  # (rows, tables): each row's cell, counted through all tables
    cells: np.ndarray  # (cells,): a number as it stands in `rows`, or a category's code

    def copy(self) -> "Values":
        return Values(*(array.copy() for array in self))


class JointModel(NamedTuple):
    """The layout, and the sums over the rows from which the parameters are drawn."""

    cells: Cells
    parts: tuple[int, int, int]  # where the indicators, the complete columns and the rest end
    rows: int
    products: np.ndarray  # (columns, columns), of which only the lower triangle is read
    counts: np.ndarray  # of all the tables' cells, with their Dirichlet prior

    def including(self, values: Values) -> "JointModel":
        """The model of the complete rows, with these rows added to its sums."""
        counts = self.counts + np.bincount(values.places.ravel(), minlength=len(self.counts))
        return self._replace(products=self.products + values.rows.T @ values.rows, counts=counts)

    def scratch(self) -> tuple[np.ndarray, np.ndarray]:
        """The scratch space that `redraw` needs."""
        return np.empty((3, self.parts[2] + 1, self.parts[2] + 1)), np.empty(len(self.counts))

    def propose(self, values: Values, rng: np.random.Generator) -> Values:
        """New values from `redraw`, by the model of the complete rows and of these."""
        redraw(self.including(values), proposed := values.copy(), self.scratch(), rng)
        return proposed


@kernel
def redraw(
    model: JointModel,
    values: Values,
    scratch: tuple[np.ndarray, np.ndarray],
    rng: np.random.Generator,
) -> None:
    """Draw the parameters, then new cells by a move that is reversible in each row.

    The model's sums must include the values.
    """
    (first, middle, end), (work, chances) = model.parts, scratch
    for k in range(len(chances)):
        chances[k] = math.log(rng.standard_gamma(model.counts[k]) + 1e-300)
    root, form, rest = work[0], work[1], work[2]
    for a in range(end):
        for b in range(end):
            rest[a, b], form[a, b] = model.products[a, b], 0.0
        rest[a, a] += _RIDGE
    invert_root(rest[:end], root)
    for column in range(first if len(model.cells.factors) else middle, end):
        _add_square(root, column, max(model.rows - column, 2), rest[0], form, rng)
    _sweep(model.cells, values, form, chances, rest, rng)


@inner
def take_row(model: JointModel, source: Values, target: Values, i: int, is_summed: int) -> None:
    """Copy a row's values. If the model's sums include the target, they follow the change."""
    for k in range(model.cells.starts[i], model.cells.starts[i + 1]):
        target.cells[k] = source.cells[k]
    for table in range(target.places.shape[1]):
        model.counts[target.places[i, table]] -= is_summed
        model.counts[source.places[i, table]] += is_summed
        target.places[i, table] = source.places[i, table]
    row = target.rows[i]
    for a in range(len(row)):
        change = source.rows[i, a] - row[a]
        if is_summed and change:
            for b in range(len(row)):
                model.products[max(a, b), min(a, b)] += change * row[b]
            model.products[a, a] += change * source.rows[i, a]
        row[a] = source.rows[i, a]


@unit
def _add_square(
    root: np.ndarray,
    column: int,
    df: int,
    line: np.ndarray,
    form: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Add hh' to M, where h't is the whitened residual of a column on those before it.

    `root` is the inverse Cholesky factor of the cross-products. Its own row for the column whitens
    at the least squares fit. Bartlett's χ makes that a Wishart draw, and normal multiples of the
    earlier rows add the uncertainty of the slopes.
    """
    for a in range(column + 1):
        line[a] = 0.0
        share = rng.standard_normal() if a < column else math.sqrt(2 * rng.standard_gamma(df / 2))
        for b in range(a + 1):
            line[b] += share * root[a, b]
    for a in range(column + 1):
        for b in range(column + 1):
            form[a, b] += line[a] * line[b]


@unit
def _sweep(
    cells: Cells,
    values: Values,
    form: np.ndarray,
    chances: np.ndarray,
    work: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Gibbs steps through each row's cells, forwards or backwards at random."""
    for i in range(len(values.rows)):
        row, start, stop = values.rows[i], cells.starts[i], cells.starts[i + 1]
        backwards = rng.random() < 0.5
        for step in range(stop - start):
            k = stop - 1 - step if backwards else start + step
            column = cells.columns[k]
            if k < cells.first_gaps[i]:
                factor, code = cells.factors[column], int(values.cells[k])
                values.places[i, factor.table] -= code * factor.stride
                own = chances[values.places[i, factor.table] :]
                code = _draw_category(row, factor, form, own, rng)
                values.places[i, factor.table] += code * factor.stride
                values.cells[k] = code
            elif k >= cells.first_censored[i]:
                row[column] = 0.0
                mean = -dot(row, form[column]) / form[column, column]
                sd = 1 / math.sqrt(form[column, column])
                row[column] = mean - sd * normal_above((mean - cells.limits[k]) / sd, rng)
            elif k == cells.first_gaps[i]:
                _draw_gaps(row, cells.columns[k : cells.first_censored[i]], form, work, rng)
        for k in range(cells.first_gaps[i], stop):
            values.cells[k] = row[cells.columns[k]]


@inner
def _draw_category(
    row: np.ndarray,
    factor: np.record,
    form: np.ndarray,
    chances: np.ndarray,
    rng: np.random.Generator,
) -> int:
    """The level with the highest log probability, after Gumbel noise."""
    for level in range(1, factor.levels):
        row[factor.column + level - 1] = 0.0
    code, best = 0, chances[0] - math.log(rng.standard_exponential())
    for level in range(1, factor.levels):
        column = factor.column + level - 1
        score = chances[level * factor.stride] - math.log(rng.standard_exponential())
        score -= dot(row, form[column]) + form[column, column] / 2
        if score > best:
            code, best = level, score
    if code:
        row[factor.column + code - 1] = 1.0
    return code


@inner
def _draw_gaps(
    row: np.ndarray, gaps: np.ndarray, form: np.ndarray, work: np.ndarray, rng: np.random.Generator
) -> None:
    """All at once, since exposures can be so correlated that one at a time would creep.

    With LL' their block of M, and g the pull of the rest, they solve L't = −L⁻¹g + noise.
    """
    solved = work[len(gaps)]
    for column in gaps:
        row[column] = 0.0
    for a in range(len(gaps)):
        solved[a] = -dot(row, form[gaps[a]])
        for b in range(a + 1):
            total = form[gaps[a], gaps[b]]
            for j in range(b):
                total -= work[a, j] * work[b, j]
            if b < a:
                work[a, b] = total / work[b, b]
                solved[a] -= work[a, b] * solved[b]
            else:
                work[a, a] = math.sqrt(max(total, 1e-12))
        solved[a] /= work[a, a]
    for a in range(len(gaps) - 1, -1, -1):
        total = solved[a] + rng.standard_normal()
        for b in range(a + 1, len(gaps)):
            total -= work[b, a] * row[gaps[b]]
        row[gaps[a]] = total / work[a, a]
