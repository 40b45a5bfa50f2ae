"""R's one list of keywords, shared out by name among a study, its family, the model and the run."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

from coexposure.designs.survey_columns import Survey
from coexposure.errors import InputError
from coexposure.families import SETTINGS
from coexposure.model.adaptive import AdaptiveSplines
from coexposure.model.fixed import FixedSplines
from coexposure.model.sampling import Sampling
from coexposure.study.keywords.detection import Detection
from coexposure.study.keywords.dilution import Dilution
from coexposure.study.keywords.spec import KEYWORDS
from coexposure.tables.names import suggestion
from coexposure.words import listed

_MODELS = {"adaptive": AdaptiveSplines, "fixed": FixedSplines}
_MADE_BY = {kind.__name__: kind for kind in (Detection, Dilution, Survey)}
_IN_R = {"binary": "binomial()", "count": "poisson()", "ordinal": '"ordinal"', "survival": "Surv()"}


def called(function: Callable[..., Any], name: str, /, *arguments: Any, **keywords: Any) -> Any:
    """The function's result, or an `InputError` if these are not its arguments."""
    signature = inspect.signature(function)
    for unused in (key for key in keywords if key not in signature.parameters):
        hint = suggestion(unused, list(signature.parameters), "arguments")
        if unused in ("type", "exponentiate"):
            hint = (
                'Choose with scale, as in scale = "link". Ratios are never given as logs unasked.'
            )
        raise InputError(f"unused argument {unused} in {name}. {hint}")
    try:
        signature.bind(*arguments, **keywords)
    except TypeError as error:
        raise InputError(f"In {name}: {error}.") from None
    return function(*arguments, **keywords)


def shared_out(given: Mapping[str, Any], run: Callable[..., Any]) -> tuple[dict[str, Any], ...]:
    """The keywords of the study, and those of the function that runs it. Any other is refused."""
    left = with_objects(given)
    model = left.pop("model", AdaptiveSplines())
    study = {key: left.pop(key) for key in list(left) if key in KEYWORDS}
    settings = {"model": type(model)(**_taken(left, type(model)))}
    settings["sampling"] = Sampling(**_taken(left, Sampling))
    own = {*inspect.signature(run).parameters} - {*settings, "study", "data"}
    for unused in (key for key in left if key not in own):
        known = [*KEYWORDS, *own, *_names(type(model)), *_names(Sampling), "model"]
        hint = suggestion(unused, known, "arguments")
        if models := [name for name, kind in _MODELS.items() if unused in _names(kind)]:
            hint = f'It belongs to model = "{models[0]}".'
        elif unused in ("weights", "psu"):
            hint = (
                "Give a svydesign as data, or for counts of people name their column in frequency."
            )
        raise InputError(f"unused argument {unused}. {hint}")
    return study, left | settings


def with_objects(given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords with the objects that R gives as names and lists."""
    left = dict(given)
    for key, value in given.items():
        if key in KEYWORDS and (made_by := KEYWORDS[key].made_by) and value is not None:
            if not isinstance(value, Mapping):
                example = _names(_MADE_BY[made_by])[0]
                raise InputError(f"{key} must be a named list, as in list({example} = ...).")
            left[key] = called(_MADE_BY[made_by], key, **value)
    if (family := str(left.get("family"))) in SETTINGS:
        left["family"] = SETTINGS[family](**_taken(left, SETTINGS[family]))
    for key in left:
        if owners := [_IN_R[name] for name, kind in SETTINGS.items() if key in _names(kind)]:
            raise InputError(f"{key} goes only with {listed(owners, 'or')}.")
    if "model" in left:
        if str(left["model"]) not in _MODELS:
            raise InputError(f'model must be "adaptive" or "fixed", not {left["model"]!r}.')
        left["model"] = _MODELS[left["model"]]()
    return left


def _names(kind: Any) -> list[str]:
    return [one.name for one in fields(kind)]


def _taken(keywords: dict[str, Any], kind: Any) -> dict[str, Any]:
    return {name: keywords.pop(name) for name in _names(kind) if name in keywords}
