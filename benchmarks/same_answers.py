"""Does a change leave every answer as it was, for one study of each family and design?

Run `python -m benchmarks.same_answers record FOLDER` before the change, and
`python -m benchmarks.same_answers compare FOLDER` after it. `--only survival survey` keeps the
studies whose names hold any of those words, and `--figures` adds the figures' pixels, slowly.
"""

import argparse
import difflib
import hashlib
import io
import pickle
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from lxml import html
from PIL import Image

import coexposure as cx
from coexposure.figures import canvas
from coexposure.report import gallery
from coexposure.summaries.catalogue import entries
from coexposure.summaries.computed import Tables
from tests.report.test_every_study import BUNDLES, FAMILIES, REFUSED, people, study_of

SCALES = ["link", "risk_difference", "risk_ratio", "odds_ratio", "rate_ratio", "percent"]
SAMPLING = cx.Sampling(chains=2, draws=30, max_draws=30, warmup=20, threads=1)
Question = tuple[str, Callable[[], Any]]


def studies() -> Iterator[tuple[str, Callable[[], cx.Study], Any]]:
    """Each study's name, what makes it, and its model."""
    bundles = [*BUNDLES, ("survey", "limits", "modifiers"), ("cluster", "stacked")]
    for family in FAMILIES:
        for bundle in dict.fromkeys(
            tuple(one for one in bundle if (family, one) not in REFUSED) for bundle in bundles
        ):
            yield "-".join([family, *bundle]), partial(study_of, family, bundle, True), None
    yield "gaussian-one", partial(study_of, "gaussian", (), False), None
    fixed = cx.FixedSplines(df=2, slab_variance=1.0)
    yield "gaussian-fixed", partial(study_of, "gaussian", (), True), fixed
    data = people()
    district = data["clinic"] % 12
    roles: dict[str, Any] = {"outcome": "y", "exposures": ["lead", "zinc"], "covariates": "age"}
    for name, changed, log in [
        ("logged", {"y": np.exp(data["y"])}, ["y", "lead"]),
        ("noise", {"y": data["y"] * np.exp(data["zinc"])}, ["lead"]),
        ("curved", {"y": data["y"] + (data["age"] / 10 - 5) ** 2}, ["lead"]),
        ("shared", {"zinc": np.sin(district), "y": data["y"] + np.cos(3 * district)}, ["lead"]),
    ]:
        yield f"gaussian-{name}", partial(cx.Study, data.assign(**changed), log=log, **roles), None


def effects(fit: cx.Fit, **options: Any) -> Iterator[Question]:
    ask = {
        "curve": partial(fit.curve, "lead", points=5),
        "curve by": partial(fit.curve, "lead", "zinc", points=3),
        "surface": partial(fit.surface, "lead", "zinc", points=4),
        "overall": partial(fit.overall_effects, quantiles=[0.25, 0.9]),
        "single": fit.single_effects,
        "interaction": fit.interaction_effects,
        "contrast": partial(fit.contrast, {"lead": 2}, {"lead": 1}),
        "contributions": fit.contributions,
        "intervention": partial(fit.intervention, {"lead": "-20%"}),
        "covariates": fit.covariate_effects,
    }
    for name, method in ask.items():
        yield f"{name} {options}", partial(method, **options)


def report(fit: cx.Fit, with_figures: bool, **options: Any) -> str:
    """The page's text, and a digest of each figure's pixels."""
    digests = []

    def pictures(plates: Any, kinds: Any, forks: int, draw: Any = gallery.pictures) -> Any:
        drawn = list(draw(plates, kinds)) if with_figures else []
        digests.extend(f"{plate.name}: {plate.caption}" for _, plate in plates)
        for picture in drawn:
            pixels = Image.open(io.BytesIO(picture.files["png"])).convert("RGB").tobytes()
            digests.append(f"{picture.name}: {hashlib.sha256(pixels).hexdigest()}")
        return []

    with tempfile.TemporaryDirectory() as folder, mock.patch.object(gallery, "pictures", pictures):
        fit.report(path := Path(folder, "report.html"), **options)
        parts = html.fromstring(path.read_text(encoding="utf-8")).body.itertext()
    return "\n".join([*filter(None, map(str.strip, parts)), *digests]).replace(". ", ".\n")


