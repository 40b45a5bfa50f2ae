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
from numba.core.runtime import rtsys

from coexposure.runtime import compilers, units


def _probe(locator: Any) -> None:
    """Raise `OSError` unless files can be made in the locator's folder.

    numba asks `tempfile`, which on Windows tries name after name where access rules forbid them.
    """
    probe = Path(locator.get_cache_path(), f"{secrets.token_hex(6)}.tmp")
    probe.parent.mkdir(parents=True, exist_ok=True)
    probe.open("xb").close()
    probe.unlink()


def _locators(check: Any) -> Any:
    """numba's ways to find a folder, in its order, each with this check of the folder."""
    kinds = caching.CompileResultCacheImpl._locator_classes
    return [type(kind.__name__, (kind,), {"ensure_cache_path": check}) for kind in kinds]


class _Preferred(caching.CompileResultCacheImpl):
    """The first folder, even if it is read-only, as where an image was compiled ahead."""

    _locator_classes = _locators(lambda _: None)


class _Writable(_Preferred):
    """The first folder that can be written, if there is one."""

    _locator_classes = _locators(_probe) + _Preferred._locator_classes


class _CheckedFiles:
    """Keeps each entry with its key and a digest: numba would run machine code that is damaged."""

    def __init__(self, function: Any, writable: Any) -> None:
        # Some numbas stamp a source with its time, which copying an image may change.
        stamp = writable.locator.get_source_stamp()
        with suppress(OSError):
            stamp = hashlib.sha256(Path(function.__code__.co_filename).read_bytes()).digest()
        folders = [one.locator.get_cache_path() for one in (writable, _Preferred(function))]
        self._files = [
            caching.IndexDataCacheFile(folder, writable.filename_base, stamp)
            for folder in dict.fromkeys(folders)
        ]
        self.flush = self._files[0].flush

    def save(self, key: Any, data: Any) -> None:
        packed = serialize.dumps(data)
        self._files[0].save(key, (key, hashlib.sha256(packed).digest(), packed))

    def load(self, key: Any) -> Any:
        packed = self.find(key)
        return packed and pickle.loads(packed)

    def find(self, key: Any) -> bytes | None:
        for files in self._files:
            try:
                entry = files.load(key)
                if entry and entry[:2] == (key, hashlib.sha256(entry[2]).digest()):
                    return entry[2]
            except Exception:  # A damaged pickle can raise anything.
                with suppress(OSError):
                    files.flush()  # Saving reads the index too, so it starts afresh.
        return None


class KernelCache(caching.FunctionCache):
    """A cache that compiles again what it cannot load, and goes on if it cannot save."""

    _impl_class = _Writable
    unsaved = False  # whether anything could not be saved

    def __init__(self, function: Any, links: bool = False) -> None:
        super().__init__(function)
        self._links = links  # whether loading must make the function's units ready too
        self._cache_file: Any = _CheckedFiles(function, self._impl)

    def holds(self, sig: Any, target_context: Any) -> bool:
        return bool(self._cache_file.find(self._index_key(sig, target_context.codegen())))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # numba would get ready to compile, which takes longer than loading does.
            rtsys.initialize(target_context)
            result = self._load_overload(sig, target_context)
        except Exception:  # What cannot be loaded is compiled again.
            result = None
        if not result:
            if not KernelCache.unsaved:  # Other processes hand their work over by the cache.
                compilers.start()
        elif self._links:
            units.link(result)
        return result

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:
            if not KernelCache.unsaved:
                KernelCache.unsaved = True
                with suppress(OSError):
                    print(
                        f"The compiled sampler cannot be kept in {self.cache_path} "
                        f"({getattr(error, 'strerror', None) or error}), so the next run will "
                        "compile it again. Make room, or set NUMBA_CACHE_DIR to another folder.",
                        file=sys.stderr,
                    )
