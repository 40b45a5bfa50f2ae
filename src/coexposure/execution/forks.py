"""Tasks that hold the GIL, shared among forks of the command's process.

A fork starts with the fit and the modules in place, so it costs milliseconds and sends back only
its results. It writes no file, and ends when the command does, however that ends. Forking is safe
only on Linux, in a process that is ours and has no other thread at work. Anywhere else, as in a
user's script or notebook, the tasks run in turn, with the same results.
"""

import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NoReturn, TypeVar

import psutil

from coexposure.runtime.memory import memory_limit

Result = TypeVar("Result")
# The result of each task that ended well, and its warnings, by the task's number.
Finished = dict[int, tuple[Any, list[warnings.WarningMessage]]]

# The name for a thread that only waits, and so holds no lock that a fork could need.
WAITING = "coexposure-waiting"
# A ticket is one byte in a pipe. Whoever reads it does every task that is so numbered, modulo this.
_TICKETS = 256

# The ends of a pipe that only the command holds open for writing, once it has allowed forks.
_lifeline: list[int] = []


def allow_forks() -> None:
    """Declare that this process is the command's own, and will end when the command does."""
    if sys.platform == "linux" and not _lifeline:
        _lifeline.extend(os.pipe())


def spare_processes(threads: int | None, caller_waits: bool = False) -> int:
    """The number of forks that the cores, any limit on threads and the memory leave room for.

    A caller that will soon only wait for them leaves its core to one more, unless it has no other.
    """
    if not _lifeline:
        return 0
    cores, own = len(psutil.Process().cpu_affinity()), psutil.Process().memory_info().rss
    # A fork shares our memory until it writes to it, but may come to need as much again.
    free = min(psutil.virtual_memory().available, memory_limit() - own)
    wanted = cores if caller_waits and cores > 1 else cores - 1
    return max(0, min(wanted, threads - 1 if threads else wanted, free // own - 1))


def shared_out(tasks: Sequence[Callable[[], Result]], forks: int) -> Iterator[Result]:
    """Start up to so many forks on the tasks at once. The caller joins in when it iterates.

    Results, warnings and errors reach the caller in the order of the tasks, since it repeats in
    its turn any task that failed, or whose fork was killed.
    """
    from coexposure.runtime.blas import one_blas_thread  # Asking for help needs no scipy.

    # Some builds of BLAS hang if a fork uses their threads, and the last bits depend on them.
    tasks = [one_blas_thread()(task) for task in tasks]
    busy = [t for t in threading.enumerate() if t.name != WAITING] != [threading.current_thread()]
    if not forks or not _lifeline or busy:
        return (task() for task in tasks)
    tickets, issue = os.pipe()
    # From the end, since a report closes with its checks, which take the longest.
    os.write(issue, bytes(reversed(range(min(len(tasks), _TICKETS)))))
    os.close(issue)
    started = []
    with suppress(OSError):  # The system allows no more processes.
        for _ in range(min(forks, len(tasks))):
            started.append(_fork(lambda: _work(tasks, tickets)))
    return _gathered(tasks, tickets, started)


def _work(tasks: Sequence[Callable[[], Any]], tickets: int) -> Finished:
    finished: Finished = {}
    while ticket := os.read(tickets, 1):
        for number in range(ticket[0], len(tasks), _TICKETS):
            with suppress(Exception), warnings.catch_warnings(record=True) as caught:
                finished[number] = tasks[number](), caught
    return finished


def _gathered(
    tasks: Sequence[Callable[[], Result]], tickets: int, started: list[tuple[int, int]]
) -> Iterator[Result]:
    finished = _work(tasks, tickets)
    os.close(tickets)
    for process, reader in started:
        with open(reader, "rb") as pipe, suppress(Exception):  # A broken pickle can raise anything.
            finished |= pickle.load(pipe)
        with suppress(ChildProcessError):  # Whoever started us may have SIGCHLD ignored.
            os.waitpid(process, 0)
    for number, task in enumerate(tasks):
        result, caught = finished.pop(number) if number in finished else (task(), [])
        for warning in caught:
            warnings.showwarning(
                warning.message, warning.category, warning.filename, warning.lineno
            )
        yield result


def _fork(work: Callable[[], Finished]) -> tuple[int, int]:
    """Start a fork, and return its process id and the pipe that will hold its pickled results."""
    reader, writer = os.pipe()
    # Python warns of any other thread, even one that only waits.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        process = os.fork()
    if not process:
        _serve(work, writer)
    os.close(writer)
    return process, reader


def _serve(work: Callable[[], Finished], writer: int) -> NoReturn:
    """Be a fork. It must never return or tidy up: the drafts and the locks are the command's."""
    try:
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        while len(_lifeline) > 1:
            os.close(_lifeline.pop())
        threading.Thread(target=_end_with_the_command, name=WAITING, daemon=True).start()
        with open(writer, "wb") as pipe:
            pickle.dump(work(), pipe)
    finally:
        os._exit(0)


def _end_with_the_command() -> None:
    os.read(_lifeline[0], 1)
    os._exit(0)
