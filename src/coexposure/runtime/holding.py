"""A setting of the whole process that several threads need at once."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Held(Generic[Value]):
    """A context that the first thread to need it enters, and the last one leaves."""

    def __init__(self, context: Callable[[], AbstractContextManager[Value]]) -> None:
        self._context, self._stack = context, ExitStack()
        self._lock, self._holders = threading.Lock(), 0

    @contextmanager
    def __call__(self) -> Iterator[Value]:
        with self._lock:
            if not self._holders:
                self._value = self._stack.enter_context(self._context())
            self._holders += 1
        try:
            yield self._value
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._stack.close()
