"""A kept draw: drawing what was integrated out, writing it down, and its f at the rows."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coexposure.engine.design import Design
from coexposure.engine.factor import Factor, posterior_rate, to_coefficients
from coexposure.engine.gram import Gram
from coexposure.engine.prior import column_count
from coexposure.model.terms import BITS, Random, basis_column, order_of
from coexposure.runtime.compiled import inner, integer, kernel, unit

# One column of one draw. The coefficient is that of the plain product of basis columns. Each
# term of the draw has one column that opens it.
ENTRY = np.dtype([("key", "i8"), ("cell", "i8"), ("coefficient", "f8"), ("opens_term", "?")])
DRAW = np.dtype(
    [
        ("columns", "i8"),  # the draw's entries, which follow those of the draw before
        ("sigma", "f8"),
        ("centre", "f8"),  # the average of the sum of its columns
        ("squares", "f8"),  # Σ (β − prior mean)² / (σ² × prior variance)
        ("score", "f8"),  # log prior plus log evidence
        ("signs", "i8"),
        ("shared_size", "i8"),  # the place of the centre on the grid of sizes ...
        ("background", "i8"),  # ... and whether that is under the floor
    ]
)


class Tape(NamedTuple):
    """The kept draws of a run, as the engine writes them."""

    draws: np.ndarray
    entries: np.ndarray
    covariates: np.ndarray  # (draws, covariate columns): L'b, in the terms of `Design`


class Trace(NamedTuple):
    """One chain's run: its tape, its named parameters, and the proposals (accepted, tried)."""

    draws: np.ndarray
    entries: np.ndarray
    covariates: np.ndarray
    parameters: dict[str, np.ndarray]
    counts: dict[str, tuple[int, int]]

    def thinned(self, step: int) -> "Trace":
        """The trace with one draw in `step`."""
        kept = np.arange(len(self.draws)) % step == step - 1
        entries = self.entries[np.repeat(kept, self.draws["columns"])]
        parameters = {name: values[kept] for name, values in self.parameters.items()}
        return Trace(self.draws[kept], entries, self.covariates[kept], parameters, self.counts)

    def then(self, *later: "Trace") -> "Trace":
        """This run followed by others, with the last one's counts."""
        *tapes, named, counts = zip(self, *later, strict=True)
        draws, entries, covariates = map(np.concatenate, tapes)
        parameters = {name: np.concatenate([one[name] for one in named]) for name in named[0]}
        return Trace(draws, entries, covariates, parameters, counts[-1])


def last_entries(tape: Tape | Trace) -> np.ndarray:
    """The columns of the last draw."""
    return tape.entries[len(tape.entries) - tape.draws["columns"][-1] :]


def join(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Concatenate many small arrays of records, for which `np.concatenate` is slow."""
    joined = np.frombuffer(b"".join(part.tobytes() for part in parts), parts[0].dtype)
    return joined.copy()


@inner
def draw_coefficients(factor: Factor, design: Design, rng: Random) -> float:
    """Draw σ, which is returned, and β ~ Normal(A⁻¹Z'Py, σ²A⁻¹), which is left in `work`.

    The factor must be fresh.
    """
    sigma = 1.0
    if design.outcome.sigma_shape:
        rate = posterior_rate(factor, design.outcome)
        sigma = math.sqrt(rate / rng.standard_gamma(design.outcome.sigma_shape))
    for row in range(factor.rows):
        factor.work[row] = sigma * rng.standard_normal()
    to_coefficients(factor)
    return sigma


@unit
def write_draw(
    factor: Factor, gram: Gram, draw: np.record, entries: np.ndarray, covariates: np.ndarray
) -> None:
    """Write the coefficients down, and take what their columns explain from the covariates'."""
    draw.columns, draw.centre, draw.squares = factor.rows, 0.0, 0.0
    for row in range(factor.rows):
        slot, entry = factor.slots[row], entries[row]
        entry.key, entry.cell = factor.keys[row], factor.cells[row]
        entry.opens_term = column_count(entry.cell) == 1
        entry.coefficient = factor.work[row] * gram.columns.scales[slot]
        draw.centre += entry.coefficient * gram.columns.means[slot]
        deviation = (factor.work[row] - factor.means[row]) / draw.sigma
        draw.squares += deviation**2 / factor.variances[row]
        for k in range(len(covariates)):
            covariates[k] -= entry.coefficient * gram.cross[slot, k]


@kernel
def add_mixture(
    entries: np.ndarray, basis: np.ndarray, width: int, start: int, out: np.ndarray
) -> None:
    """Add the draw's products of basis columns, times their coefficients, from a row on."""
    for entry in entries:
        key, cell, coefficient = entry.key, entry.cell, entry.coefficient
        first = basis[basis_column(key, cell, integer(0), width), start:]
        if key >> BITS == 0:
            for i in range(len(out)):
                out[i] += coefficient * first[i]
            continue
        second = basis[basis_column(key, cell, integer(1), width), start:]
        if key >> 2 * BITS == 0:
            for i in range(len(out)):
                out[i] += coefficient * first[i] * second[i]
            continue
        third = basis[basis_column(key, cell, integer(2), width), start:]
        if key >> 3 * BITS == 0:
            for i in range(len(out)):
                out[i] += coefficient * first[i] * second[i] * third[i]
            continue
        for i in range(len(out)):
            value = coefficient
            for position in range(order_of(key)):
                value *= basis[basis_column(key, cell, position, width), start + i]
            out[i] += value


@inner
def add_fixed(
    entries: np.ndarray,
    effects: np.ndarray,
    design: Design,
    covariates: np.ndarray,
    start: int,
    out: np.ndarray,
) -> None:
    """Add a draw's f + Cb, at the rows from this one on."""
    for k in range(len(effects)):
        effect, column = effects[k], covariates[k, start:]
        for i in range(len(out)):
            out[i] += effect * column[i]
    add_mixture(entries, design.basis, design.width, start, out)
