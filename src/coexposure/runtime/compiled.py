"""How kernels are compiled, cached and announced."""

import hashlib
import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numba import cfunc, njit
from numba.core import event
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# What is raised if numba's private parts have changed, or if it finds no folder for a cache.
_UNSUITED = ImportError, AttributeError, TypeError, RuntimeError


def _if_known(**options: bool) -> dict[str, Any]:
    """Those of numba's private options that it still has. Without them, kernels are slower."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def _compiler(name: str) -> dict[str, Any]:
    """The option for one of the compilers of `pipeline.py`, if numba still allows them."""
    try:
        from coexposure.runtime import pipeline
    except _UNSUITED:
        return {}
    return {"pipeline_class": getattr(pipeline, name)}


# Kernels allocate nothing, so they run without numba's reference counts. Those are atomic
# operations on arrays that threads share: they would cost more than most moves do.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": False,  # or a function would take it from whichever caller was compiled first
    **_if_known(_nrt=False, no_cfunc_wrapper=True),
}
_INNER = _OPTIONS | _if_known(no_cpython_wrapper=True)
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (coexposure[\w.]*) import (\([^)]*|.*)", re.MULTILINE)

# The kernels and units of the modules that have been imported.
KERNELS: list[Any] = []

# A constant passed to a kernel goes through this, or the kernel is compiled again for that value.
integer: Callable[[int], int] = cast(Any, np.int64)


def source_digest(module: str, root: Path = _ROOT) -> str:
    """Digest a module and all of the package that it imports, however indirectly.

    numba checks only a kernel's own file, and would miss a change to a function or a constant that
    the kernel takes from another.
    """
    seen, waiting = {}, [module, "coexposure.runtime.pipeline"]
    while waiting:
        if (name := waiting.pop()) not in seen:
            seen[name], imported = _read(root, name)
            waiting += imported
    return hashlib.sha256(b"".join(seen[name] for name in sorted(seen))).hexdigest()[:12]


@cache
def _read(root: Path, module: str) -> tuple[bytes, list[str]]:
    """A module's source and the modules that it may import. A name of no module has neither."""
    try:
        source = root.joinpath(*module.split(".")).with_suffix(".py").read_bytes()
    except OSError:
        return b"", []
    imported = []
    for home, names in _IMPORT.findall(source.decode()):
        imported += [home, *(f"{home}.{name}" for name in re.findall(r"\w+", names))]
    return source, imported


def inner(function: F) -> F:
    """Compile a function into the kernels that call it. Python must not call it."""
    return cast(F, njit(**_INNER, **_compiler("Inner"))(function))


def vectorised(function: F) -> F:
    """Compile a loop that only kernels call, and let its sums be reordered, always in one way."""
    options: Any = _INNER | {"fastmath": {"reassoc", "contract"}}
    return cast(F, njit(**options, **_compiler("Vectorised"))(function))


def unit(function: F) -> F:
    """Compile and cache a large function on its own, once for all the kernels that call it.

    It is never inlined, and Python must not call it. It must be annotated to return None, a bool,
    an int or a float.
    """
    if compiler := _compiler("Unit"):
        with suppress(*_UNSUITED):
            from coexposure.runtime.units import by_address

            return cast(F, by_address(function, _cached(function, _INNER | compiler, False)))
    return inner(function)


def kernel(function: F) -> F:
    """Compile a function that Python calls, and cache it on disk."""
    try:
        return cast(F, _cached(function, _OPTIONS | _compiler("Kernel"), True))
    except _UNSUITED:
        with suppress(RuntimeError):
            return cast(F, njit(cache=True, **_OPTIONS)(function))
        return cast(F, njit(**_OPTIONS)(function))


def _cached(function: Callable[..., Any], options: dict[str, Any], links: bool) -> Any:
    """Cache a function beside its source, or in the user's cache folder where that is read-only."""
    function.__qualname__ += f"_{source_digest(function.__module__)}"
    from coexposure.runtime.kernel_cache import KernelCache

    compiled: Any = njit(**options)(function)
    compiled._cache = KernelCache(function, links)
    if compiled.stats.cache_path is None:
        raise AttributeError("_cache")
    KERNELS.append(compiled)
    return compiled


def entry_point(function: Callable[..., Any], signature: Any, module: str) -> Any:
    """Compile a function for C's calling convention. Its cache follows that module's source too."""
    function.__qualname__ += f"_{source_digest(function.__module__)}{source_digest(module)}"
    options: Any = {"error_model": "numpy"}
    with suppress(*_UNSUITED):
        from numba.core.ccallback import CFunc

        from coexposure.runtime.kernel_cache import KernelCache

        compiled: Any = CFunc(function, (signature.args, signature.return_type), {}, options)
        if module.startswith("coexposure."):  # No digest watches the source of any other.
            compiled._cache = KernelCache(function)
        compiled.compile()
        return compiled
    return cfunc(signature, **options)(function)


@cache
def allow_in_loops(function: Callable[..., Any]) -> None:
    """Let compiled loops call a plain function, and stay vectorised. Its sums keep their order."""
    options: dict[str, Any] = {"error_model": "numpy", **_if_known(_nrt=False)}
    register_jitable(fastmath={"contract"}, forceinline=True, **options)(function)


def cache_folder() -> str | None:
    """The folder under which the kernels are kept, or None if any could not be."""
    if any(one._cache.unsaved for one in KERNELS):
        return None
    folders = [one.stats.cache_path for one in KERNELS]
    return os.path.commonpath(folders) if folders else "numba's cache"


def announce(message: str) -> None:
    """Say why the user must wait, unless that has been said."""
    if not _Announcer.announced:
        _Announcer.announced = True
        with suppress(OSError):
            print(message, file=sys.stderr, flush=True)


class _Announcer(event.Listener):
    """Tells the user why the first fit is slow."""

    announced = False

    def on_start(self, compilation: Any) -> None:
        if (compilation.data["dispatcher"].py_func.__module__ or "").startswith("coexposure."):
            announce(
                "Compiling the sampler. This takes about 15 seconds on first use, and 5 to 15 for "
                "a new kind of analysis."
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
