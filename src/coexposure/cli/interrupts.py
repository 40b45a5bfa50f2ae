"""End the process promptly and tidily on Ctrl-C or a request to terminate."""

import os
import signal
import socket
import threading
from contextlib import suppress

from coexposure.execution.forks import WAITING
from coexposure.storage.atomic import abandon_drafts
from coexposure.storage.locking import release_locks

_SHOW_CURSOR = b"\x1b[?25h\n"


def stop_at_once() -> None:
    """Hand SIGINT and SIGTERM to a thread that does nothing but wait for them.

    Python would raise KeyboardInterrupt only once the compiler or a large product returned, lose
    it inside a callback, and then wait for the other threads before it exited.
    """
    if threading.current_thread() is not threading.main_thread():
        return
    # A signal that the caller has chosen to ignore, as a shell does for `&`, stays ignored.
    heeded = {
        int(number)
        for number in (signal.SIGINT, signal.SIGTERM)
        if signal.getsignal(number) != signal.SIG_IGN
    }
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)
    for number in heeded:
        signal.signal(number, lambda *_: None)
    threading.Thread(target=_watch, args=(reader, heeded), name=WAITING, daemon=True).start()


def _watch(reader: socket.socket, heeded: set[int]) -> None:
    while (number := reader.recv(1)[0]) not in heeded:
        pass
    try:
        abandon_drafts()
        release_locks()
        with suppress(OSError):
            # A progress bar hides the cursor while it is drawn.
            os.write(2, (_SHOW_CURSOR if os.isatty(2) else b"") + b"Interrupted.\n")
    finally:
        os._exit(128 + number)
