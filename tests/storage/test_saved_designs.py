"""The saved fit of each family and design."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.model.checks import InconsistentError
from coexposure.storage.consistency import check_posterior
from coexposure.storage.encoding import encode
from tests.expected import ROWS_LOST, SHORT_CHAINS, expecting
from tests.storage.make_kept_files import write_design_data

pytestmark = [pytest.mark.slow, expecting(ROWS_LOST, SHORT_CHAINS)]

KEYWORDS = {
    "binary": {"outcome": "ill", "family": "binary", "cluster": "id", "modifiers": "sex"},
    "count": {
        "outcome": "visits",
        "family": cx.Count("years"),
        "log": ["years", "x1"],
        "detection": cx.Detection({"x1": 0.5}),
        "missing": "impute",
    },
    "survey": {"outcome": "y", "survey": cx.Survey("weight", "stratum", "unit")},
    "stacked": {"outcome": "y", "imputation_column": ".imp"},
}


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    folder = tmp_path_factory.mktemp("designs")
    write_design_data(folder)
    data = pd.read_csv(folder / "designs.csv")
    data.loc[0, ["id", "unit"]] = "PERSON-0", "TOWN-0"
    sampling = cx.Sampling(chains=2, draws=20, max_draws=20, warmup=10, threads=1)
    found = {}
    for name, keywords in KEYWORDS.items():
        source = folder / "stacked.csv" if name == "stacked" else data
        study = cx.Study(source, exposures="x?", covariates="site", smooth="c1", **keywords)
        found[name] = cx.fit(study, sampling=sampling, seed=1)
    return found


@pytest.mark.parametrize("name", KEYWORDS)
def test_a_saved_fit_holds_every_field_and_no_identifier(fits, name, tmp_path):
    def contents(fit):
        return repr(encode(fit._posterior, lambda _, array: array.tobytes().hex()))

    fits[name].save(tmp_path / "fit.nc")
    assert contents(cx.load(tmp_path / "fit.nc")) == contents(fits[name])
    saved = (tmp_path / "fit.nc").read_bytes().lower()
    assert b"site" in saved
    assert b"person-" not in saved
    assert b"town-" not in saved


def changed(value, path, change):
    if not path:
        return change(value)
    if isinstance(value, tuple):
        return (changed(value[0], path, change), *value[1:])
    return replace(value, **{path[0]: changed(getattr(value, path[0]), path[1:], change)})


@pytest.mark.parametrize(
    ("name", "path", "change", "part"),
    [
        ("binary", "sample.y", lambda y: y + 1, "the outcome"),
        ("binary", "sample.family", lambda family: family.name, "the family"),
        ("binary", "sample.random_effects.codes", lambda codes: codes - 1, "the clusters"),
        ("binary", "sample.m", lambda m: m + 1, "the modifiers"),
        ("binary", "draws.modifiers", lambda _: 0, "the modifiers"),
        ("binary", "draws.parameters", lambda _: {}, "the parameters"),
        ("count", "draws.parameters", lambda p: {"dispersion": -p["dispersion"]}, "the dispersion"),
        ("count", "sample.offset", lambda offset: offset[1:], "the offset"),
        ("count", "sample.incomplete.cells.rows", lambda rows: rows + 120, "unobserved"),
        ("count", "sample.incomplete.cells.limits", lambda limits: limits * np.nan, "unobserved"),
        ("count", "sample.incomplete.cells.name", str.upper, "unobserved"),
        ("survey", "sample.weighting.units", lambda units: units + 1, "units"),
        ("survey", "sample.weighting.weights", np.negative, "weights"),
        ("survey", "design_effect", np.negative, "design effect"),
        ("stacked", "sample.stack.others.x", lambda x: x[1:], "the exposures"),
        ("stacked", "draws.imputations", lambda _: 1, "the imputations"),
    ],
)
def test_a_part_of_a_design_that_does_not_fit_is_found(fits, name, path, change, part):
    with pytest.raises(InconsistentError, match=part):
        check_posterior(changed(fits[name]._posterior, path.split("."), change))
