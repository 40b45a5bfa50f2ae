"""The exposures' spline columns as piecewise cubics, and their values at any row."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coexposure.runtime.compiled import inner, integer, kernel

# Rows whose pieces are found at a time.
_BLOCK = 1024
# Each row's piece of a spline, and its distance t from that piece's knot.
Places = tuple[np.ndarray, np.ndarray]


class Spline(NamedTuple):
    """The columns of one exposure. A natural cubic spline is fixed by its values at the knots."""

    knots: np.ndarray  # (knots,), the two boundary knots included
    values: np.ndarray  # (knots, df)

    def pieces(self) -> np.ndarray:
        """The coefficients (knots + 1, 4, df) of 1, t, t² and t³, at a distance t above a knot.

        The first and last pieces are the straight lines beyond the boundary knots. The second
        derivatives are zero there, and inside they solve the tridiagonal system that makes the
        slope continuous.
        """
        values, gaps = self.values, np.diff(self.knots)
        widths = gaps[:, None]
        chords, bends = np.diff(values, axis=0) / widths, np.zeros(values.shape)
        if len(gaps) > 1:
            beside = np.diag(gaps[1:-1], 1)
            system = np.diag(2 * (gaps[:-1] + gaps[1:])) + beside + beside.T
            bends[1:-1] = np.linalg.solve(system, 6 * np.diff(chords, axis=0))
        pieces = np.zeros((len(values) + 1, 4, values.shape[1]))
        pieces[1:, 0] = values
        pieces[1:-1, 1] = chords - widths * (2 * bends[:-1] + bends[1:]) / 6
        pieces[1:, 2] = bends / 2
        pieces[1:-1, 3] = np.diff(bends, axis=0) / (6 * widths)
        pieces[0, :2] = pieces[1, :2]
        pieces[-1, 1] = chords[-1] + gaps[-1] * bends[-2] / 6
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

    def columns(
        self, exposure: int, x: np.ndarray, out: np.ndarray | None = None, first: int = 0
    ) -> np.ndarray:
        """One exposure's columns (width, rows) at x, from the `first` on; in `out` if given."""
        if out is None:
            out = np.empty((self.width - first, len(x)))
        # A read-only or strided array would compile the kernel a second time.
        knots, pieces = self.knots[exposure].copy(), self.pieces[exposure, ..., first:].copy()
        places = np.empty(_BLOCK, dtype=np.uint64), np.empty(_BLOCK)
        _evaluate(knots, pieces, np.require(x, np.float64, ["C", "W", "A", "E"]), places, out)
        return out


@kernel
def _evaluate(
    knots: np.ndarray, pieces: np.ndarray, x: np.ndarray, places: Places, out: np.ndarray
) -> None:
    for start in range(0, len(x), _BLOCK):
        locate(knots, x[start : start + _BLOCK], places)
        for k in range(len(out)):
            write_column(pieces, k, places, out[k, start : start + _BLOCK])


@inner
def locate(knots: np.ndarray, x: np.ndarray, places: Places) -> None:
    """Find the places of x. Taking one knot at a time lets the comparisons be vectorised."""
    found, distances = places
    for i in range(len(x)):
        found[i] = 0
    for knot in knots:
        for i in range(len(x)):
            found[i] += np.uint64(x[i] >= knot)
    for i in range(len(x)):
        distances[i] = x[i] - knots[max(integer(found[i]) - 1, 0)]


@inner
def write_column(pieces: np.ndarray, k: int, places: Places, out: np.ndarray) -> None:
    """Write the values of a spline's column k at these places."""
    found, distances = places
    for i in range(len(out)):
        out[i] = value_in(pieces, found[i], distances[i], k)


@inner
def write_columns(knots: np.ndarray, pieces: np.ndarray, x: float, out: np.ndarray, i: int) -> None:
    """Write a spline's values at x into place i of each row of `out`."""
    piece = piece_of(knots, x)
    t = x - knots[max(piece - 1, 0)]
    for k in range(len(out)):
        out[k, i] = value_in(pieces, piece, t, k)


@inner
def piece_of(knots: np.ndarray, x: float) -> int:
    piece = 0
    for k in range(len(knots)):
        piece += x >= knots[k]
    return piece


@inner
def value_in(pieces: np.ndarray, piece: int, t: float, k: int) -> float:
    slope = pieces[piece, 1, k] + t * (pieces[piece, 2, k] + t * pieces[piece, 3, k])
    return pieces[piece, 0, k] + t * slope
