"""Refuse work that would not fit in memory, before any of it is allocated."""

import os
from collections.abc import Iterator
from pathlib import Path

from coexposure.errors import InputError

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")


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
    return min([*_physical(), *_cgroup_limits()], default=None)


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
