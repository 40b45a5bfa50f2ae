import typing
from dataclasses import is_dataclass, replace

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import coexposure as cx
from coexposure.designs.base import StudyDesign
from coexposure.families import FAMILIES
from coexposure.posterior.posterior import Posterior
from coexposure.storage.classes import CLASSES
from coexposure.storage.encoding import UnknownContentError, decode
from tests.expected import SHORT_CHAINS, allowing, expecting

pytestmark = expecting(SHORT_CHAINS)

NAMES = ["a/b", "Pb [µg/dL]", "=1+1"]


def fitted(model=None, covariates=("c1", "site")):
    data = cx.simulate("additive", n=80, seed=1).assign(site=list("abcd") * 20)
    data = data.rename(columns=dict(zip(["x1", "x3", "x5"], NAMES, strict=True)))
    study = cx.Study(data, outcome="y", exposures=NAMES, covariates=covariates)
    with allowing(SHORT_CHAINS):
        return cx.fit(study, model=model, sampling=cx.Sampling(2, 40, max_draws=40), seed=2**62)


@pytest.fixture(scope="module")
def fit():
    return fitted()


@pytest.fixture
def path(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "covariates"),
    [
        (cx.AdaptiveSplines(always="a/b"), ["c1", "site"]),
        (cx.FixedSplines(df=[1, 2]), ["c1"]),
        (cx.FixedSplines(df={"a/b": 2}, max_order=1, inclusion_prior=(1e-9, 1e9)), []),
    ],
)
@expecting("The spread of the noise")
def test_a_loaded_fit_answers_to_the_last_bit(model, covariates, tmp_path):
    fit = fitted(model, covariates)
    fit.save(tmp_path / "fit.nc")
    loaded = cx.load(tmp_path / "fit.nc")
    assert (repr(loaded), loaded.model, loaded.seed) == (repr(fit), fit.model, fit.seed)
    calls = dict.fromkeys(["inclusion", "interaction_inclusion", "credible_sets", "predict"], ())
    calls |= dict.fromkeys(["overall_effects", "single_effects", "interaction_effects"], ())
    calls |= dict.fromkeys(["covariate_effects", "model_comparison", "diagnostics"], ())
    calls |= {"curve": NAMES[:2], "surface": NAMES[1:], "contrast": [{"a/b": 1}, {}]}
    for name, arguments in calls.items():
        tables = (getattr(one, name)(*arguments) for one in (loaded, fit))
        pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert np.array_equal(loaded.mixture_draws(), fit.mixture_draws())


@pytest.mark.slow
def test_xarray_finds_arviz_groups_and_the_settings(fit, path):
    with xr.open_datatree(path) as tree:
        assert (tree.attrs["format_version"], tree.attrs["seed"]) == (3, fit.seed)
        for name, group in fit.to_datatree().items():
            xr.testing.assert_identical(tree[name].to_dataset(), group.to_dataset())


@pytest.mark.slow
def test_damage_anywhere_gives_an_error_or_the_same_numbers(fit, path):
    whole, expected, refused = path.read_bytes(), fit.predict(), 0
    for start in range(0, len(whole), len(whole) // 100):
        path.write_bytes(whole[:start] + b"\x55" * 16 + whole[start + 16 :])
        try:
            assert cx.load(path).predict().equals(expected)
        except cx.InputError as error:
            assert "damaged" in str(error)
            refused += 1
    assert refused > 20


@pytest.mark.slow
@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_file_that_is_cut_short_is_refused(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(cx.InputError, match="damaged"):
        cx.load(path)


@pytest.mark.slow
def test_an_altered_draw_a_newer_file_and_another_programs_file_are_refused(fit, path):
    with h5py.File(path, "r+") as file:
        file["posterior/sigma"][0, 0] += 1e-9
    with pytest.raises(cx.InputError, match="checksum"):
        cx.load(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(cx.InputError, match=r"newer release.*99"):
        cx.load(path)
    fit.to_datatree().to_netcdf(path, engine="h5netcdf")
    with pytest.raises(cx.InputError, match="not a saved fit"):
        cx.load(path)


@pytest.mark.slow
def test_parts_that_do_not_fit_together_are_refused_though_the_checksum_holds(fit, path):
    posterior = fit._posterior
    cx.Fit(replace(posterior, forced=np.zeros(2, dtype=bool))).save(path)
    with pytest.raises(cx.InputError, match="forced exposures"):
        cx.load(path)
    terms = posterior.draws.terms.copy()
    terms[-1, :2] = 0, len(NAMES)
    cx.Fit(replace(posterior, draws=replace(posterior.draws, terms=terms))).save(path)
    with pytest.raises(cx.InputError, match="the terms"):
        cx.load(path)


def test_an_absent_field_takes_its_default_and_nothing_unknown_is_built():
    node = {"kind": "object", "class": "sampling", "fields": {"chains": 2}}
    assert decode(node, {}) == cx.Sampling(chains=2)
    for change in ({"class": "pathlib.Path"}, {"fields": {"colour": 1}}):
        with pytest.raises(UnknownContentError):
            decode(node | change, {})


def test_every_class_that_a_posterior_can_hold_has_a_stable_name():
    held, hints = set(), [Posterior, StudyDesign, *FAMILIES.values()]
    while hints:
        hint = hints.pop()
        if StudyDesign in getattr(hint, "__mro__", ()):  # A sample may hold any of our designs.
            hints += (
                one for one in hint.__subclasses__() if "coexposure.designs" in one.__module__
            )
        if not (is_dataclass(hint) or hasattr(hint, "_fields")):
            hints += typing.get_args(hint)
        elif hint not in held:
            held.add(hint)
            own = typing.get_type_hints(hint).values()
            hints += (one for one in own if typing.get_origin(one) is not typing.ClassVar)
    assert held == set(CLASSES.values())
