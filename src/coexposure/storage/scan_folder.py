"""The folder in which a scan keeps what it was asked, and each finished job, as JSON.

`scan.json` is never written again. One of an earlier format is upgraded as it is read.
"""

import ast
import hashlib
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from coexposure.errors import InputError
from coexposure.model.adaptive import RELEASED_CHOICES
from coexposure.storage.atomic import check_writable, write_atomically
from coexposure.words import listed

_FORMAT, FORMAT_VERSION = "coexposure scan", 3
_ELSEWHERE = "Choose another out (--out)"
_LONGEST_SHOWN = 40
# A study's keyword with such a value was not given, and is not recorded.
EMPTY: tuple[Any, ...] = (None, (), [], {})


@dataclass(frozen=True)
class ScanRequest:
    """What a scan was asked, and what else fixes its jobs' results.

    Attributes:
        settings: By the user's words, with the seed. One that is absent has its default.
        defaults: The settings that had their default of the time.
        data: A digest of each column that is used.
        prior_odds: Against the null. Format 1 did not record them.
        selection_version: That of the rule by which probabilities are adjusted.
    """

    settings: dict[str, Any]
    defaults: list[str]
    data: dict[str, str]
    release: str
    prior_version: int
    prior_odds: float | None
    selection_version: int

    def has_default(self, key: str) -> bool:
        return key in self.defaults or key not in self.settings


class ScanFolder:
    """A scan's folder, in which `scan.json` holds the request, and `jobs/` a file a job."""

    def __init__(self, path: Path) -> None:
        self.path, self._file = path, path / "scan.json"
        self._identity = ""
        check_writable(path / "jobs")

    def request(self) -> ScanRequest | None:
        """The request of the scan that was started here, if one was."""
        return self._read() if self._file.exists() else None

    def open(self, asked: ScanRequest) -> tuple[ScanRequest, list[str]]:
        """Start a scan here, or make sure that the one that is here is the same.

        Returns its request, and in words what a later release may have changed since it began:
        defaults, and how the data are read. The caller must add no job if there is any.
        """
        text = _text({"format": _FORMAT, "version": FORMAT_VERSION, **asdict(asked)})
        if not self._file.exists():
            write_atomically(self._file, text)
        earlier, now = self._read(), _request(json.loads(text))
        old, new = earlier.settings, now.settings
        keys = ["model"] if old.get("model") != new["model"] else sorted({*old, *new})
        changes, drifts = [], []
        for key in (key for key in keys if old.get(key) != new.get(key)):
            if not (earlier.has_default(key) and now.has_default(key)):
                changes.append(_change(key, old.get(key), new.get(key)))
            elif key in old and key in new:
                drifts.append(f"the default of {_change(key, old[key], new[key])}")
        old, new = earlier.data, now.data
        # Another release may look at other columns, for its warnings.
        strict = not changes and earlier.release == now.release
        names = old.keys() | new.keys() if strict else old.keys() & new.keys()
        if columns := sorted(name for name in names if old.get(name) != new.get(name)):
            # A digest is of the values as read, and another release may read a file otherwise.
            if changes or earlier.release == now.release:
                changes.append(f"the data have changed in {listed(columns)}")
            else:
                drifts.append(
                    f"the data in {listed(columns)} have changed, or are read differently,"
                )
        if changes:
            raise InputError(
                f"Cannot resume the scan in {self.path}: {'; '.join(changes)}. "
                f"{_ELSEWHERE}, or undo the change."
            )
        return earlier, drifts

    def keep(self, name: str, result: Mapping[str, Any]) -> None:
        job = {"outcome": name, "check": self._check(name, result), "result": result}
        write_atomically(self._job_file(name), json.dumps(job).encode())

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
        return _digest([self._identity, name, result])

    def _job_file(self, name: str) -> Path:
        return self.path / "jobs" / f"{_digest(name)[:32]}.json"

    def _read(self) -> ScanRequest:
        newer = False
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError, SyntaxError):
            document = json.loads(self._file.read_bytes())
            ours = document["format"] == _FORMAT
            newer = ours and document["version"] > FORMAT_VERSION
            if ours and not newer:
                # Jobs are tied to the document as it was written, whatever its format.
                self._identity = hashlib.sha256(_text(document)).hexdigest()
                request = _request(document)
                if type(request.settings["seed"]) is int and isinstance(request.data, dict):
                    return request
        if newer:
            raise InputError(f"A newer coexposure wrote {self._file}. Upgrade to resume its scan.")
        raise InputError(f"{self._file} is damaged, or is not a scan's. {_ELSEWHERE}, or move it.")


