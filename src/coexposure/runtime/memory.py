"""Refuse work that would not fit in memory, before any of it is allocated."""

from collections.abc import Iterator
from pathlib import Path

import psutil

from coexposure.errors import InputError

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")
# Addresses that a thread may reserve, though it touches few: its stack, its own heap, BLAS's
# buffers and up to two Gram caches.
_THREAD_BYTES = 2**30


def require_memory(bytes: float, what: str, remedy: str) -> None:
    """Raise an `InputError` if `what`, the subject of its sentence, needs more than there is."""
    limit = memory_limit()
    if bytes > limit:
        raise InputError(
            f"{what[:1].upper()}{what[1:]} needs about {_size(bytes)} of memory, and this machine "
            f"allows {_size(limit)}. {remedy}"
        )


def memory_limit() -> int:
    """The machine's memory in bytes, or less inside a container or a cluster's job."""
    return min([psutil.virtual_memory().total, *_cgroup_limits(), *address_limits()])


def affordable_threads(wanted: int) -> int:
    """The number of threads that a cap on the process's addresses leaves room for, at least one."""
    if not (limits := address_limits()):
        return wanted
    used = psutil.Process().memory_info().vms
    return max(1, min(wanted, (min(limits) - used) // _THREAD_BYTES))


def address_limits() -> list[int]:
    """The caps of `ulimit -v` and `-d`, which some clusters set. They count untouched memory."""
    try:
        import resource
    except ImportError:  # Windows has none.
        return []
    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return [limit for limit in limits if limit != resource.RLIM_INFINITY]


def _cgroup_limits() -> Iterator[int]:
    """The limits of this process's control group and of those above it, in either version."""
    for line in _content(_MEMBERSHIP).splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers:
            root, name = _CGROUPS, "memory.max"
        elif "memory" in controllers.split(","):
            root, name = _CGROUPS / "memory", "memory.limit_in_bytes"
        else:
            continue
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            limit = _content(root / folder / name).strip()
            if limit.isdigit():
                yield int(limit)


def _content(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _size(count: float) -> str:
    return f"{count / 2**30:,.1f} GB" if count >= 2**30 else f"{count / 2**20:,.0f} MB"
