"""Refuse work that would not fit in memory, before any of it is allocated."""

import mmap
import os
from collections.abc import Iterator
from pathlib import Path

from coexposure.errors import InputError

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")
_PAGES = Path("/proc/self/statm")
# Addresses that a thread may reserve, though it touches few: its stack, its own heap, BLAS's
# buffers and up to two Gram caches.
_THREAD_BYTES = 2**30


def require_memory(bytes: float, what: str, remedy: str) -> None:
    """Raise an `InputError` if `what`, the subject of its sentence, needs more than there is."""
    limit = memory_limit()
    if limit is not None and bytes > limit:
        raise InputError(
            f"{what[:1].upper()}{what[1:]} needs about {_size(bytes)} of memory, and this machine "
            f"allows {_size(limit)}. {remedy}"
        )


def memory_limit() -> int | None:
    """The machine's memory, or less inside a container or a cluster's job. None if unknown."""
    return min([*_physical(), *_cgroup_limits(), *address_limits()], default=None)


def affordable_threads(wanted: int) -> int:
    """As many as a cap on the process's addresses leaves room for, and at least one."""
    if not (limits := address_limits()):
        return wanted
    used = int((_content(_PAGES) or "0").split()[0]) * mmap.PAGESIZE
    return max(1, min(wanted, (min(limits) - used) // _THREAD_BYTES))


def address_limits() -> list[int]:
    """Those of `ulimit -v` and `-d`, which some clusters set. They count memory never touched."""
    try:
        import resource
    except ImportError:  # Windows has none.
        return []
    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return [limit for limit in limits if limit != resource.RLIM_INFINITY]


def _physical() -> list[int]:
    try:
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf.
        return []
    return [size] if size > 0 else []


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
