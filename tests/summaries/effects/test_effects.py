"""Each effect against the same quantity by hand, from `mixture_draws` and the raw columns."""

import numpy as np
import pandas as pd
import pytest

import coexposure as cx

NUMBERS = ["estimate", "sd", "lower", "upper"]
SCALES = pytest.mark.parametrize("scale", [None, "percent"])


@pytest.fixture(scope="module")
def quantiles(data):
    logged = data[list("abcd")].assign(a=np.log(data["a"]))
    return lambda q: {**logged.quantile(q), "a": np.exp(logged["a"].quantile(q))}


@pytest.fixture(scope="module")
def f(fit, quantiles):
    """Draws of f with the exposures at one quantile, but for those given."""

    def draws(q=0.5, debiased=True, **values):
        return fit.mixture_draws(pd.DataFrame([quantiles(q) | values]), debiased=debiased)[:, 0]

    return draws


def assert_summarises(table, differences, scale):
    draws = np.array(differences)
    if scale == "percent":
        draws = 100 * (np.exp(draws) - 1)
    by_hand = [draws.mean(axis=1), draws.std(axis=1, ddof=1), *np.quantile(draws, [0.05, 0.95], 1)]
    np.testing.assert_allclose(table[NUMBERS].T, by_hand, rtol=1e-7, atol=1e-8)
    assert set(table["scale"]) == {scale or "log"}
    assert table.index.equals(pd.RangeIndex(len(table)))


@SCALES
def test_a_curve_spans_the_range_in_the_users_units(fit, data, f, scale):
    table = fit.curve("a", points=7, level=0.9, scale=scale)
    assert list(table) == ["exposure", "value", *NUMBERS, "scale", "extrapolated"]
    values = np.geomspace(data["a"].min(), data["a"].max(), 7)
    np.testing.assert_allclose(table["value"], values)
    assert_summarises(table, [f(a=value) - f() for value in values], scale)


def test_a_curve_holds_a_second_exposure_at_its_quantiles(fit, data, f):
    table = fit.curve("b", "c", points=3, level=0.9)
    assert list(table["by_quantile"]) == [0.1] * 3 + [0.5] * 3 + [0.9] * 3
    np.testing.assert_allclose(table["by_value"], data["c"].quantile(table["by_quantile"]))
    assert_summarises(table, [f(b=r.value, c=r.by_value) - f() for r in table.itertuples()], None)


def test_a_surface_has_numbers_just_where_a_row_is_near(fit, data, f):
    table = fit.surface("b", "a", points=30, level=0.9)
    b, log_a = data["b"].to_numpy(), np.log(data["a"].to_numpy())
    distances = np.hypot(
        np.subtract.outer(table["value_1"].to_numpy(), b) / b.std(ddof=1),
        np.subtract.outer(np.log(table["value_2"].to_numpy()), log_a) / log_a.std(ddof=1),
    )
    far = distances.min(axis=1) > 0.5
    assert 0 < far.sum() < len(table) == 900
    np.testing.assert_array_equal(table["extrapolated"], far)
    assert table.loc[far, NUMBERS].isna().all(axis=None)
    some = table[~far].iloc[::37].reset_index(drop=True)
    assert_summarises(some, [f(b=r.value_1, a=r.value_2) - f() for r in some.itertuples()], None)


@SCALES
def test_an_overall_effect_moves_all_exposures(fit, f, scale):
    table = fit.overall_effects(level=0.9, scale=scale)
    np.testing.assert_allclose(table["quantile"], np.linspace(0.25, 0.75, 11))
    assert_summarises(table, [f(q) - f() for q in table["quantile"]], scale)


def test_the_overall_effect_of_a_subset_leaves_the_rest_at_their_medians(fit, f, quantiles):
    table = fit.overall_effects("[ab]", quantiles=0.875, reference=0.125, level=0.9)
    high, low = ({name: quantiles(q)[name] for name in "ab"} for q in (0.875, 0.125))
    assert_summarises(table, [f(**high) - f(**low)], None)


