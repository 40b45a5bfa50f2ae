"""The threads of one fit."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

import numba

from coexposure.runtime.blas import one_blas_thread
from coexposure.runtime.compilers import compiling_on
from coexposure.runtime.memory import affordable_threads

Item = TypeVar("Item")
Result = TypeVar("Result")

_POLL_SECONDS = 0.1


class Threads:
    """Runs tasks side by side, while the calling thread stays free for Ctrl-C and for progress."""

    def __init__(self, pool: ThreadPoolExecutor, count: int) -> None:
        self._pool = pool
        self.count = count

    def map(
        self,
        task: Callable[[Item], Result],
        items: Iterable[Item],
        tick: Callable[[], None] = lambda: None,
    ) -> Iterator[Result]:
        """The results in the order of the items. `tick` is called while they are awaited."""
        futures = [self._pool.submit(task, item) for item in items]
        while futures:
            tick()
            if wait(futures[:1], _POLL_SECONDS).done:
                yield futures.pop(0).result()


@contextmanager
def start_threads(count: int | None) -> Iterator[Threads]:
    """Start one thread a core, or the count given, if memory allows. BLAS gets one meanwhile."""
    cores = numba.config.NUMBA_DEFAULT_NUM_THREADS  # type: ignore[attr-defined]
    count = affordable_threads(count or cores)
    pool = ThreadPoolExecutor(count, thread_name_prefix="coexposure")
    try:
        with one_blas_thread(), compiling_on(count):
            yield Threads(pool, count)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
