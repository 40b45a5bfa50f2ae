"""The folder in which a scan keeps what it was asked, and each finished job, as JSON."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from coexposure.errors import InputError
from coexposure.storage.atomic import check_writable, write_atomically
from coexposure.words import listed

_FORMAT, _VERSION = "coexposure scan", 1
_ELSEWHERE = "Choose another out (--out)"
_LONGEST_SHOWN = 40


class ScanFolder:
    """`scan.json` holds the seed, the settings and digests of the data; `jobs/` a file a job."""

    def __init__(self, path: Path) -> None:
        self._path, self._file = path, path / "scan.json"
        self._scan = ""
        check_writable(path / "jobs")

    def seed(self) -> int | None:
        """That of the scan that was started here, if one was."""
        earlier = self._earlier()
        return None if earlier is None else earlier["settings"]["seed"]

    def open(self, seed: int, settings: Mapping[str, Any], digests: Mapping[str, str]) -> None:
        """Start a scan here, or make sure that the one that is here is the same."""
        asked = {"format": _FORMAT, "version": _VERSION, "settings": {"seed": seed, **settings}}
        text = json.dumps(asked | {"data": dict(digests)}, indent=1, sort_keys=True, default=list)
        if (earlier := self._earlier()) is None:
            write_atomically(self._file, text.encode())
        else:
            self._refuse_changes(earlier, json.loads(text))
        self._scan = hashlib.sha256(text.encode()).hexdigest()

    def keep(self, name: str, result: Mapping[str, Any]) -> None:
        job = {"version": _VERSION, "outcome": name, "check": self._check(name, result)}
        write_atomically(self._job_file(name), json.dumps(job | {"result": result}).encode())

    def finished(self, names: Iterable[str]) -> dict[str, Any]:
        """The results that are here. A file that is damaged, or another scan's, does not count."""
        found = {}
        for name in names:
            with suppress(OSError, ValueError, KeyError, TypeError):
                job = json.loads(self._job_file(name).read_bytes())
                if job["check"] == self._check(name, job["result"]):
                    found[name] = job["result"]
        return found

    def _check(self, name: str, result: Mapping[str, Any]) -> str:
        return _digest([self._scan, name, result])

    def _job_file(self, name: str) -> Path:
        return self._path / "jobs" / f"{_digest(name)[:32]}.json"

    def _earlier(self) -> dict[str, Any] | None:
        if not self._file.exists():
            return None
        newer = False
        with suppress(OSError, ValueError, KeyError, TypeError):
            earlier = json.loads(self._file.read_bytes())
            newer = earlier["format"] == _FORMAT and earlier["version"] > _VERSION
            whole = type(earlier["settings"]["seed"]) is int and isinstance(earlier["data"], dict)
            if earlier["format"] == _FORMAT and whole and not newer:
                return earlier
        if newer:
            raise InputError(f"A newer coexposure wrote {self._file}. Upgrade to resume its scan.")
        raise InputError(f"{self._file} is damaged, or is not a scan's. {_ELSEWHERE}, or move it.")

    def _refuse_changes(self, earlier: Mapping[str, Any], now: Mapping[str, Any]) -> None:
        old, new = earlier["settings"], now["settings"]
        keys = ["model"] if old.get("model") != new["model"] else sorted({*old, *new})
        changes = [_change(k, old.get(k), new.get(k)) for k in keys if old.get(k) != new.get(k)]
        old, new = earlier["data"], now["data"]
        names = old.keys() & new.keys() if changes else old.keys() | new.keys()
        if columns := sorted(name for name in names if old.get(name) != new.get(name)):
            changes.append(f"the data have changed in {listed(columns)}")
        if changes:
            raise InputError(
                f"Cannot resume the scan in {self._path}: {'; '.join(changes)}. "
                f"{_ELSEWHERE}, or undo the change."
            )


def _change(key: str, old: Any, new: Any) -> str:
    if isinstance(old, list) and isinstance(new, list):
        gained, lost = [v for v in new if v not in old], [v for v in old if v not in new]
        parts = [f"{verb} {listed(v)}" for verb, v in (("gained", gained), ("lost", lost)) if v]
        if parts:
            return f"{key} has {' and '.join(parts)}"
    if max(len(str(old)), len(str(new))) > _LONGEST_SHOWN:
        return f"{key} has changed"
    return f"{key} was {old} and is now {new}"


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
