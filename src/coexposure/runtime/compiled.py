"""How kernels are compiled, cached and announced."""

import hashlib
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


def _if_known(**options: bool) -> dict[str, Any]:
    """Those of numba's private options that it still has. Without them, kernels are slower."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# Kernels allocate nothing, so they run without numba's reference counts. Those are atomic
# operations on arrays that threads share: they would cost more than most moves do.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    **_if_known(_nrt=False, no_cfunc_wrapper=True),
}
_INNER = _OPTIONS | _if_known(no_cpython_wrapper=True)
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (coexposure[\w.]*) import (\([^)]*|.*)", re.MULTILINE)

# A constant passed to a kernel goes through this, or the kernel is compiled again for that value.
integer: Callable[[int], int] = cast(Any, np.int64)


def source_digest(module: str, root: Path = _ROOT) -> str:
    """Digest a module and all of the package that it imports, however indirectly.

    numba checks only a kernel's own file, and would miss a change to a function or a constant that
    the kernel takes from another.
    """
    seen, waiting = {}, [module]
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
    """Compile a function that only other kernels call. Python must not call it."""
    return cast(F, njit(**_INNER)(function))


def inlined(function: F) -> F:
    """Compile a thin layer above large kernels into each kernel that calls it.

    numba optimises a function together with all that it calls, so each layer that is compiled on
    its own would add seconds to the first use.
    """
    return cast(F, njit(inline="always", **_OPTIONS)(function))


def vectorised(function: F) -> F:
    """Compile a loop that only kernels call, and let its sums be reordered, always in one way."""
    return cast(F, njit(fastmath={"reassoc", "contract"}, **_INNER)(function))


def kernel(function: F) -> F:
    """Compile a function that Python calls, and cache it on disk.

    numba caches beside the source, or in the user's cache folder where that is read-only.
    """
    function.__qualname__ += f"_{source_digest(function.__module__)}"
    compiled: Any = njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # No folder can be written, so every process compiles for itself.
        try:
            from coexposure.runtime.kernel_cache import KernelCache

            compiled._cache = KernelCache(function)
            if compiled.stats.cache_path is None:
                raise AttributeError("_cache")
        except (ImportError, AttributeError, TypeError):  # numba's private parts have changed.
            compiled = njit(cache=True, **_OPTIONS)(function)
    return cast(F, compiled)


def entry_point(function: Callable[..., Any], signature: Any, module: str) -> Any:
    """Compile a function for C's calling convention. Its cache follows that module's source too."""
    function.__qualname__ += f"_{source_digest(function.__module__)}{source_digest(module)}"
    options: Any = {"error_model": "numpy"}
    with suppress(RuntimeError, ImportError, AttributeError, TypeError):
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


class _Announcer(event.Listener):
    """Tells the user, once, why the first fit is slow."""

    announced = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("coexposure.") and not self.announced:
            self.announced = True
            with suppress(OSError):
                print(
                    "Compiling the sampler. This happens once for each kind of analysis, and "
                    "takes about a minute.",
                    file=sys.stderr,
                    flush=True,
                )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
