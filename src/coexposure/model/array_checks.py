"""Checks of the arrays in a loaded fit, which kernels index without checking bounds."""

from typing import Any

import numpy as np


class InconsistentError(ValueError):
    """The parts of a loaded fit do not fit together. The message names one that does not."""


def require(holds: bool | np.bool_, what: str) -> None:
    if not holds:
        raise InconsistentError(f"something is wrong with {what}")


def require_array(what: str, array: Any, kind: str, *shape: int | None) -> None:
    """Require a finite array of this kind and shape, where None is any length."""
    require(isinstance(array, np.ndarray) and array.dtype.kind == kind, what)
    require(array.ndim == len(shape), what)
    require(all(want in (None, got) for want, got in zip(shape, array.shape, strict=True)), what)
    require(np.isfinite(array).all(), what)


def require_codes(what: str, codes: np.ndarray, length: int | None, limit: int) -> None:
    """Require so many whole numbers, each from 0 and under the limit."""
    require_array(what, codes, "i", length)
    require(((codes >= 0) & (codes < limit)).all(), what)
