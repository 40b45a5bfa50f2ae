"""The exposures' spline columns as piecewise cubics, and their values at any row."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from coexposure.runtime.compiled import inlined, kernel


class Spline(NamedTuple):
    """The columns of one exposure. A natural cubic spline is fixed by its values at the knots."""

    knots: np.ndarray  # (knots,), the two boundary knots included
    values: np.ndarray  # (knots, df)

    def pieces(self) -> np.ndarray:
        """The coefficients (knots + 1, 4, df) of 1, t, t² and t³, at a distance t above a knot.

        The first and last pieces are the straight lines beyond the boundary knots.
        """
        curve = CubicSpline(self.knots, self.values, bc_type="natural")
        pieces = np.zeros((len(self.knots) + 1, 4, self.values.shape[1]))
        pieces[1:-1] = curve.c[::-1].transpose(1, 0, 2)
        pieces[[0, -1], 0] = self.values[[0, -1]]
        pieces[[0, -1], 1] = curve(self.knots[[0, -1]], 1)
        return pieces

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The columns (df, rows) at x."""
        return Basis.of([self]).columns(0, x)


@dataclass(frozen=True)
class Basis:
    """The splines of all exposures. Column k of exposure j has the number j × width + k."""

    knots: np.ndarray  # (exposures, most knots), padded with infinity
    pieces: np.ndarray  # (exposures, most knots + 1, 4, width), padded with zeros
    df: np.ndarray  # (exposures,), the columns that each really has

    @classmethod
    def of(cls, splines: Sequence[Spline]) -> "Basis":
        df = np.array([spline.values.shape[1] for spline in splines])
        most = max(len(spline.knots) for spline in splines)
        knots = np.full((len(splines), most), np.inf)
        pieces = np.zeros((len(splines), most + 1, 4, df.max()))
        for j, spline in enumerate(splines):
            knots[j, : len(spline.knots)] = spline.knots
            pieces[j, : len(spline.knots) + 1, :, : df[j]] = spline.pieces()
        return cls(knots, pieces, df)

    @property
    def width(self) -> int:
        return self.pieces.shape[-1]

    def columns(self, exposure: int, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """One exposure's columns (width, rows) at x, written to `out` if that is given."""
        if out is None:
            out = np.empty((self.width, len(x)))
        # Copies, since a read-only or strided array would compile the kernel a second time.
        knots, pieces = self.knots[exposure].copy(), self.pieces[exposure].copy()
        _evaluate(knots, pieces, np.array(x, dtype=np.float64), out)
        return out


@kernel
def _evaluate(knots: np.ndarray, pieces: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(x)):
        write_columns(knots, pieces, x[i], out, i)


@inlined
def write_columns(knots: np.ndarray, pieces: np.ndarray, x: float, out: np.ndarray, i: int) -> None:
    """Write a spline's values at x into place i of each row of `out`."""
    piece = piece_of(knots, x)
    t = x - knots[max(piece - 1, 0)]
    for k in range(len(out)):
        out[k, i] = value_in(pieces, piece, t, k)


@inlined
def piece_of(knots: np.ndarray, x: float) -> int:
    piece = 0
    for k in range(len(knots)):
        piece += x >= knots[k]
    return piece


@inlined
def value_in(pieces: np.ndarray, piece: int, t: float, k: int) -> float:
    slope = pieces[piece, 1, k] + t * (pieces[piece, 2, k] + t * pieces[piece, 3, k])
    return pieces[piece, 0, k] + t * slope