@pytest.mark.slow
@SCALES
def test_single_and_interaction_effects_move_one_exposure(fit, f, quantiles, scale):
    def single(name, others, debiased=True):
        high, low = (f(others, debiased, **{name: quantiles(q)[name]}) for q in (0.75, 0.1))
        return high - low

    table = fit.single_effects(low=0.1, level=0.9, scale=scale)
    assert list(table)[:4] == ["exposure", "low", "high", "others_at"]
    np.testing.assert_allclose(table["low"], np.repeat(list(quantiles(0.1).values()), 3))
    assert_summarises(table, [single(x, q) for x in "abcd" for q in (0.25, 0.5, 0.75)], scale)
    table = fit.interaction_effects(low=0.1, level=0.9, scale=scale, debiased=False)
    np.testing.assert_allclose(table["high"], list(quantiles(0.75).values()))
    assert_summarises(
        table, [single(x, 0.75, False) - single(x, 0.25, False) for x in "abcd"], scale
    )


@SCALES
def test_a_contrast_takes_values_in_the_users_units(fit, f, scale):
    table = fit.contrast({"a": 3, "b": 1}, {"a": 0.5, "c": -1}, level=0.9, scale=scale)
    assert_summarises(table, [f(a=3, b=1) - f(a=0.5, c=-1)], scale)
    assert not table["extrapolated"].item()


def test_either_end_of_a_contrast_can_be_an_extrapolation(fit):
    assert fit.contrast({"b": 9}, {})["extrapolated"].item()
    assert fit.contrast({}, {"b": 9})["extrapolated"].item()


def test_an_additive_posterior_has_interaction_effects_of_exactly_zero(study, short_fit):
    table = short_fit(study, cx.AdaptiveSplines(max_order=1)).interaction_effects(debiased=False)
    assert (table[NUMBERS] == 0).all(axis=None)


def test_a_study_of_one_exposure_has_every_summary(data, short_fit):
    fit = short_fit(cx.Study(data, outcome="y", exposures="a", log=["y", "a"]))
    overall = fit.overall_effects(quantiles=0.75, reference=0.25)["estimate"].item()
    np.testing.assert_allclose(fit.single_effects()["estimate"], overall)
    assert not fit.curve("a")["extrapolated"][10:40].any()
    assert list(fit.credible_sets()["exposure"]) == ["a"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.curve("age"), "age is not an exposure"),
        (lambda fit: fit.curve("a", "a"), "two different exposures"),
        (lambda fit: fit.curve("a", points=1), "points must be a whole number"),
        (lambda fit: fit.curve("a", "b", by_quantiles=[]), "by_quantiles is empty"),
        (lambda fit: fit.curve("a", level=95), "level must be"),
        (lambda fit: fit.surface("a", "b", radius=0), "radius must be"),
        (lambda fit: fit.surface("a", "b", radius=1e-9), "No cell of the surface"),
        (lambda fit: fit.overall_effects(quantiles=[75]), "0.75 for the 75th percentile, not 75"),
        (lambda fit: fit.overall_effects([]), "Name at least one"),
        (lambda fit: fit.overall_effects(scale="ratio"), "scale must be"),
        (lambda fit: fit.single_effects(low=0.8), "low must be below high"),
        (lambda fit: fit.interaction_effects(others_at=0.5), "two quantiles, the lower first"),
        (lambda fit: fit.contrast({"a": 0}, {}), "must be above 0"),
        (lambda fit: fit.contrast({"b": np.nan}, {}), "b in high must be a number"),
        (lambda fit: fit.contrast({"b": 1, "[bc]": 2}, {}), "b is given twice in high"),
        (lambda fit: fit.contrast({"b": 1}, 0.25), "low must map exposures"),
        (lambda fit: fit.contrast({}, {}), "both empty"),
        (lambda fit: fit.group_inclusion(["a"]), "groups must map"),
        (lambda fit: fit.group_inclusion({"g": "z*"}), "in the group g"),
        (lambda fit: fit.credible_sets(coverage=95), "coverage must be"),
        (lambda fit: fit.credible_sets(min_correlation=2), "min_correlation must be"),
    ],
)
def test_a_wrong_request_is_explained(fit, call, message):
    with pytest.raises(cx.InputError, match=message):
        call(fit)
