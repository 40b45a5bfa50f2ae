"""A draw holds a term exactly when its f has a mixed difference in that term's exposures."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

import coexposure as cx


def holds(fit, *exposures):
    corners = pd.DataFrame(product([0.3, 1.4], repeat=len(exposures)), columns=exposures)
    signs = np.where(corners == 0.3, -1, 1).prod(axis=1)
    rows = corners.assign(**{name: 0.77 for name in "abcd" if name not in exposures})
    return np.abs(fit.mixture_draws(rows) @ signs) > 1e-12


@pytest.fixture(scope="module")
def vague(data, short_fit):
    """So little data, and so loose a prior, that terms of every order come and go."""
    study = cx.Study(data[:30], outcome="y", exposures=list("abcd"), log=["y"])
    return short_fit(study, cx.FixedSplines(df=1, slab_variance=0.01), draws=500)


def test_an_inclusion_probability_is_the_share_of_draws_whose_f_moves_with_the_exposure(vague):
    table = vague.inclusion()
    assert list(table) == ["exposure", "pip", "mcse", "prior", "evidence"]
    assert list(table["exposure"]) == list("abcd")
    assert list(table["pip"]) == pytest.approx([holds(vague, name).mean() for name in "abcd"])
    assert list(table["prior"]) == pytest.approx([vague.model.prior_inclusion(4)["prior"][0]] * 4)


@pytest.mark.parametrize("order", [2, 3])
def test_an_interaction_probability_is_the_share_of_draws_with_a_mixed_difference(vague, order):
    table = vague.interaction_inclusion(order)
    names = [f"exposure_{k + 1}" for k in range(order)]
    assert list(table) == [*names, "pip", "mcse", "prior"]
    assert table["pip"].is_monotonic_decreasing
    assert table["pip"][0] > 0
    found = table.set_index(names)["pip"]
    for term in combinations("abcd", order):
        assert found.get(term, 0) == pytest.approx(holds(vague, *term).mean())


def test_joint_inclusion_splits_the_draws_three_ways(vague):
    together, both = holds(vague, "a", "c"), holds(vague, "a") & holds(vague, "c")
    table = vague.joint_inclusion("c", "a")
    assert list(table["state"]) == ["together", "separately", "not_all"]
    by_hand = [together.mean(), (both & ~together).mean(), 1 - both.mean()]
    assert list(table["probability"]) == pytest.approx(by_hand)


def test_the_true_pair_comes_first_and_every_pair_has_a_row(fit):
    table = fit.interaction_inclusion()
    assert list(table.iloc[0, :2]) == ["b", "c"]
    assert len(table) == 6


def test_no_term_is_listed_above_the_highest_order(fit):
    assert fit.interaction_inclusion(4).shape == (0, 7)
    assert fit.joint_inclusion(*"abcd")["probability"][0] == 0


@pytest.mark.parametrize("names", [("a",), ("a", "a"), ("a", "age"), (["a", "b"],)])
def test_joint_inclusion_refuses_anything_but_different_exposures(fit, names):
    with pytest.raises(cx.InputError, match="exposure"):
        fit.joint_inclusion(*names)


@pytest.mark.parametrize("model", [None, cx.AdaptiveSplines(mixture_prior=0.3)])
def test_the_mixtures_probability_is_the_share_of_draws_whose_f_moves(data, short_fit, model):
    fit = short_fit(cx.Study(data[:30], outcome="age", exposures=list("abcd")), model)
    table, moving = fit.mixture_inclusion(), np.ptp(fit.mixture_draws(), axis=1) > 1e-12
    assert list(table) == ["pip", "mcse", "prior"] and 0 < moving.mean() < 1
    assert table["pip"].item() == pytest.approx(moving.mean())
    assert table["prior"].item() == pytest.approx(0.3 if model else 0.8)


def test_the_mixture_acts_by_assumption_if_an_exposure_is_forced_in(data, short_fit):
    study = cx.Study(data[:30], outcome="age", exposures=list("abcd"))
    table = short_fit(study, cx.AdaptiveSplines(always="a")).mixture_inclusion()
    assert list(table.iloc[0]) == [1, 0, 1]
