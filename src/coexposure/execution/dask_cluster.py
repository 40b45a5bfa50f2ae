"""Jobs on a Dask cluster. Dask is imported only once the user has a client, or asks for one."""

import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any

from coexposure.errors import InputError
from coexposure.execution.worker import Parcel, Replies, Reply, Task, run_parcel

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.1
_LOST = "The Dask scheduler was lost, or it cancelled the job."


def is_client(executor: object) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(executor, distributed.Client)


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the scheduler at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask, which is not installed. Install coexposure with its extra, "
            "as coexposure[dask], here and on every worker."
        ) from None
    if not address.strip():  # Dask would start a cluster of its own.
        raise InputError("--scheduler takes an address, such as tcp://127.0.0.1:8786.")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        yield client


def on_cluster(client: Any, task: Task, items: Sequence[Any]) -> Replies:
    """Each job's number and its reply, as they finish."""
    import dask

    parcel = Parcel(task)
    finished: SimpleQueue[Any] = SimpleQueue()
    waiting, held, left = {}, [], dict.fromkeys(range(len(items)))
    try:
        # Scattered data die with the workers that hold them. The scheduler can repeat a task.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"}):
            held.append(client.submit(_delivered, parcel, key=f"coexposure-data-{parcel.token}"))
        for number, item in enumerate(items):
            future = client.submit(_run, *held, item, key=(f"coexposure-{parcel.token}", number))
            waiting[future.key] = future
            future.add_done_callback(finished.put)
        while waiting and not (client.status == "closed" and finished.empty()):
            with suppress(Empty):
                future = waiting.pop(finished.get(timeout=_POLL_SECONDS).key)
                reply = _reply(client, future)
                del left[future.key[1]]
                yield future.key[1], reply
    except Exception:
        if client.status == "running":
            raise
    finally:
        if client.status == "running":
            client.cancel([*waiting.values(), *held])
    yield from ((number, ConnectionError(_LOST)) for number in left)


def _reply(client: Any, future: Any) -> Reply | Exception:
    """A job's reply, or what it raised, or a `ConnectionError` if the cluster failed it."""
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return ConnectionError("Every Dask worker that tried the job died, perhaps out of memory.")
    except CancelledError:
        return ConnectionError(_LOST)
    except Exception as error:
        return error if client.status == "running" else ConnectionError(_LOST)
    finally:
        future.release()


def _delivered(parcel: Parcel) -> Parcel:
    return parcel


def _run(parcel: Parcel, item: Any) -> Reply:
    from distributed import get_worker

    worker = get_worker()
    state = worker.state.tasks[worker.get_current_task()]
    return run_parcel(parcel, item, lambda: state.state == "cancelled")
