"""The effects of categorical exposures, against least squares and the draws of f."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import coexposure as cx
from coexposure.cli import main
from coexposure.summaries.checks.comparison import beside_regressions
from coexposure.summaries.computed import Tables
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

DIET = ["low", "middle", "high"]
ROLES = {
    "exposures": ["smoking", "a", "diet"],
    "categorical": {"smoking": "never"},
    "ordered": {"diet": DIET},
}
SHORT = cx.Sampling(chains=2, draws=300, max_draws=300, warmup=60, threads=1)


@pytest.fixture(scope="module")
def rows():
    """Smoking's effect is not monotone in its codes, and it interacts with a."""
    rng = np.random.default_rng(6)
    a, diet = rng.standard_normal(600), rng.choice(DIET, 600)
    smoking = rng.choice(["current", "former", "never"], 600, p=[0.2, 0.3, 0.5])
    y = 0.8 * (smoking == "former") * (1 + a) + 0.5 * (diet == "middle") + rng.standard_normal(600)
    return pd.DataFrame({"y": y, "a": a, "smoking": smoking, "diet": diet})


@pytest.fixture(scope="module")
def fit(rows):
    return cx.fit(cx.Study(rows, outcome="y", **ROLES), sampling=SHORT, seed=1)


def f(fit, smoking, a, diet):
    point = pd.DataFrame({"smoking": [smoking], "a": a, "diet": diet})
    return fit.mixture_draws(point, debiased=True)[:, 0]


def test_forced_in_their_effects_are_those_of_least_squares(rows):
    model = cx.AdaptiveSplines(1, max_df=1, always="*", equal_noise=True)
    fit = cx.fit(cx.Study(rows, outcome="y", **ROLES), model=model, sampling=SHORT, seed=1)
    exact = smf.ols("y ~ C(smoking, Treatment(2)) + C(diet, levels=DIET) + a", rows).fit()
    for debiased in (False, True):
        table = fit.single_effects(others_at=0.5, debiased=debiased).query("exposure != 'a'")
        assert list(table["high"]) == ["current", "former", "middle", "high"]
        assert list(table["low"]) == ["never", "never", "low", "low"]
        errors = exact.bse.to_numpy()[1:5]
        assert (abs(table["estimate"] - exact.params.to_numpy()[1:5]) < 4 * errors / 600**0.5).all()
        np.testing.assert_allclose(table["sd"], errors, rtol=4 / 1200**0.5)
    beside = beside_regressions(Tables(fit._posterior))
    together = beside[beside["method"] == "together"].set_index("category")
    assert together.loc["former", "estimate"] == pytest.approx(exact.params.iloc[2])
    assert set(together["agreement"]) == {"agrees"}


def test_it_is_found_with_its_interaction_whatever_the_reference(fit, rows):
    assert (fit.inclusion()["pip"] > 0.95).all()
    assert tuple(fit.interaction_inclusion().iloc[0, :2]) == ("smoking", "a")
    assert fit.interaction_inclusion()["pip"][0] > 0.95
    other = cx.Study(rows, outcome="y", **ROLES | {"categorical": {"smoking": "former"}})
    again = cx.fit(other, sampling=SHORT, seed=1)
    pd.testing.assert_frame_equal(again.inclusion(), fit.inclusion())


def test_the_overall_effect_crosses_an_order_and_holds_the_unordered_still(fit, rows):
    low, high = rows["a"].quantile([0.25, 0.75])
    expected = (f(fit, "never", high, "high") - f(fit, "never", low, "low")).mean()
    row = fit.overall_effects(quantiles=0.75, reference=0.25, values=True).iloc[0]
    assert row["estimate"] == pytest.approx(expected)
    assert list(row.filter(like="diet")) == ["high", "low"]
    parts = fit.contributions()
    assert parts["estimate"].sum() == pytest.approx(expected) and parts["direction"][0] == "none"
    assert "diet at the highest level against the lowest; smoking held still" in str(fit)