def _request(document: dict[str, Any]) -> ScanRequest:
    for version in range(document["version"], FORMAT_VERSION):
        document = _UPGRADES[version](document)
    return ScanRequest(**{k: v for k, v in document.items() if k not in ("format", "version")})


_DEFAULTS_1 = {
    **dict.fromkeys(("max_df", "inclusion_prior", "slab_variance", "max_components")),
    "debiased": False,
    "max_order": 3,
    "always": [],
    "background_prior": 0.01,
    "slab_scale": 1,
    "pair_prior": [1, 20],
    "triple_prior": [1, 30],
    "modifier_prior": [1, 4],
    "df": [1, 2, 3, 4, 5, 6],
    "cap_inclusion": False,
    "bound_criterion": "main",
    "bound_threshold": None,
    "chains": 4,
    "draws": 1000,
    "warmup": 300,
    "max_draws": 16_000,
}


def _from_format_1(document: dict[str, Any]) -> dict[str, Any]:
    """Upgrade format 1, which held some settings as their `repr`, and absent ones as empty."""
    settings = document["settings"] | {"debiased": False}
    for key in ("cluster", "modifiers", "smooth", "imputation_column"):
        settings[key] = json.loads(json.dumps(ast.literal_eval(settings[key])))
    for text in (family := settings.pop("family"), settings.pop("survey")):
        arguments = getattr(ast.parse(text, mode="eval").body, "keywords", ())
        settings |= {a.arg: value for a in arguments if (value := ast.unparse(a.value)) != "None"}
    if settings["missing"] == "drop":
        del settings["missing"]
    settings["family"] = "gaussian" if family == "None" else family.partition("(")[0].lower()
    return {
        "release": settings.pop("the version of coexposure"),
        "settings": {k: v for k, v in settings.items() if k in _DEFAULTS_1 or v not in EMPTY},
        "defaults": [k for k, v in _DEFAULTS_1.items() if k in settings and settings[k] == v],
        "data": document["data"],
        "prior_version": 1,
        "prior_odds": None,
    }


def _from_format_2(document: dict[str, Any]) -> dict[str, Any]:
    """Upgrade format 2, whose adaptive model added no term and no intercept of its own."""
    adaptive = document["settings"]["model"] == "AdaptiveSplines"
    implied = RELEASED_CHOICES if adaptive else {}
    return document | {
        "settings": document["settings"] | implied,
        "defaults": [*document["defaults"], *implied],
        "selection_version": 1,
    }


# Each takes a document of that version to the next.
_UPGRADES = {1: _from_format_1, 2: _from_format_2}


def _text(document: Mapping[str, Any]) -> bytes:
    return json.dumps(document, indent=1, sort_keys=True, default=list).encode()


def _change(key: str, old: Any, new: Any) -> str:
    if isinstance(old, list | None) and isinstance(new, list | None):
        gained = [value for value in new or () if value not in (old or ())]
        lost = [value for value in old or () if value not in (new or ())]
        parts = [f"{verb} {listed(v)}" for verb, v in (("gained", gained), ("lost", lost)) if v]
        if parts:
            return f"{key} has {' and '.join(parts)}"
    if max(len(str(old)), len(str(new))) > _LONGEST_SHOWN:
        return f"{key} has changed"
    return f"{key} was {old} and is now {new}"


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
