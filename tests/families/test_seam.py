"""A new family is one class: it is fitted, summarised and reported with no edit to the source."""

import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import coexposure as cx
from coexposure.families import FAMILIES, Family
from coexposure.families.cox import PartialLikelihood
from tests.families.poisson import Poisson

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(600, 4)), columns=["a", "b", "c", "age"])
    return data.assign(
        y=rng.poisson(np.exp(0.5 + 0.4 * data.a + 0.3 * data.age)), id=data.index // 3
    )


def study_of(data, **keywords):
    return cx.Study(
        data, outcome="y", exposures=list("abc"), covariates="age", family=Poisson(), **keywords
    )


@pytest.fixture(scope="module")
def fit(data):
    return cx.fit(study_of(data), seed=1)


def test_its_forced_linear_slopes_are_those_of_a_poisson_regression(data):
    fit = cx.fit(study_of(data), model=cx.AdaptiveSplines(1, max_df=1, always="*"), seed=1)
    columns = sm.add_constant(data[["a", "b", "c", "age"]])
    peer = sm.GLM(data.y, columns, sm.families.Poisson()).fit()
    for name in "abc":
        ours = fit.contrast({name: 1}, {name: 0}, scale="link").iloc[0]
        # A converged fit has 400 effective draws: errors of 0.05 in the mean, 0.035 in the sd.
        assert abs(ours["estimate"] - peer.params[name]) < 4 * 0.05 * peer.bse[name]
        assert abs(ours["sd"] / peer.bse[name] - 1) < 4 * 0.035


def test_it_finds_what_acts_and_gives_its_own_scales(fit, data):
    assert list(fit.inclusion()["pip"] > 0.9) == [True, False, False]
    assert set(fit.single_effects()["scale"]) == {"rate_ratio"}
    new = fit.predict(predictive=True)
    assert 0.95 <= data.y.between(new["lower"], new["upper"]).mean() < 1
    assert new["estimate"].mean() == pytest.approx(data.y.mean(), rel=0.01)
    assert np.isfinite(fit.model_comparison()["waic"]).all()


def test_it_is_printed_and_reported_in_its_own_words(fit, tmp_path):
    fit.report(tmp_path / "report.html")
    page = re.sub(r"base64,[^\"]*", "", (tmp_path / "report.html").read_text())
    for text in (repr(fit), page):
        assert "rate ratio" in text and "Poisson" in text
        assert "negative binomial" not in text and "probit" not in text


def test_its_moves_and_steps_report_how_often_they_are_accepted(fit):
    rates = fit.to_datatree()["sample_stats"]["acceptance_rate"].to_series()
    assert rates[["toggle", "reshape", "surrogate moves"]].between(0, 1, "neither").all()


def test_it_takes_clusters_too(data):
    rng = np.random.default_rng(2)
    clustered = data.assign(y=rng.poisson(np.exp(1 + rng.normal(0, 0.6, 200)[data.id])))
    sampling = cx.Sampling(chains=1, draws=200, warmup=60, max_draws=200)
    with pytest.warns(cx.errors.ConvergenceWarning):
        drawn = cx.fit(study_of(clustered, cluster="id"), sampling=sampling, seed=1)
    sd = drawn._posterior.draws.cluster_sd
    assert sd.std() < 0.06 and abs(sd.mean() - 0.6) < 4 * sd.std()


@pytest.mark.parametrize("parts", [lambda _, y: np.arange(len(y)) // 3, lambda *_: None])
def test_linked_rows_take_clusters_only_as_poisson_ones(data, monkeypatch, parts):
    monkeypatch.delattr(PartialLikelihood, "compiled_poisson")
    monkeypatch.setattr(PartialLikelihood, "compiled_parts", parts, raising=False)
    timed = data.assign(y=1 * (data.y > 1), time=data.index + 1.0)
    study = cx.Study(timed, outcome="y", exposures="a", family=cx.Survival("time"), cluster="id")
    with pytest.raises(NotImplementedError, match="needs compiled_poisson"):
        cx.fit(study, seed=1)


def test_an_error_in_its_likelihood_reaches_the_caller(data, monkeypatch):
    monkeypatch.setattr(Poisson, "log_density", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        cx.fit(study_of(data), seed=1)


def test_a_family_that_lacks_a_method_cannot_be_made():
    members = {k: v for k, v in vars(Poisson).items() if inspect.isfunction(v) and k != "score"}
    with pytest.raises(TypeError, match="score"):
        type("Partial", (Family,), members)()


def test_no_other_part_asks_for_a_family_by_its_name_or_class():
    classes = "|".join(family.__name__ for family in FAMILIES.values())
    by_name = rf'family(\.name)? (==|!=|in) \(?"({"|".join(FAMILIES)})'
    asks = re.compile(rf"{by_name}|\[[\w.]*family\.name\]|isinstance.*({classes})")
    root = Path(cx.__file__).parent
    files = [path for path in root.rglob("*.py") if path.parent.name != "families"]
    assert [path.name for path in files if asks.search(path.read_text())] == []


def test_a_method_that_only_a_part_is_asked_for_is_refused_on_the_family():
    mistaken = type("Mistaken", (Poisson,), {"compiled": lambda self, y, weights: None})
    with pytest.raises(TypeError, match=r"has compiled, .* likelihood = part"):
        mistaken()
