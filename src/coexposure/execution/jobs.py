"""Independent jobs on the same data: here, on any executor, or on a Dask cluster."""

import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

from coexposure.errors import InputError
from coexposure.execution.dask_cluster import is_client, on_cluster
from coexposure.execution.worker import Parcel, Replies, Reply, Task, run_kept, run_task
from coexposure.model.sampling import Sampling
from coexposure.runtime.progress import Report

# The interface of an executor does not say how many workers it has.
_ASSUMED_WORKERS = 128
_POLL_SECONDS = 0.1


def require_executor(executor: object) -> None:
    if not (executor is None or isinstance(executor, Executor) or is_client(executor)):
        given = repr(executor) if isinstance(executor, str | int | type) else None
        raise InputError(
            "Give executor as a concurrent.futures.Executor, such as ProcessPoolExecutor(4), or "
            f"as a Dask Client, not {given or f'a {type(executor).__name__}'}."
        )


def for_workers(sampling: Sampling, executor: Any) -> Sampling:
    """The sampling of one job: by default on one thread, where an executor shares out cores."""
    return sampling if executor is None else replace(sampling, threads=sampling.threads or 1)


@contextmanager
def running(
    executor: Any,
    task: Task,
    items: Sequence[Any],
    progress: Report,
    stage: str,
    *,
    keep_going: bool = False,
) -> Iterator[Iterator[tuple[int, Any]]]:
    """Each item's number and `task(item, report)`, as they finish. Leaving cancels the rest.

    Without an executor the jobs run in turn and report their own progress. With `keep_going`, a
    failed job gives its exception as its result. Items are plain numbers: the task holds the data.
    """
    if executor is None:
        replies = _in_turn(task, items, progress)
    elif is_client(executor):
        replies = on_cluster(executor, task, items)
    else:
        replies = _on_executor(executor, task, items)

    def results() -> Iterator[tuple[int, Any]]:
        given: set[tuple[str, type[Warning]]] = set()
        if executor is not None:
            progress(stage, 0, len(items))
        for done, (number, reply) in enumerate(replies, 1):
            if executor is not None:
                progress(stage, done, len(items))
            if isinstance(reply, Exception):
                if not keep_going:
                    raise reply
                yield number, reply
                continue
            yield number, reply.value
            for warning in reply.warnings:
                if warning not in given:
                    given.add(warning)
                    warnings.warn(*warning, stacklevel=2)

    with closing(replies):
        yield results()


def _in_turn(task: Task, items: Sequence[Any], progress: Report) -> Replies:
    for number, item in enumerate(items):
        try:
            reply: Reply | Exception = Reply(task(item, progress))
        except Exception as error:
            reply = error
        yield number, reply


def _on_executor(executor: Executor, task: Task, items: Sequence[Any]) -> Replies:
    """Run the jobs. Only the first carry the data, and any whose worker turns out to lack them."""
    workers = getattr(executor, "_max_workers", None) or _ASSUMED_WORKERS
    cancelled = threading.Event()
    parcel = None if isinstance(executor, ThreadPoolExecutor) else Parcel(task)

    def submit(number: int, with_data: bool) -> Future[Any]:
        call: Callable[..., Future[Any]] = executor.submit
        if parcel is None:
            return call(run_task, task, items[number], cancelled.is_set)
        return call(run_kept, parcel.token, parcel if with_data else None, items[number])

    queue = deque((number, number < workers) for number in range(len(items)))
    waiting: dict[Future[Any], int] = {}
    try:
        while queue or waiting:
            while queue and len(waiting) < 2 * workers:
                number, with_data = queue.popleft()
                try:
                    waiting[submit(number, with_data)] = number
                except RuntimeError as error:  # The executor is broken, or has been shut down.
                    yield number, error
            wait(waiting, _POLL_SECONDS, FIRST_COMPLETED)
            for future in [future for future in waiting if future.done()]:
                number = waiting.pop(future)
                try:
                    reply = future.result()
                except Exception as error:
                    reply = error
                if reply is None:
                    queue.appendleft((number, True))
                else:
                    yield number, reply
    finally:
        cancelled.set()
        for future in waiting:
            future.cancel()
