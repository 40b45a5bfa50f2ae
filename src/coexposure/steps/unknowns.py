"""The unobserved cells: their joint model, their units, and the columns that depend on them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coexposure.model.basis import Basis, write_columns
from coexposure.model.noise import Noise
from coexposure.runtime.compiled import kernel
from coexposure.steps.joint_model import JointModel, Values
from coexposure.study.adjustment import Adjustment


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


@dataclass(frozen=True)
class Dependents:
    """The columns of one matrix that are splines of unobserved cells."""

    basis: Basis
    targets: np.ndarray  # (cells, 3): its spline, or -1; that spline's first column; its row

    def write(self, values: np.ndarray, chosen: np.ndarray, matrix: np.ndarray) -> None:
        """Bring the matrix (columns, rows) up to date with the chosen cells' values."""
        basis = self.basis
        _write((basis.knots, basis.pieces, basis.df), self.targets, values, chosen, matrix)


@dataclass(frozen=True)
class AddedColumns:
    """The covariates' added curves and products, where they depend on unobserved cells.

    The joint model is linear, so a drawn age would lose the curve that it has in common with an
    exposure, which would then stand in for it. So each row's cells are also weighed by a fixed
    `tilt`: the density of its exposures given all the columns, over that given the user's alone.
    """

    adjustment: Adjustment
    centres: np.ndarray  # of the covariates, which a chain holds standardised
    scales: np.ndarray
    # Of those two normal regressions: what turns [exposures, 1, covariates] into white residuals.
    whitenings: tuple[np.ndarray, np.ndarray]

    def tilt(self, x: np.ndarray, c: np.ndarray) -> np.ndarray:
        """The log of the tilt at some rows' exposures and covariates, up to a constant."""
        values = np.column_stack([x, np.ones(len(x)), (c - self.centres) / self.scales])
        curved, linear = (np.sum((values[:, : len(w)] @ w) ** 2, axis=1) for w in self.whitenings)
        return (linear - curved) / 2

    def write(self, rows: np.ndarray, columns: np.ndarray) -> None:
        """Bring a chain's covariates up to date with their own given columns, in these rows."""
        given, added = slice(self.adjustment.given), slice(self.adjustment.given, None)
        own = columns[1 : 1 + len(self.centres)]
        values = self.centres[given] + self.scales[given] * own[given, rows].T
        own[added, rows] = (
            (self.adjustment.columns(values) - self.centres[added]) / self.scales[added]
        ).T


@dataclass(frozen=True)
class Incomplete:
    """The unobserved cells, and what depends on them: the basis, the covariates, the noise."""

    unknowns: Unknowns
    x: np.ndarray  # the exposures of the rows that have such cells
    exposures: np.ndarray  # (cells,): each one's column of x, or -1
    centres: np.ndarray  # of the covariates, which a chain holds standardised
    scales: np.ndarray
    in_basis: Dependents | None
    in_covariates: Dependents | None
    in_noise: Noise | None
    in_added: AddedColumns | None

    def rows(self, cells: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The incomplete rows' exposures and covariates, from a chain's cells and `columns`."""
        x, own, unknowns = self.x.copy(), self.exposures >= 0, self.unknowns
        x[unknowns.owners[own], self.exposures[own]] = unknowns.units(cells)[own]
        standard = columns[1 : 1 + len(self.centres), unknowns.rows].T
        return x, self.centres + self.scales * standard


@kernel
def _write(
    basis: tuple[np.ndarray, np.ndarray, np.ndarray],
    targets: np.ndarray,
    values: np.ndarray,
    chosen: np.ndarray,
    matrix: np.ndarray,
) -> None:
    knots, pieces, df = basis
    for k in range(len(values)):
        spline, first, row = targets[k, 0], targets[k, 1], targets[k, 2]
        if chosen[k] and spline >= 0:
            columns = matrix[first : first + df[spline]]
            write_columns(knots[spline], pieces[spline], values[k], columns, row)
