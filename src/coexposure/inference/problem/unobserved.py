"""A sample's unobserved cells: laid out for their joint model, and completed once by it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from coexposure.designs.incomplete import Unobserved
from coexposure.model.basis import Basis, Spline
from coexposure.steps.joint_model import FACTOR, Cells, JointModel, Values
from coexposure.steps.unknowns import AddedColumns, Dependents, Units, Unknowns
from coexposure.study.sample import Sample, in_each_data_set
from coexposure.study.values import variable_values, with_cells

# Categorical variables share a table of probabilities until it would have more cells than this.
_LARGEST_TABLE = 256
_CATEGORY, _GAP, _CENSORED = range(3)
_STEPS = 200
# The tilt's regressions need so many rows for each column, and their variances get this ridge.
_ROWS_A_COLUMN, _RIDGE = 5, 0.01


@dataclass(frozen=True)
class _Modelled:
    """A variable as the joint model sees it: codes if it has levels, or else standard values."""

    values: np.ndarray
    limits: np.ndarray
    levels: int
    units: tuple[float, float, bool, float]


def unknowns_of(sample: Sample, helpers: Sequence[np.ndarray] = ()) -> Unknowns:
    """The cells that are drawn. `helpers` are further complete columns that inform them."""
    drawn = sample.incomplete.drawn.cells
    modelled = [_modelled(sample, cells) for cells in drawn]
    categorical = [k for k, one in enumerate(modelled) if one.levels]
    numeric = [k for k, one in enumerate(modelled) if not one.levels]
    factors, places, counts = _tables([modelled[k] for k in categorical], len(sample.y))
    columns = [np.ones(len(sample.y))]
    for k in categorical:
        columns += [1.0 * (modelled[k].values == level) for level in range(1, modelled[k].levels)]
    first = len(columns)
    columns += [
        (v - v.mean()) / v.std() for v in (*_complete_columns(sample), *helpers) if np.ptp(v) > 0
    ]
    middle = len(columns)
    table = np.column_stack([*columns, *(modelled[k].values for k in numeric)])

    variables = np.repeat(np.arange(len(drawn)), [len(cells.rows) for cells in drawn])
    rows, owners = np.unique(np.concatenate([cells.rows for cells in drawn]), return_inverse=True)
    limits = np.concatenate([one.limits for one in modelled])
    kinds = np.where(np.isfinite(limits), _CENSORED, _GAP)
    kinds[np.isin(variables, categorical)] = _CATEGORY
    order = np.lexsort([kinds, owners])
    variables, owners, ranks = variables[order], owners[order], (3 * owners + kinds)[order]
    positions = np.empty(len(drawn), dtype=np.int64)
    positions[categorical], positions[numeric] = range(len(factors)), range(middle, table.shape[1])
    edges = np.searchsorted(ranks, np.arange(3 * len(rows) + 1))
    starts, gaps, censored = (edges[kind::3].copy() for kind in range(3))
    cells = Cells(starts, gaps, censored, positions[variables], limits[order], factors)

    whole = np.delete(table, rows, axis=0)
    counts += np.bincount(np.delete(places, rows, axis=0).ravel(), minlength=len(counts))
    model = JointModel(cells, (first, middle, table.shape[1]), len(table), whole.T @ whole, counts)
    now = np.concatenate([one.values[c.rows] for one, c in zip(modelled, drawn, strict=True)])
    units = Units(*(np.array(u)[variables] for u in zip(*(m.units for m in modelled), strict=True)))
    start = Values(table[rows], places[rows], now[order]).copy()
    return Unknowns(model, start, units, rows, owners, variables)


def added_columns_of(sample: Sample) -> AddedColumns | None:
    """The added columns that follow drawn cells, with a tilt fitted on the measured rows."""
    added, drawn = sample.adjustment, sample.incomplete.drawn.cells
    if added is None or not (own := [one for one in drawn if added.involves(one.name)]):
        return None
    centres, scales, spreads = sample.c.mean(axis=0), sample.c.std(axis=0), sample.x.std(axis=0)
    rows = np.setdiff1d(range(len(sample.y)), np.concatenate([one.rows for one in own]))
    if len(rows) < _ROWS_A_COLUMN * len(centres):
        rows = np.arange(len(sample.y))
    x, c = sample.x[rows] / spreads, (sample.c[rows] - centres) / scales

    def whitening(width: int) -> np.ndarray:
        """What turns [exposures, 1, so many covariates] into their regression's white residuals."""
        columns = np.column_stack([np.ones(len(rows)), c[:, :width]])
        slopes = np.linalg.lstsq(columns, x)[0]
        left = x - columns @ slopes
        covariance = left.T @ left / max(len(rows) - width - 1, 1) + _RIDGE * np.eye(len(spreads))
        root = np.linalg.inv(np.linalg.cholesky(covariance)).T
        return np.vstack([np.diag(1 / spreads), -slopes]) @ root

    curved, linear = whitening(len(centres)), whitening(added.given)
    form = -curved @ curved.T / 2
    form[: len(linear), : len(linear)] += linear @ linear.T / 2
    features, propensity = added.features, np.zeros((added.scores, added.given))
    if added.ridge is not None:
        propensity[:, added.ridge.columns] = added.ridge.propensity.T
    targets, first = np.full((added.given, 2), -1), 1 + added.given
    for k, curve in enumerate(features.curves):
        targets[curve.column], first = (k, first), first + curve.values.shape[1]
    curves = dependents([Spline(one.knots, one.values) for one in features.curves], targets)
    origins, factors = np.array(features.centres), np.ascontiguousarray(added.factors)
    return AddedColumns(form, centres, scales, origins, curves, factors, propensity)


