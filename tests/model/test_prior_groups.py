"""The priors that a fit reports for groups, against enumeration."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.cli import main
from coexposure.inference.sensitivity import alternatives
from coexposure.model.shapes import shapes
from tests.engine import oracle
from tests.expected import SHORT_CHAINS, expecting

pytestmark = expecting(SHORT_CHAINS)

BRIEF = cx.Sampling(chains=1, draws=10, max_draws=10, warmup=4, threads=1)
LINES = list(np.random.default_rng(0).normal(size=(4, 1, 5)))
ASKED = {"large": [0, 2, 3], "one": [1], "across": [1, 2], "part": [0, 3]}


@pytest.fixture(scope="module")
def rows():
    return pd.DataFrame(np.random.default_rng(1).normal(size=(60, 5)), columns=list("abcdy"))


def fitted(rows, model):
    study = cx.Study(rows, outcome="y", exposures=list("abcd"))
    return cx.fit(study, model=model, sampling=BRIEF, seed=1)


def chance(prior, *terms):
    """That any of these terms is in the model."""
    return sum(p for (_, held), p in prior.items() if any(t in terms for t, _, _ in held))


def group_priors(fit, prior):
    table = fit.group_inclusion({name: ["abcd"[j] for j in own] for name, own in ASKED.items()})
    exact = [chance(prior, *((j,) for j in own)) for own in ASKED.values()]
    return table.drop_duplicates("group")["prior"].to_numpy(), np.array(exact)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "groups"),
    [
        ({}, None),
        ({"prior_groups": {"large": "[acd]"}}, [[0, 2, 3], [1]]),
        ({"prior_groups": {"g": "[acd]"}, "always": "d", "inclusion_prior": (1, 2)}, [[0, 2], [1]]),
    ],
)
def test_the_priors_of_exposures_pairs_and_groups_match_enumeration(rows, settings, groups):
    model = cx.AdaptiveSplines(2, max_df=1, **settings)
    one_size = replace(shapes(model, 60), sizes=np.ones(1), floor=0, size_columns=np.ones(1))
    rates = {2: model.pair_prior} | ({1: model.inclusion_prior} if model.inclusion_prior else {})
    forced = (3,) * bool(model.always)
    states = oracle.adaptive_states(LINES, one_size, 2, rates, forced=forced, groups=groups)
    prior, fit = oracle.normalised(states), fitted(rows, model)
    np.testing.assert_allclose(fit.inclusion()["prior"], [chance(prior, (j,)) for j in range(4)])
    for first, second, *_, found in fit.interaction_inclusion().itertuples(index=False):
        assert found == pytest.approx(chance(prior, ("abcd".index(first), "abcd".index(second))))
    np.testing.assert_allclose(*group_priors(fit, prior))


def test_the_published_models_prior_of_a_group_matches_enumeration(rows):
    prior = oracle.normalised(oracle.published_states(LINES, 1, 3, None, 3, 4))
    found, exact = group_priors(fitted(rows, cx.FixedSplines(1, slab_variance=1)), prior)
    # 60,000 states are counted, which are worth over 15,000 independent ones.
    assert (np.abs(found - exact) < 4 * np.sqrt(exact * (1 - exact) / 15_000)).all()


def test_a_fit_to_no_information_draws_from_the_grouped_prior(rows):
    model = cx.AdaptiveSplines(1, slab_scale=1e-6, prior_groups={"large": "[acd]"})
    study = cx.Study(rows, outcome="y", exposures=list("abcd"))
    table = cx.fit(study, model=model, seed=1).inclusion()
    assert (abs(table["pip"] - table["prior"]) < 4 * table["mcse"]).all()
    assert table["prior"][1] - table["prior"][0] > 10 * table["mcse"].max()


@pytest.mark.slow
def test_the_command_keeps_the_groups_and_reports_them(rows, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows.assign(y=rows["y"] + 2 * rows["b"]).to_csv("s.csv", index=False)
    line = "fit s.csv --outcome y --exposures a,b,c,d --prior-groups g=a,b --prior-groups h=[cd]"
    assert main(f"{line} --draws 50 --max-draws 50 --no-report --out out".split()) == 0
    one, both = 2**0.7, 1 / 2  # The weights of one acting group of the two, and of both.
    prior = 0.8 * (one / 2 + both) / (one + both)
    assert f"group g (probability >0.99, against {prior:.2f} before" in capsys.readouterr().out
    fit = cx.load("out/fit.nc")
    assert fit.model.prior_groups == {"g": ("a", "b"), "h": ("[cd]",)}
    pd.testing.assert_frame_equal(pd.read_csv("out/group_inclusion.csv"), fit.group_inclusion())
    assert list(pd.read_csv("out/contributions_groups.csv")["group"]) == ["g", "h"]
    assert main(["fit", "out/analysis.toml", "--out", "again"]) == 0
    pd.testing.assert_frame_equal(cx.load("again/fit.nc").inclusion(), fit.inclusion())
    models = {one.name: one.model for one in alternatives(fit._posterior)}
    assert models["no prior groups"].prior_groups is None
    a, b = models["looser prior"].inclusion_prior
    assert a / b == pytest.approx(3 * prior / (1 - prior), rel=0.01)


def test_a_scan_with_groups_resumes_only_with_the_same_ones(rows, tmp_path):
    def scan(members):
        model = cx.AdaptiveSplines(prior_groups={"g": members})
        return cx.scan(
            rows, outcomes="y", exposures="[a-d]", model=model, sampling=BRIEF, out=tmp_path
        )

    pd.testing.assert_frame_equal(scan(["a", "b"]), scan(["a", "b"]))
    with pytest.raises(cx.InputError, match=r"prior.groups"):
        scan(["a", "c"])


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({"g": "[ab]", "h": ["b", "c"]}, "b is in both g and h"),
        ({"g": ["a", "e"]}, "In prior_groups .* e is not an exposure"),
        ({"g": []}, "g needs a list of exposures"),
        (["a", "b"], "must map each group's name"),
    ],
)
def test_bad_groups_are_refused(rows, groups, message):
    with pytest.raises(cx.InputError, match=message):
        fitted(rows, cx.AdaptiveSplines(prior_groups=groups))
