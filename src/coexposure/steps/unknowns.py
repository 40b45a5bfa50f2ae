"""The unobserved cells: their joint model, their units, and the columns that depend on them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coexposure.engine.gram import dot
from coexposure.model.basis import write_columns
from coexposure.model.noise import WIDEST
from coexposure.runtime.compiled import inner, integer
from coexposure.steps.joint_model import JointModel, Values


class Units(NamedTuple):
    """For each cell, the way back from the joint model: centre + scale × its value there, and
    where `logged` the exponential of that, less `shift`."""

    centre: np.ndarray
    scale: np.ndarray
    logged: np.ndarray
    shift: np.ndarray

    def __call__(self, cells: np.ndarray) -> np.ndarray:
        values = self.centre + self.scale * cells
        values[self.logged] = np.exp(values[self.logged]) - self.shift[self.logged]
        return values


@dataclass(frozen=True)
class Unknowns:
    """The cells are in the joint model's order."""

    model: JointModel
    start: Values
    units: Units
    rows: np.ndarray  # the study's rows that have such cells
    owners: np.ndarray  # (cells,): the place of each cell's row among those
    variables: np.ndarray  # (cells,): the place of its variable among the sample's `drawn`

    def settled(self, old: Values, new: Values, accepted: np.ndarray) -> Values:
        """The new values, with the rows that were not accepted put back as they were."""
        refused = np.flatnonzero(~accepted)
        new.rows[refused], new.places[refused] = old.rows[refused], old.places[refused]
        np.copyto(new.cells, old.cells, where=~accepted[self.owners])
        return new


class Dependents(NamedTuple):
    """The columns of one matrix that are splines of unobserved cells."""

    knots: np.ndarray
    pieces: np.ndarray
    df: np.ndarray
    targets: np.ndarray  # (cells, 2): its spline, or -1; and that spline's first column


class AddedColumns(NamedTuple):
    """The covariates' added curves and products, where they depend on unobserved cells.

    The joint model is linear, so a drawn age would lose the curve that it has in common with an
    exposure, which would then stand in for it. So each row's cells are also weighed by a fixed
    `tilt`: the density of its exposures given all the columns, over that given the user's alone.

    The other fields are those of an `Adjustment`, as arrays.
    """

    form: np.ndarray  # Q, where v'Qv is the log tilt of v = [exposures, 1, standardised covariates]
    centres: np.ndarray  # of the covariates, which a chain holds standardised
    scales: np.ndarray
    origins: np.ndarray  # of the given columns, as features
    curves: Dependents  # with a target for each given column, among the features
    factors: np.ndarray  # (products, 2): the features of each
    propensity: np.ndarray  # (scores, given columns)

    def tilt(self, x: np.ndarray, c: np.ndarray) -> np.ndarray:
        """The log of the tilt at some rows' exposures and covariates, up to a constant."""
        values = np.column_stack([x, np.ones(len(x)), (c - self.centres) / self.scales])
        return np.sum(values @ self.form * values, axis=1)


class CellNoise(NamedTuple):
    """A model of `Noise` that follows unobserved cells, in the terms of the tilt's v."""

    columns: np.ndarray
    powers: np.ndarray
    centres: np.ndarray
    scales: np.ndarray
    slopes: np.ndarray
    least: float
    level: float


class Dependencies(NamedTuple):
    """The way from a row's cells to all that depends on them. What does not is left empty."""

    starts: np.ndarray  # (rows + 1,): each row's first cell
    rows: np.ndarray
    units: Units
    exposures: np.ndarray  # (cells,): each one's exposure, or -1
    in_basis: Dependents
    in_covariates: Dependents
    in_added: AddedColumns
    in_noise: CellNoise


@dataclass(frozen=True)
class Incomplete:
    """The unobserved cells, and what depends on them: the basis, the covariates, the noise."""

    unknowns: Unknowns
    links: Dependencies
    x: np.ndarray  # the exposures of the rows that have such cells

    def columns(self, basis: np.ndarray, covariates: np.ndarray) -> "ChainColumns":
        """A chain's columns, of which it gives its own basis and covariates."""
        added, noise = self.links.in_added, self.links.in_noise
        features = np.ones((1 + len(added.origins) + added.curves.df.sum(), 1))
        line = np.empty(max(len(added.form), noise.columns.max(initial=-1) + 1))
        return ChainColumns(self.x.copy(), basis, covariates, features, line)


class ChainColumns(NamedTuple):
    """One chain's copy of all that cells are written to, and its scratch space."""

    x: np.ndarray  # (incomplete rows, exposures)
    basis: np.ndarray
    covariates: np.ndarray
    features: np.ndarray  # (features, 1)
    line: np.ndarray  # as much of the tilt's v as it or the noise needs


@inner
def write_row(links: Dependencies, cells: np.ndarray, i: int, columns: ChainColumns) -> None:
    """Bring a chain's columns up to date with the cells of incomplete row i."""
    units, row = links.units, links.rows[i]
    for k in range(links.starts[i], links.starts[i + 1]):
        value = units.centre[k] + units.scale[k] * cells[k]
        if units.logged[k]:
            value = math.exp(value) - units.shift[k]
        if links.exposures[k] >= 0:
            columns.x[i, links.exposures[k]] = value
        _write_spline(links.in_basis, k, value, columns.basis, row)
        _write_spline(links.in_covariates, k, value, columns.covariates, row)
    if len(links.in_added.form):
        _write_added(links.in_added, columns.features, columns.covariates, row)


@inner
def _write_spline(splines: Dependents, k: int, value: float, matrix: np.ndarray, row: int) -> None:
    spline, first = splines.targets[k, 0], splines.targets[k, 1]
    if spline >= 0:
        own = matrix[first : first + splines.df[spline]]
        write_columns(splines.knots[spline], splines.pieces[spline], value, own, row)


@inner
def _write_added(
    added: AddedColumns, features: np.ndarray, covariates: np.ndarray, row: int
) -> None:
    """Write a row's added columns, as `Adjustment.columns` gives them, from its given ones."""
    given, products = len(added.origins), len(added.factors)
    for j in range(given):
        value = added.centres[j] + added.scales[j] * covariates[1 + j, row]
        features[1 + j, 0] = value - added.origins[j]
        _write_spline(added.curves, j, value, features, integer(0))
    for k in range(len(added.centres) - given):
        value = 0.0
        if k < products:
            value = features[added.factors[k, 0], 0] * features[added.factors[k, 1], 0]
        else:
            for j in range(given):
                value += added.propensity[k - products, j] * features[1 + j, 0]
        j = given + k
        covariates[1 + j, row] = (value - added.centres[j]) / added.scales[j]


@inner
def tilt_and_precision(links: Dependencies, i: int, columns: ChainColumns) -> tuple[float, float]:
    """The log tilt of incomplete row i as it is written, and what `Noise.precisions` gives it."""
    line, exposures, noise = columns.line, columns.x.shape[1], links.in_noise
    for j in range(len(line)):
        line[j] = (
            columns.x[i, j] if j < exposures else columns.covariates[j - exposures, links.rows[i]]
        )
    tilt = log_spread = 0.0
    for j in range(len(links.in_added.form)):
        tilt += line[j] * dot(line, links.in_added.form[j])
    for k in range(len(noise.columns)):
        value = (line[noise.columns[k]] - noise.centres[k]) / noise.scales[k]
        log_spread += noise.slopes[k] * (value if noise.powers[k] == 1 else value * value)
    log_spread = min(max(log_spread, noise.least), noise.least + WIDEST)
    return tilt, math.exp(-2 * (log_spread + noise.level))
