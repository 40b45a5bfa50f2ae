"""Checks of single settings, and of a loaded fit's arrays, each with an error that names it."""

import math
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from coexposure.errors import InputError


def whole_number(name: str, value: Any, least: int, most: int | None = None) -> int:
    """The value as an int, if it is a whole number within the bounds."""
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not is_whole or value < least or (most is not None and value > most):
        bounds = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
        raise InputError(f"{name} must be a whole number {bounds}, not {value!r}.")
    return int(value)


def positive_number(name: str, value: Any, below: float = math.inf) -> float:
    """The value as a float, if it lies above zero and under the bound."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < below:
        bound = "" if below == math.inf else f" and below {below:g}"
        raise InputError(f"{name} must be a number above 0{bound}, not {value!r}.")
    return float(value)


def positive_pair(name: str, value: Any) -> tuple[float, float]:
    """Two positive numbers, such as the parameters of a beta distribution."""
    try:
        first, second = value
    except (TypeError, ValueError):
        raise InputError(f"{name} must be two numbers, such as (3, 18), not {value!r}.") from None
    part = f"Each part of {name}"
    return positive_number(part, first), positive_number(part, second)


def true_or_false(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return value


def require_kind(name: str, value: object, kinds: type | tuple[type, ...], example: str) -> None:
    """Refuse a value of another type."""
    if isinstance(value, kinds):
        return
    if isinstance(value, type):
        given = f"the class {value.__name__} itself"
    else:
        given = repr(value) if isinstance(value, str | int) else f"a {type(value).__name__}"
    raise InputError(f"Give {name} as {example}, not {given}.")


def store(settings: object, **values: Any) -> None:
    """Replace fields of a frozen dataclass by their checked forms."""
    for name, value in values.items():
        object.__setattr__(settings, name, value)


def check_field(settings: object, name: str, check: Callable[..., Any], **bounds: float) -> None:
    """Put a field through one of these checks. It may be None if that is its default."""
    value, default = getattr(settings, name), getattr(type(settings), name)
    if value is not None or default is not None:
        store(settings, **{name: check(name, value, **bounds)})


def as_list(given: Any) -> list[str]:
    """A keyword's entries, whether it was given one or several."""
    if given is None:
        return []
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [str(given)]
    entries = [str(entry) for entry in given]
    # A set's order changes from run to run, and the order of columns decides the draws.
    return sorted(entries) if isinstance(given, set | frozenset) else entries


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
