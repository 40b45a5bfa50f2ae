"""Each of NHANES's pooled cycles needs the weight of its own subsample."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import coexposure as cx

N = 300


def pooled(subsamples):
    """In each cycle, `lab` is measured only in the subsample that has this weight."""
    rng, parts = np.random.default_rng(0), []
    for cycle, name in subsamples.items():
        whole = "WTMECPRP" if cycle == 66 else "WTMEC2YR"
        share = 1 if name == whole else 0.4 if name.startswith("WTS") else 0.9
        inside, weight = np.arange(N) < share * N, rng.uniform(5, 15, N)
        own = np.where(inside, weight * rng.uniform(0.9, 1.1, N) / share, np.nan)
        values = {"y": rng.normal(size=N), "lab": np.where(inside, rng.normal(size=N), np.nan)}
        parts.append(pd.DataFrame({"SDDSRVYR": cycle, **values, whole: weight} | {name: own}))
    return parts


def study(data, weight, **keywords):
    survey = cx.Survey(weight) if weight else None
    keywords = {"outcome": "y", "exposures": "lab", "stack": isinstance(data, list)} | keywords
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sample = cx.Study(data, survey=survey, **keywords)._sample
    return sample, " ".join(str(w.message) for w in caught if "NHANES" in str(w.message))


METALS = {7: "WTMEC2YR", 8: "WTSH2YR", 9: "WTSH2YR", 10: "WTMEC2YR"}
PFAS = {4: "WTSA2YR", 5: "WTSC2YR", 7: "WTSA2YR", 9: "WTSB2YR", 66: "WTSBAPRP"}


@pytest.mark.parametrize(
    ("subsamples", "given"),
    [
        (METALS, "WTMEC2YR"),
        (METALS, "WTSH2YR"),
        (PFAS, "WTMEC2YR"),
        (PFAS, "WTSA2YR"),
        ({10: "WTMEC2YR", 12: "WTPH2YR"}, "WTMEC2YR"),
        ({9: "WTSVOC2Y", 66: "WTSVOCPR"}, "WTMEC2YR"),
    ],
)
def test_the_advised_weight_is_each_cycles_own(subsamples, given):
    data = pd.concat(pooled(subsamples), ignore_index=True)
    expression = re.search("own, as in --derive 'weight=(.*?)'", study(data, given)[1])[1]
    sample, said = study(data, "weight", derive={"weight": expression})
    right = np.concatenate(
        [
            data[name][cycle == data.SDDSRVYR].dropna() * (1.6 if cycle == 66 else 1)
            for cycle, name in subsamples.items()
        ]
    )
    np.testing.assert_allclose(sample.weighting.weights, right / right.mean())
    assert not said


@pytest.mark.parametrize("name", ["WTDRD1", "WTPH2YR", "WTSVOCPR"])
def test_one_weight_for_all_the_cycles_is_named(name):
    data = pd.concat(pooled({8: name, 9: name})).assign(age=np.arange(2 * N) % 70)
    assert f"subsample whose weight is {name}" in study(data, "WTMEC2YR")[1]
    assert not study(data, name)[1]
    assert not study(data, "WTMEC2YR", exposures="age")[1]


def test_a_weight_that_names_the_subsample_but_never_takes_it_is_noticed():
    data = pd.concat(pooled(METALS))
    derive = {"w": "ifelse(is_missing(WTMEC2YR), WTSH2YR, WTMEC2YR)"}
    assert "WTSH2YR" in study(data, "w", derive=derive)[1]


def test_stacked_files_stand_for_cycles_that_no_column_numbers():
    data = [part.drop(columns="SDDSRVYR") for part in pooled(METALS)]
    expression = re.search("'weight=(.*?)'", study(data, "WTMEC2YR")[1])[1]
    assert expression == "ifelse(is_missing(WTSH2YR), WTMEC2YR, WTSH2YR)"
    assert not study(data, "w", derive={"w": expression})[1]


@pytest.mark.parametrize("weight", [None, "own"])
def test_overlapping_cycles_are_noticed_whatever_the_weights(weight):
    data = pd.concat(pooled({10: "WTMEC2YR", 66: "WTMECPRP"})).assign(own=1.5)
    condition = re.search("count twice.* --where '(.*?)'", study(data, weight)[1])[1]
    sample, said = study(data, weight, where=condition)
    assert len(sample.y) == N and not said