def test_curves_contrasts_and_interventions_go_by_level(fit, rows):
    median = rows["a"].median()
    curve = fit.curve("diet", by="smoking").set_index(["by_value", "value"])["estimate"]
    expected = f(fit, "former", median, "high") - f(fit, "never", median, "low")
    assert len(curve) == 9 and curve["never", "low"] == 0
    assert curve["former", "high"] == pytest.approx(expected.mean())
    found = fit.contrast({"smoking": "Former", "diet": "high"}, {"diet": "low"})
    assert found["estimate"][0] == pytest.approx(expected.mean())
    after = rows.assign(smoking="never", diet=rows["diet"].replace("high", "middle"))
    change = fit.mixture_draws(after, debiased=True) - fit.mixture_draws(rows, debiased=True)
    found = fit.intervention({"smoking": "never", "diet": "<=middle"})
    assert found["sd"][0] == pytest.approx(change.mean(axis=1).std(ddof=1))


def test_a_saved_fit_predicts_new_rows_by_their_labels(fit, rows, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = cx.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.single_effects(), fit.single_effects())
    former = rows["smoking"] == "former"
    np.testing.assert_allclose(
        loaded.predict(rows[former])["estimate"], fit.predict()["estimate"][former]
    )


def test_gaps_are_drawn_among_the_levels_and_the_effect_survives(rows):
    lost = np.random.default_rng(1).random(600) < 0.4 * (rows["y"] > 0.5)
    holed = rows.assign(smoking=rows["smoking"].mask(lost))
    study = cx.Study(holed, outcome="y", missing="impute", **ROLES)
    fit = cx.fit(study, sampling=SHORT, seed=1)
    assert set(fit._posterior.sample.x[lost, 0]) == {0, 1, 2}
    row = fit.contrast({"smoking": "former", "a": 0}, {"a": 0}).iloc[0]
    assert abs(row["estimate"] - 0.8) < 3 * row["sd"] < 0.45


def test_a_scan_gives_each_one_effect_between_named_levels(rows):
    table = cx.scan(rows, outcomes="y", sampling=SHORT, seed=1, **ROLES).set_index("exposure")
    assert list(table.loc["smoking", ["low", "high"]]) == ["never", "former"]
    assert list(table.loc["diet", ["low", "high"]]) == ["low", "high"]
    assert (
        table.loc["smoking", "lower"]
        < 0.8 * (1 + rows["a"].median())
        < table.loc["smoking", "upper"]
    )


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.surface("a", "diet"), "diet is categorical"),
        (lambda fit: fit.overall_effects("smoking"), "would move nothing of smoking"),
        (lambda fit: fit.contrast({"diet": "top"}, {}), "diet has no category 'top'"),
        (lambda fit: fit.intervention({"diet": "-20%"}), "diet is categorical"),
        (lambda fit: fit.intervention({"smoking": "<=former"}), "smoking is categorical"),
        (lambda fit: f(fit, "pipe", 0, "low"), "a category that the study did not have"),
    ],
)
def test_what_has_no_meaning_for_categories_is_refused(fit, ask, message):
    with pytest.raises(cx.InputError, match=message):
        ask(fit)


def test_the_published_model_refuses_them_by_name(rows):
    with pytest.raises(cx.InputError, match=r"a categorical exposure \(smoking and diet\)"):
        cx.fit(cx.Study(rows, outcome="y", **ROLES), model=cx.FixedSplines())


def test_the_figures_name_the_levels(fit):
    (axes,) = cx.plot.curves(fit, "diet").axes
    assert [label.get_text() for label in axes.get_xticklabels()] == DIET
    np.testing.assert_allclose(axes.lines[0].get_ydata(), fit.curve("diet")["estimate"])
    (axes,) = cx.plot.single_effects(fit, "smoking").axes
    assert axes.get_yticklabels()[1].get_text() == "smoking: former against never"
    legend = cx.plot.curve_by(fit, "a", "smoking").legends[0]
    assert [text.get_text() for text in legend.texts] == ["current", "former", "never"]


def test_a_study_of_unordered_categories_alone_has_no_overall_effect(rows, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows.to_csv("s.csv", index=False)
    line = "fit s.csv --outcome y --exposures smoking,diet --draws 40 --max-draws 40 --out out"
    assert main([*line.split(), "--contrast", "diet=low vs diet=high"]) == 0
    assert not Path("out/overall_effects.csv").exists()
    assert "All exposures" not in Path("out/report.html").read_text(encoding="utf-8")
    assert pd.read_csv("out/contrast.csv")["high"][0] == "diet=low"
