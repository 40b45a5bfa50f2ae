"""Work that several summaries share, done once for a posterior."""

import weakref
from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


def memoised(function: F) -> F:
    """Remember results for as long as the first argument lives. None of them may refer to it."""
    results: dict[int, dict[Hashable, Any]] = {}

    @wraps(function)
    def remembered(owner: object, *arguments: Hashable) -> Any:
        if (own := results.get(id(owner))) is None:
            own = results.setdefault(id(owner), {})  # Another thread may have come first.
            weakref.finalize(owner, results.pop, id(owner), None)
        if arguments not in own:
            own[arguments] = function(owner, *arguments)
        return own[arguments]

    return cast(F, remembered)