def questions(study: cx.Study, fit: cx.Fit, name: str, with_figures: bool) -> Iterator[Question]:
    yield "study", partial(repr, study)
    yield "describe", lambda: dict(study.describe())
    yield "regressions", lambda: dict(study.regressions())
    yield "findings", partial(repr, fit)
    yield "draws", partial(fit.mixture_draws, debiased=True)
    tables = Tables(fit._posterior)
    for entry in entries(tables.sample):
        yield entry.name + ".csv", lambda entry=entry: dict(entry.files(tables))
    yield from effects(fit, debiased=False, level=0.8)
    horizon = {"horizon": 1.0} if "survival" in name else {}
    for scale in [None, *SCALES]:
        yield from effects(fit, scale=scale, **horizon)
        yield f"predict {scale}", partial(fit.predict, people()[:9], scale=scale, **horizon)
    yield "predict", fit.predict
    yield "predictive", partial(fit.predict, people()[:9], predictive=True)
    yield "survival curves", partial(fit.survival_curves, horizon=1.0)
    yield "arviz", lambda: str(fit.to_datatree(log_likelihood=True))
    yield "report", partial(report, fit, False)
    if horizon:
        yield "report by", partial(report, fit, False, scale="risk_ratio", **horizon)
    if with_figures:
        yield "figures", partial(report, fit, True)


def answer(question: Callable[[], Any]) -> dict[str, Any]:
    """What is returned or refused, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            given = question()
        except cx.InputError as error:
            given = f"Refused: {error}"
    return {"answer": given, "warnings": "\n".join(str(one.message) for one in caught)}


def differences(old: Any, new: Any, where: str) -> Iterator[str]:
    if type(old) is not type(new):
        yield f"{where}: was {str(old)[:200]}\nand is {str(new)[:200]}"
    elif isinstance(old, dict):
        for key in {*old, *new}:
            yield from differences(old.get(key), new.get(key), f"{where}, {key}")
    elif isinstance(old, str) and old != new:
        lines = difflib.unified_diff(old.splitlines(), new.splitlines(), n=0, lineterm="")
        yield "\n".join([where, *list(lines)[2:12]])
    elif isinstance(old, pd.DataFrame | np.ndarray):
        try:
            pd.testing.assert_frame_equal(*map(pd.DataFrame, (old, new)), rtol=1e-6, atol=1e-9)
        except AssertionError as error:
            yield f"{where}: {str(error)[:500]}"
        if isinstance(old, pd.DataFrame):
            yield from differences(str(old.attrs), str(new.attrs), f"{where}, attrs")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", default=[""])
    parser.add_argument("--figures", action="store_true")
    given = parser.parse_args()
    given.folder.mkdir(exist_ok=True)
    canvas.DPI, compared, changed = 30, 0, 0
    for name, make, model in studies():
        if not any(word in f"{name}$" for word in given.only):
            continue
        made = answer(make)
        study = made.pop("answer")
        fitted = answer(
            partial(cx.fit, study, model=model, sampling=SAMPLING, seed=1, progress=False)
        )
        fit = fitted.pop("answer")
        found = {key: answer(ask) for key, ask in questions(study, fit, name, given.figures)}
        found |= {"reading": made, "fitting": fitted}
        path = given.folder / f"{name}.pickle"
        if given.action == "record":
            path.write_bytes(pickle.dumps(found))
            continue
        kept = pickle.loads(path.read_bytes())
        if not given.figures:
            kept.pop("figures", None)
        said = list(differences(kept, found, name))
        compared, changed = compared + len(kept), changed + len(said)
        print(f"{name}: {len(said)} differences", *sorted(said)[:6], sep="\n", flush=True)
    if given.action == "compare":
        print(f"{changed} differences in {compared:,} answers.")
        sys.exit(bool(changed) or not compared)


if __name__ == "__main__":
    main()
