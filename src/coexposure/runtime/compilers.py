"""Further processes that compile units into the cache, side by side with the one that needs them.

A unit that is wanted is a file in a temporary folder, and whichever process takes the file compiles
the unit. The others only save time: if one fails, the first process does all that is left.
"""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba

from coexposure.runtime.memory import memory_limit

# More would find no unit left to take.
_MOST = 3
# The machine's memory for each further process, which itself takes a quarter of that.
_BYTES = 2**30
_POLL_SECONDS = 0.03

_allowed = 0
_folder: Path | None = None
_processes: list[subprocess.Popen[bytes]] = []


@contextmanager
def compiling_on(cores: int) -> Iterator[None]:
    """Let whatever is compiled meanwhile use this many cores."""
    global _allowed
    _allowed = min(cores - 1, _MOST)
    try:
        yield
    finally:
        _allowed = 0
        stop()


def start() -> None:
    """Start the further processes, if any are allowed and none is running."""
    global _folder
    count = min(_allowed, memory_limit() // _BYTES - 1)
    if _folder or count < 1 or not sys.executable or getattr(sys, "frozen", False):
        return
    # Not `multiprocessing`, which would run again a script that has no main guard.
    command = [sys.executable, "-P", "-c", f"import {__name__} as own; own.serve()"]
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "NUMBA_CACHE_DIR": numba.config.CACHE_DIR,  # type: ignore[attr-defined]
        "OPENBLAS_NUM_THREADS": "1",
    }
    try:
        _folder = folder = Path(tempfile.mkdtemp(prefix="coexposure-"))
        for _ in range(count):
            process = subprocess.Popen(
                [*command, str(folder)],
                env=environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,  # Ctrl-C is for the first process to answer.
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
            _processes.append(process)
    except OSError:
        stop()


def stop() -> None:
    """End the further processes, and remove their folder."""
    global _folder
    folder, _folder = _folder, None
    with suppress(IndexError):  # Another thread may be stopping them too.
        while process := _processes.pop():
            with process:
                process.kill()
    if folder:
        shutil.rmtree(folder, ignore_errors=True)


def offer(call: Any) -> None:
    """Let any process take a unit, unless it was offered before."""
    if folder := _folder:
        with suppress(OSError):
            with (folder / call.symbol).open("xb") as file:
                pickle.dump(call, file)
            (folder / f"{call.symbol}.wanted").touch()


def is_taken(call: Any) -> bool:
    """Whether another process is compiling a unit. If not, it now falls to this one."""
    folder = _folder
    if not folder or any(one.poll() is not None for one in _processes):
        return False
    offer(call)
    wanted = folder / f"{call.symbol}.wanted"
    return not _claim(wanted, ".own") and os.path.exists(wanted.with_suffix(".taken"))


def pause() -> None:
    time.sleep(_POLL_SECONDS)


def _claim(wanted: Path, suffix: str) -> bool:
    """Of the processes that rename a file, only one succeeds."""
    with suppress(OSError):
        wanted.rename(wanted.with_suffix(suffix))
        return True
    return False


def serve() -> None:
    """The work of a further process. It ends with the first process, or at any failure."""
    global _folder
    _folder = folder = Path(sys.argv[1])
    # On Windows, libraries hang as they load while a thread is reading the standard input.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_end_with_parent, args=[pipe, folder], daemon=True).start()
    numba.njit(lambda: None)()  # numba gets ready while no unit is wanted.
    while True:
        for wanted in folder.glob("*.wanted"):
            if _claim(wanted, ".taken"):
                call = pickle.loads(wanted.with_suffix("").read_bytes())
                call.compile()
                if not call.is_saved:
                    return
                wanted.with_suffix(".taken").unlink()
        pause()


def _end_with_parent(pipe: int, folder: Path) -> None:
    """The pipe closes however the first process ends."""
    os.read(pipe, 1)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)
