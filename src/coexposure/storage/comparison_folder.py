"""The folder in which a comparison keeps each fit as it finishes, so that a stopped run resumes.

A fit's file is named for a digest of all that decides it. `comparison.json` holds the seed, and
says which file is which variant's.
"""

import hashlib
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from coexposure.errors import InputError
from coexposure.model.adaptive import PRIOR_VERSION
from coexposure.model.sampling import Sampling
from coexposure.posterior.posterior import DEBIASING_VERSION, Posterior
from coexposure.storage.atomic import check_writable, write_atomically, writing
from coexposure.storage.encoding import encode
from coexposure.storage.saved_fit import load_fit, save_fit
from coexposure.study.variants.samples import Planned, Variant

_RECORD = "comparison.json"
_FILE = re.compile(r"[a-z0-9-]*[0-9a-f]{16}\.nc")


class Record(NamedTuple):
    """A comparison's seed, its variants with the file of each, and its warnings."""

    seed: int
    variants: list[Variant]
    files: list[str]
    warnings: list[str]


def file_name(planned: Planned, sampling: Sampling, seed: int) -> str:
    """The variant's name in plain letters, and a digest of its rows and its settings."""
    digest = hashlib.sha256()

    def keep(name: str, array: np.ndarray) -> str:
        digest.update(np.ascontiguousarray(array).tobytes())
        return name

    settings = planned.sample, planned.model, replace(sampling, threads=None), seed
    versions = version("coexposure"), PRIOR_VERSION, DEBIASING_VERSION
    digest.update(json.dumps([encode(settings, keep), versions]).encode())
    words = re.findall("[a-z0-9]+", planned.variant.name.lower()[:40])
    return "-".join([*words, digest.hexdigest()[:16]]) + ".nc"


class ComparisonFolder:
    """Whoever writes holds the folder with `locking.locked`."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def record(self) -> Record | None:
        """What the last run here compared, or None if nothing readable says so."""
        with suppress(OSError, ValueError, TypeError, KeyError):
            found: Any = json.loads((self.path / _RECORD).read_bytes())
            variants = [Variant(**one) for one in found["variants"]]
            record = Record(int(found["seed"]), variants, found["files"], found["warnings"])
            if len(record.files) == len(variants) and all(map(_FILE.fullmatch, record.files)):
                return record
        return None

    def begin(self, record: Record) -> None:
        """Say what is to be fitted, after finding out whether it can be kept."""
        check_writable(self.path)
        if (self.path / _RECORD).exists() and self.record() is None:
            raise InputError(
                f"{self.path / _RECORD} is in the way, and is no record of a comparison. Move it, "
                "or choose another folder."
            )
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
        content = record._asdict() | {"variants": [*map(asdict, record.variants)]}
        write_atomically(self.path / _RECORD, json.dumps(content, indent=1).encode())

    def kept(self, file: str) -> Posterior | None:
        """The fit in this file, or None if it is absent or damaged."""
        with suppress(InputError):
            return load_fit(self.path / file)
        return None

    def keep(self, file: str, posterior: Posterior) -> None:
        save_fit(posterior, self.path / file)

    def keep_only(self, files: Sequence[str]) -> None:
        """Remove our other fits, and without any the record and the empty folder too."""
        with suppress(OSError):
            for path in self.path.iterdir():
                if _FILE.fullmatch(path.name) and path.name not in files:
                    path.unlink()
            if not files:
                (self.path / _RECORD).unlink()
                self.path.rmdir()
