import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.cli.values import FlagReader
from coexposure.study.reading.nhanes_flags import nhanes_flags
from tests.expected import expecting

ROWS = np.arange(60)
LOW = ROWS < 12
NHANES = cx.Detection(flags="nhanes")


@pytest.fixture
def lab(frame):
    def named(concentration, flag, flags=LOW * 1):
        return frame.assign(**{concentration: np.where(LOW, 0.5, 1 + frame.lead), flag: flags})

    return named


def test_the_irregular_names_of_the_codebooks_are_paired(shared):
    pairs = dict(pd.read_csv(shared / "reference" / "nhanes_flags.csv").to_numpy())
    assert nhanes_flags(list(pairs), sorted({*pairs, *pairs.values()}), ()) == pairs


def test_each_phthalate_gets_the_flag_that_marks_its_least_value(shared):
    frame = cx.read_table(shared / "nhanes" / "PHTHTE_J.XPT")
    flags = nhanes_flags(list(frame.filter(regex="^URX")), list(frame), ())
    assert len(set(flags.values())) == 19
    for name, flag in flags.items():
        assert set(frame[name][frame[flag] == 1]) <= {frame[name].min()}


@expecting("by its first letters", "flags are higher than the others")
def test_a_flag_of_another_concentration_is_not_borrowed(lab, sample_of, said):
    data = lab("URXABC", "URDABCLC").assign(URXABCD=ROWS[::-1] + 1.0)
    with pytest.raises(cx.InputError, match="found for URXABCD"):
        sample_of(data, exposures="URXABCD", detection=NHANES)
    sample = sample_of(data.drop(columns="URXABC"), exposures="URXABCD", detection=NHANES)
    assert said(sample.warnings, "URDABCLC is paired with URXABCD by its first letters")


def test_a_likely_flag_is_suggested_and_a_named_pair_adds_to_the_rule(lab, sample_of):
    data = lab("URXWXYZ", "URDZYXLC").assign(**lab("URXMHNC", "URDMCHLC").filter(like="UR"))
    with pytest.raises(cx.InputError, match="likely pairing is URXWXYZ=URDZYXLC"):
        sample_of(data, exposures="URX*", detection=NHANES)
    for typed in (["nhanes", "URXWXYZ=URDZYXLC"], ["URXWXYZ=URDZYXLC,NHANES"]):
        detection = cx.Detection(flags=FlagReader("--limit-flags", list(data)).limit_flags(typed))
        sample = sample_of(data, exposures="URX*", detection=detection)
        limits = [cells.limits for cells in sample.incomplete.cells]
        np.testing.assert_allclose(limits, np.full((2, 12), 0.5 * 2**0.5))


@pytest.mark.parametrize(
    ("below", "others"),
    [
        (1, [0, 2]),
        ("Below lower detection limit", ["At or above the detection limit", "Detectable result"]),
        (
            "Below detectable limit",
            ["At or above detection limit", "Detectable result and exceeds analytical range"],
        ),
    ],
)
def test_the_codes_and_labels_of_a_flag_are_read(lab, sample_of, below, others):
    data = lab("LBXBPB", "LBDBPBLC", np.where(LOW, below, others * 30))
    (cells,) = sample_of(data, exposures="LBXBPB", detection=NHANES).incomplete.cells
    assert cells.rows.tolist() == list(range(12))
