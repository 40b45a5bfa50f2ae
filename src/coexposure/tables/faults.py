"""One error for all the columns that are at fault, so that users need not mend them one a run."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from coexposure.errors import InputError
from coexposure.words import listed

_MOST_EXPLAINED = 10
_SENTENCE_END = re.compile(r"(?<=[.?])\s+(?=[A-Z])")


class Faults:
    """Gathers the errors of `with faults.of(name)`, and raises them together when it is left."""

    def __init__(self) -> None:
        self._errors: dict[str, InputError] = {}

    def __enter__(self) -> "Faults":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is not None or not self._errors:
            return
        if len(self._errors) == 1:
            raise next(iter(self._errors.values()))
        raise InputError("\n".join(self._lines()))

    @contextmanager
    def of(self, name: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._errors.setdefault(name, error)

    def _lines(self) -> Iterator[str]:
        """A line for each fault, without the remedies that an earlier line has given."""
        names, said = list(self._errors), set[str]()
        for name in names[:_MOST_EXPLAINED]:
            fault, *rest = _SENTENCE_END.split(str(self._errors[name]))
            word = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)")
            yield " ".join([fault, *(one for one in rest if word.sub("", one) not in said)])
            said |= {word.sub("", one) for one in rest}
        if more := names[_MOST_EXPLAINED:]:
            yield f"Also at fault: {listed(more, most=len(more))}."
