"""The inputs that terms are built on: the exposures' and then the modifiers."""

import numpy as np
import pytest

from coexposure.study.new_rows import encode_inputs


@pytest.fixture
def modified(frame, sample_of):
    return sample_of(
        frame,
        exposures=["lead", "race"],
        categorical="race",
        log="lead",
        modifiers=["sex", "age"],
    )


def test_plain_exposures_are_their_own_inputs_without_a_copy(frame, sample_of):
    sample = sample_of(frame, covariates="age")
    assert sample.inputs.names == ["lead", "zinc"]
    assert sample.inputs.values is sample.x


def test_the_modifiers_follow_the_exposures_with_their_numbers_of_levels(frame, modified):
    inputs = modified.inputs
    assert inputs.names == ["lead", "race", "sex", "age"]
    assert inputs.level_counts == [0, 3, 2, 0]
    race = frame["race"].map({2: 0, 3: 1, 10: 2})
    expected = np.column_stack([np.log(frame["lead"]), race, frame["sex"] == "M", frame["age"]])
    np.testing.assert_allclose(inputs.values, expected)
    np.testing.assert_array_equal(inputs.modifier(1), frame["age"])


def test_settings_become_inputs_by_column_with_or_without_modifiers(modified):
    x, m = np.array([[0.5, 2.0], [1.5, 0.0]]), np.array([[1.0, 30.0], [0.0, 40.0]])
    np.testing.assert_array_equal(modified.inputs.at(x), x)
    np.testing.assert_array_equal(modified.inputs.at(x, m), np.hstack([x, m]))
    assert modified.inputs.at(x, m).flags.f_contiguous


def test_the_studys_own_rows_as_new_rows_have_its_inputs(frame, modified):
    np.testing.assert_array_equal(encode_inputs(modified, frame), modified.inputs.values)