def dependents(splines: Sequence[Spline], targets: np.ndarray) -> Dependents:
    """The columns that are these splines, of which there may be none."""
    if not splines:
        return Dependents(np.empty((0, 0)), np.empty((0,) * 4), np.empty(0, np.int64), targets)
    basis = Basis.of(splines)
    return Dependents(basis.knots, basis.pieces, basis.df, targets)


def _modelled(sample: Sample, cells: Unobserved) -> _Modelled:
    variable, levels, values = variable_values(sample, cells.name)
    observed = np.delete(values, cells.rows)
    if levels:
        return _Modelled(values, cells.limits, levels, (0.0, 1.0, False, 0.0))
    low, high = observed.min(), observed.max()
    if low < high and not cells.censored.any() and np.isin(observed, (low, high)).all():
        return _Modelled(1.0 * (values == high), cells.limits, 2, (low, high - low, False, 0.0))
    shift = None
    if not variable.log and cells.limits.min() > 0:
        shift = _shift_for_log(observed, int(cells.censored.sum()))
    limits = cells.limits
    if shift is not None:
        values = np.log(np.maximum(values + shift, (low + shift) / 1000))
        limits = np.log(limits + shift)
    centre, scale = values.mean(), values.std()
    units = centre, scale, shift is not None, shift or 0.0
    return _Modelled((values - centre) / scale, (limits - centre) / scale, 0, units)


def _shift_for_log(observed: np.ndarray, censored: int) -> float | None:
    """What to add before a log, if that straightens the normal probability plot; else None.

    An exposure that the user analyses as it stands is often still log-normal.
    """
    ordered = np.sort(observed)
    if ordered[0] < 0 or ordered[0] == ordered[-1]:
        return None
    shift = 0.0 if ordered[0] > 0 else float(ordered[ordered > 0][0]) / 2
    scores = ndtri((censored + np.arange(len(ordered)) + 0.5) / (censored + len(ordered)))
    plain, logged = (np.corrcoef(scores, v)[0, 1] for v in (ordered, np.log(ordered + shift)))
    return shift if logged > plain else None


def _complete_columns(sample: Sample) -> list[np.ndarray]:
    """The columns without drawn cells, and a survey's weights, which tell of the design."""
    incomplete = {cells.name for cells in sample.incomplete.drawn.cells}
    columns = []
    for exposure, values in zip(sample.exposures, sample.x.T, strict=True):
        if exposure.levels and exposure.name not in incomplete:
            columns += list(exposure.indicators(values).T[1:])
        elif exposure.name not in incomplete:
            shift = None if exposure.log else _shift_for_log(values, 0)
            columns.append(values if shift is None else np.log(values + shift))
    for column, values in zip(sample.covariate_columns, sample.c.T, strict=True):
        if column.covariate not in incomplete and not column.added:
            columns.append(values)
    return columns + sample.weighting.predictors


def _tables(variables: Sequence[_Modelled], rows: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The factors, each row's place in each table, and the prior counts of the tables' cells."""
    factors = np.zeros(len(variables), dtype=FACTOR)
    places: list[np.ndarray] = []
    sizes: list[int] = []
    column = 1
    for k, one in enumerate(variables):
        if not sizes or sizes[-1] * one.levels > _LARGEST_TABLE:
            places.append(np.full(rows, sum(sizes)))
            sizes.append(1)
        factors[k] = column, one.levels, len(sizes) - 1, sizes[-1]
        places[-1] += sizes[-1] * one.values.astype(np.int64)
        sizes[-1] *= one.levels
        column += one.levels - 1
    prior = np.repeat(np.array(sizes, dtype=float) ** -0.5, sizes)
    return factors, np.array(places, dtype=np.int64).reshape(len(places), rows).T, prior


def completed(sample: Sample) -> Sample:
    """The sample with a draw from the joint model in place of each placeholder.

    The outcome informs it linearly, so that gaps which depend on the outcome leave the quantiles
    right. Its seed is always the same, so every fit of a study reports at the same quantiles.
    """
    return in_each_data_set(sample, _completed)


def _completed(sample: Sample) -> Sample:
    if not (drawn := sample.incomplete.drawn.cells):
        return sample
    outcome = sample.family.likelihood.linearised(sample.y)
    unknowns = unknowns_of(sample, [outcome, *([] if sample.offset is None else [sample.offset])])
    state, rng = unknowns.start, np.random.default_rng(0)
    for _ in range(_STEPS):
        state = unknowns.model.propose(state, rng)
    values = unknowns.units(state.cells)
    cells = {c.name: (c.rows, values[unknowns.variables == k]) for k, c in enumerate(drawn)}
    return with_cells(sample, cells)
