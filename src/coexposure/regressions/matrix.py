"""The model matrices of one sample's regressions, made orthonormal by block Gram-Schmidt.

Each model adds columns to a smaller one, from weighted cross-products that are formed once.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from coexposure.families.parts import Parameters
from coexposure.families.parts.reader import observed
from coexposure.study.sample import Sample
from coexposure.study.weighted import Array

# A direction with less than this share of a column's sum of squares counts as determined.
TOLERANCE = 1e-11
_BLOCK_ROWS = 8192

# A column of a model, as its values in a slice of the matrix's rows.
Column = Callable[["ModelMatrix", slice], Array]


@dataclass(frozen=True, eq=False)
class Model:
    """The covariates and `columns`, X, with the lengths `norms`. Z = X `root` is orthonormal.

    `theta` are Z's coefficients, and `parameters` the family's own.
    """

    columns: tuple[Column, ...]
    norms: Array
    root: Array
    theta: Array
    parameters: Parameters

    def without_information(self, directions: Array) -> np.ndarray:
        """Which coefficients have a part in any of these directions of θ."""
        lost = self.root @ directions * self.norms[:, None]
        return _involved(lost / np.linalg.norm(lost, axis=0))


class ModelMatrix:
    """The columns of one sample, many of whose models are to use the `common` ones.

    `base` spans the intercept and the covariates, and `residuals` are the outcome's on it.
    """

    def __init__(self, sample: Sample, weights: np.ndarray, common: Sequence[Column]) -> None:
        self.sample, self.weights, self.means = sample, weights, sample.x.mean(axis=0)
        self.base = _orthonormal_base(sample.c, weights)
        self.offset = np.zeros(len(weights)) if sample.offset is None else sample.offset
        # For least squares, whose sums would lose digits to what the covariates explain.
        y = observed(sample.y) - self.offset
        self.residuals = self.adjusted(y - y.mean())
        self._places = {column: place for place, column in enumerate(common, self.base.shape[1])}
        self._common = self._cross_products(common)
        self.residual_squares = self._common[-1, -1]

    def adjusted(self, values: Array) -> Array:
        """The residuals of weighted least squares on the covariates."""
        return values - self.base @ ((self.weights * values) @ self.base)

    def blocks(self) -> Iterator[slice]:
        """The rows, a few at a time."""
        starts = range(0, len(self.base), _BLOCK_ROWS)
        return (slice(start, start + _BLOCK_ROWS) for start in starts)

    def x(self, columns: Sequence[Column], rows: slice = slice(None)) -> Array:
        """The base and these columns."""
        return np.vstack([self.base[rows].T, *(column(self, rows) for column in columns)]).T

    def z(self, model: Model) -> Array:
        """The model's orthonormal columns."""
        return (model.root.T @ self.x(model.columns).T).T

    def extended(self, model: Model, added: Sequence[Column]) -> tuple[Model, np.ndarray, Array]:
        """The model with these columns at zero, which are collinear, and its least-squares θ."""
        columns, old = (*model.columns, *added), len(model.root)
        if all(column in self._places for column in columns):
            places = [*range(self.base.shape[1]), *map(self._places.__getitem__, columns), -1]
            products = self._common[np.ix_(places[:-1], places[old:])]
        else:
            products = self._cross_products(columns)[:-1, old:]
        explained, own = model.root.T @ products[:old, :-1], products[old:, :-1]
        norms = np.sqrt(np.diag(own))
        own, collinear = inverse_root(own - explained.T @ explained, norms)
        own = own[:, own.any(axis=0)]
        root = np.pad(model.root, ((0, len(own)), (0, own.shape[1])))
        root[:, len(model.theta) :] = np.r_[-model.root @ (explained @ own), own]
        theta = np.r_[model.theta, np.zeros(own.shape[1])]
        larger = Model(columns, np.r_[model.norms, norms], root, theta, model.parameters)
        return larger, collinear, products[:, -1] @ root

    def _cross_products(self, columns: Sequence[Column]) -> Array:
        """The weighted cross-products of the base, these columns and the residuals."""
        columns = (*columns, lambda _, rows: self.residuals[rows])
        parts = (gram(self.x(columns, rows), self.weights[rows]) for rows in self.blocks())
        return np.asarray(sum(parts))


def _orthonormal_base(covariates: Array, weights: np.ndarray) -> Array:
    """Columns that span the intercept and the covariates, and are orthonormal under the weights."""
    varying, root = covariates[:, np.ptp(covariates, axis=0) > 0], np.sqrt(weights)[:, None]
    base = np.c_[root, (varying - varying.mean(axis=0)) * root]
    base /= np.linalg.norm(base, axis=0)
    return np.asfortranarray(linalg.orth(base, rcond=1e-9) / root)


def inverse_root(products: Array, norms: Array) -> tuple[Array, np.ndarray]:
    """R for which RR' is a pseudo-inverse of a matrix or a stack, and the collinear columns."""
    norms = np.where(norms > 0, norms, np.inf)[..., None]
    values, vectors = np.linalg.eigh(products / norms / norms.swapaxes(-1, -2))
    real = values[..., None, :] > TOLERANCE
    root = vectors / np.sqrt(np.where(real, values[..., None, :], np.inf))
    return root / norms, _involved(vectors * ~real)


def _involved(directions: Array) -> np.ndarray:
    """Which coefficients have a part in any of these unit vectors."""
    return np.sum(directions**2, axis=-1) > 1e-8


def gram(columns: Array, weights: Array) -> Array:
    """The weighted cross-products of the columns."""
    scaled = columns * np.sqrt(weights)[:, None]
    return scaled.T @ scaled
