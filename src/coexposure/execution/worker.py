"""What runs in a worker: one job, on data that the worker keeps between jobs."""

import os
import pickle
import secrets
import threading
import warnings
from collections.abc import Callable, Generator
from contextlib import nullcontext, suppress
from typing import Any, NamedTuple

from coexposure.engine.workspace import Stopped
from coexposure.runtime.blas import one_blas_thread
from coexposure.runtime.holding import Held
from coexposure.runtime.progress import Report

# A job's function holds the data, and takes what tells one job from another.
Task = Callable[[Any, Report], Any]

# A plain executor does not say when a run is over, so a worker keeps the data of the last few.
_KEPT_PARCELS = 2
_INTERPRETER = secrets.token_hex(8)

_parcels: dict[str, "Parcel"] = {}
_lock = threading.Lock()
_recording = Held(lambda: warnings.catch_warnings(record=True))


class Reply(NamedTuple):
    """A job's result, and the warnings that its process could not show to the user."""

    value: Any
    warnings: tuple[tuple[str, type[Warning]], ...] = ()


# Each job's number and its reply, or what it raised.
Replies = Generator[tuple[int, Reply | Exception], None, None]


class Parcel:
    """A task with its data, packed once by the caller and unpacked once by each worker."""

    def __init__(self, task: Task) -> None:
        self.token, self.origin = secrets.token_hex(16), _process()
        self._packed = pickle.dumps(task, pickle.HIGHEST_PROTOCOL)
        self._task: Task | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_task": None}

    def __sizeof__(self) -> int:
        return len(self._packed)

    def open(self) -> Task:
        with _lock:
            if self._task is None:
                self._task = pickle.loads(self._packed)
            return self._task


def run_task(task: Task, item: Any, cancelled: Callable[[], bool]) -> Reply:
    """Run a job, which ends at its next report of progress once it is cancelled."""

    def report(stage: str, done: int, total: int) -> None:
        if cancelled():
            raise Stopped

    with one_blas_thread():
        return Reply(task(item, report))


def run_parcel(parcel: Parcel, item: Any, cancelled: Callable[[], bool] = lambda: False) -> Reply:
    """Run a packed job. In another process than the caller's, its warnings are sent back."""
    given = []
    recording: Any = nullcontext([]) if parcel.origin == _process() else _recording()
    with recording as caught:
        value = run_task(parcel.open(), item, cancelled).value
        with suppress(IndexError):
            while True:  # Other jobs of this process take from the same list.
                warning = caught.pop(0)
                given.append((str(warning.message), warning.category))
    return Reply(value, tuple(given))


def run_kept(token: str, parcel: Parcel | None, item: Any) -> Reply | None:
    """Run a job on the parcel that this worker has kept, or return None if it has not had it."""
    with _lock:
        if (parcel := _parcels.pop(token, parcel)) is None:
            return None
        _parcels[token] = parcel
        for old in list(_parcels)[:-_KEPT_PARCELS]:
            del _parcels[old]
    return run_parcel(parcel, item)


def _process() -> tuple[str, int]:
    return _INTERPRETER, os.getpid()
