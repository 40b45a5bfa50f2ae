"""What R asks for: an analysis, a table of a result, and a result's bytes for `saveRDS`."""

import json
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from coexposure import comparisons, results
from coexposure.comparisons import Comparison
from coexposure.families import SETTINGS
from coexposure.inference.variants import FittedVariants
from coexposure.r_bridge.keywords import called, shared_out, with_objects
from coexposure.results import Fit
from coexposure.scans import run as scans
from coexposure.storage.saved_fit import fit_bytes, load_fit
from coexposure.studies import Study
from coexposure.study.variants.samples import Variant

Result = Fit | Comparison


class Plan:
    """A run that is ready. R would turn a plain function into one of its own."""

    def __init__(self, run: Callable[..., Any], *arguments: Any, **keywords: Any) -> None:
        self.run = partial(run, *arguments, **keywords)


def planned(kind: str, data: pd.DataFrame, given: Mapping[str, Any]) -> Plan:
    """What runs a "fit", a "compare" or a "scan". R gives the study's warnings before it does."""
    if kind == "scan":
        of_study, settings = shared_out(given, scans.scan)
        return Plan(scans.scan, data, **of_study, **settings)
    run: Any = results.fit if kind == "fit" else comparisons.compare
    of_study, settings = shared_out(given, run)
    if isinstance(variants := settings.get("variants"), Mapping):
        settings["variants"] = {
            name: with_objects(own) if isinstance(own, Mapping) else own
            for name, own in variants.items()
        }
    return Plan(run, Study(data, **of_study), **settings)


def carried_out(plan: Plan) -> Any:
    found = plan.run()
    return {"table": found, "facts": found.attrs} if isinstance(found, pd.DataFrame) else found


def family_keywords() -> list[str]:
    """The keywords that make up a family, which a variant replaces as a whole."""
    return sorted({one.name for kind in SETTINGS.values() for one in fields(kind)})


def _part(result: Any, path: list[str]) -> Any:
    """The fit that these attributes and keys lead to, as ["mediators", "BMI"] does."""
    for step in path:
        result = result[step] if isinstance(result, Mapping) else getattr(result, step)
    return result


def members(result: Result, path: list[str]) -> dict[str, Any]:
    """The names of its methods, the values of its properties, and the fits that it holds."""
    own = _part(result, path)
    found: dict[str, Any] = {"methods": [], "values": {}, "fits": [], "lists": {}}
    for name in (name for name in dir(own) if not name.startswith("_")):
        value = getattr(own, name)
        if callable(value):
            found["methods"].append(name)
        elif isinstance(value, Mapping):
            found["lists"][name] = [*value]
        elif isinstance(value, Fit):
            found["fits"].append(name)
        else:
            found["values"][name] = value
    if isinstance(own, Fit):
        found["values"] |= {"nobs": own._posterior.sample.size}
        found["values"] |= {"converged": own._posterior.converged}
    return found | {"kind": type(own).__name__.lower()}


def method(result: Result, path: list[str], name: str, given: list[Any], named: Any) -> Any:
    return called(getattr(_part(result, path), name), f"{name}()", *given, **named)


def printed(result: Result, path: list[str]) -> str:
    return repr(_part(result, path))


def load(path: str) -> Fit:
    return results.load(path)


def dumped(result: Result) -> dict[str, Any]:
    """The saved fits, which every later release opens, and the `record` of any comparison."""
    if isinstance(result, Fit):
        return {"files": [bytearray(fit_bytes(result._posterior))]}
    own = result._fitted
    record = [[*map(asdict, own.variants)], [*own.posteriors], own.errors, own.warnings]
    files = [bytearray(fit_bytes(one)) for one in own.posteriors.values()]
    return {"files": files, "record": json.dumps(record)}


def restored(files: list[bytearray], record: str | None) -> Result:
    """The result that was `dumped`."""
    posteriors = []
    with tempfile.TemporaryDirectory() as folder:
        for content in files:
            (path := Path(folder, "fit.nc")).write_bytes(content)
            posteriors.append(load_fit(path))
    if record is None:
        return Fit(posteriors[0])
    variants, names, errors, warnings = json.loads(record)
    by_name = dict(zip(names, posteriors, strict=True))
    return Comparison(FittedVariants([Variant(**v) for v in variants], by_name, errors, warnings))
