"""numba's cache on disk, made safe against damage, a full disk and a forbidden folder.

This builds on private parts of numba. `compiled.py` falls back on the plain cache without them.
"""

import hashlib
import pickle
import secrets
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching, serialize

from coexposure.runtime import units


def _probe(locator: Any) -> None:
    """Raise `OSError` unless files can be made in the locator's folder.

    numba asks `tempfile`, which on Windows tries name after name where access rules forbid them.
    """
    probe = Path(locator.get_cache_path(), f"{secrets.token_hex(6)}.tmp")
    probe.parent.mkdir(parents=True, exist_ok=True)
    probe.open("xb").close()
    probe.unlink()


_LOCATORS: Any = [
    type(kind.__name__, (kind,), {"ensure_cache_path": _probe})
    for kind in caching.CompileResultCacheImpl._locator_classes
]


class _Probing(caching.CompileResultCacheImpl):
    _locator_classes = _LOCATORS


class _CheckedFiles:
    """Keeps each entry with its key and a digest: numba would run machine code that is damaged."""

    def __init__(self, files: Any) -> None:
        self._save, self._load, self.flush = files.save, files.load, files.flush

    def save(self, key: Any, data: Any) -> None:
        packed = serialize.dumps(data)
        self._save(key, (key, hashlib.sha256(packed).digest(), packed))

    def load(self, key: Any) -> Any:
        if (entry := self._load(key)) is None:
            return None
        whole = entry[:2] == (key, hashlib.sha256(entry[2]).digest())
        return pickle.loads(entry[2]) if whole else None


class KernelCache(caching.FunctionCache):
    """A cache that compiles again what it cannot load, and goes on if it cannot save."""

    _impl_class = _Probing
    _told = False

    def __init__(self, function: Any, links: bool = False) -> None:
        super().__init__(function)
        self._links = links  # whether loading must make the function's units ready too
        self._cache_file: Any = _CheckedFiles(self._cache_file)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            result = super().load_overload(sig, target_context)
        except Exception:  # A damaged pickle can raise anything.
            with suppress(OSError):
                self.flush()  # Saving reads the index too, so it starts afresh.
            return None
        if result and self._links:
            with units.deferred():
                units.link(result)
        return result

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:
            if not KernelCache._told:
                KernelCache._told = True
                with suppress(OSError):
                    print(
                        f"The compiled sampler cannot be kept in {self.cache_path} "
                        f"({getattr(error, 'strerror', None) or error}), so the next run will "
                        "compile it again. Make room, or set NUMBA_CACHE_DIR to another folder.",
                        file=sys.stderr,
                    )
