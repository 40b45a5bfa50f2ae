import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from tests.expected import ROWS_LOST, expecting

ROWS = np.arange(60)
LOW = ROWS < 12


@pytest.fixture
def frame(frame):
    """Lead is 1 or more, but for 0.5 in the first twelve rows."""
    return frame.assign(lead=np.where(LOW, 0.5, 1 + frame.lead), flag=LOW * 1, lod=0.8 + ROWS / 500)


@pytest.mark.parametrize(("method", "divisor"), [("model", 2**0.5), ("sqrt2", 2**0.5), ("half", 2)])
def test_values_strictly_below_a_limit_are_censored_zeros_too(frame, sample_of, method, divisor):
    frame.loc[[0, 1, 12], "lead"] = 0, -3, 1
    detection = cx.Detection({"le*": 1}, method=method)
    sample = sample_of(frame, detection=detection, log="lead", log_shift={"lead": 2})
    (cells,) = sample.incomplete.cells
    assert (cells.name, list(cells.rows), sample.incomplete.censoring) == (
        "lead",
        list(range(12)),
        method,
    )
    np.testing.assert_allclose(cells.limits, np.log(3))
    np.testing.assert_allclose(sample.x[:, 0], np.log(2 + np.where(LOW, 1 / divisor, frame.lead)))
    assert len(sample.incomplete.drawn.cells) == (method == "model")


def test_a_column_gives_each_row_its_limit_and_cells_follow_the_rows_used(frame, sample_of):
    sample = sample_of(frame, detection=cx.Detection({"lead": "lod"}), where="age>=10")
    assert list(sample.incomplete.cells[0].rows) == [0, 1]
    np.testing.assert_array_equal(sample.incomplete.cells[0].limits, frame.lod[10:12])


@pytest.mark.parametrize("source", ["frame", "category", "semicolons", "joined"])
@expecting(ROWS_LOST)
def test_a_cell_that_is_written_as_a_limit_carries_its_own(frame, sample_of, source, tmp_path):
    cells = ["<0.05", "< 0.25", "≤0.5", "<LOD", None, *frame.lead[5:].round(2).astype(str)]
    data, more = frame.assign(lead=cells), {}
    if source == "category":
        data = data.astype({"lead": "category"})
    elif source == "semicolons":
        data["lead"] = data.lead.str.replace(".", ",")
        data.to_csv(data := tmp_path / "data.csv", sep=";", decimal=",")
    elif source == "joined":
        data, more = [data.drop(columns="lead"), data[["age", "lead"]][::-1]], {"join": "age"}
    sample = sample_of(data, detection=cx.Detection({"lead": 0.1}), **more)
    assert list(sample.incomplete.cells[0].limits) == [0.05, 0.25, 0.5, 0.1]
    np.testing.assert_allclose(sample.x[4:, 0], frame.lead[5:].round(2))
    assert sample.exclusions.gaps == (("lead", 1),)


def test_errors_for_a_written_limit_and_the_log_of_zero_lead_to_detection(frame, sample_of):
    written = frame.assign(lead=["<0.05", *frame.lead[1:].astype(str)])
    with pytest.raises(cx.InputError, match=r"row 1.*Detection\(\) \(--censored model\)"):
        sample_of(written)
    assert list(sample_of(written, detection=cx.Detection()).incomplete.cells[0].limits) == [0.05]
    with pytest.raises(cx.InputError, match="--limits"):
        sample_of(frame.assign(lead=ROWS), log="lead")


@pytest.mark.parametrize(("holds", "limit"), [("limit", 0.5), ("sqrt2", 0.5**0.5), ("half", 1)])
@pytest.mark.parametrize("flag", [LOW, LOW * 1.0, np.where(LOW, "Yes", "no")])
def test_a_flagged_cell_gives_its_limit_by_what_it_holds(frame, sample_of, holds, limit, flag):
    detection = cx.Detection(flags={"lead": "flag"}, holds=holds)
    (cells,) = sample_of(frame.assign(flag=flag), detection=detection).incomplete.cells
    np.testing.assert_allclose(cells.limits, np.full(12, limit))


def test_the_flag_decides_and_censors_an_empty_cell_of_known_limit(frame, sample_of, said):
    frame.loc[0, "lead"], frame.loc[1, "flag"] = None, 0
    sample = sample_of(frame, detection=cx.Detection({"lead": 0.9}, {"lead": "flag"}))
    assert list(sample.incomplete.cells[0].rows) == [0, *range(2, 12)]
    assert sample.x[1, 0] == 0.5
    assert said(sample.notes, "not flagged in 1 row (first in row 2)")


FLAGGED = {"flags": {"lead": "flag"}, "holds": "limit"}


@pytest.mark.parametrize(
    ("change", "detection", "words"),
    [
        ({}, {"limits": {"lead": 2.5}}, "More than half"),
        ({}, {}, "no value in the rows used is below"),
        ({"lead": lambda d: d.lead.mask(LOW)}, {"limits": {"lead": 1}}, "count as gaps"),
        ({"lead": lambda d: d.lead.mask(ROWS == 0)}, FLAGGED, "flagged but empty in 1 row"),
        ({"lod": lambda d: d.lod.mask(ROWS == 0)}, {"limits": {"lead": "lod"}}, "as measured"),
        ({"flag": 1 - LOW}, FLAGGED, "reverse it"),
    ],
)
@expecting(
    ROWS_LOST,
    "More than half of the values",
    "They count as measured",
    "flags are higher than the others",
    "has no value below its limit",
    "is flagged but empty",
    "no value in the rows used is below",
)
def test_doubtful_censoring_gives_a_warning(frame, sample_of, said, change, detection, words):
    sample = sample_of(frame.assign(**change), detection=cx.Detection(**detection))
    assert said(sample.warnings, words)


@pytest.mark.parametrize(
    ("first", "detection", "message"),
    [
        ({}, {"limits": {"lead": 100}}, r"Almost no value .* lead \(0 of 60\)"),
        ({}, {"limits": 0.1}, "must map exposures"),
        ({}, {"limits": {"lead": 0}}, "above zero"),
        ({}, {"limits": {"age": 1}}, "not among the exposures"),
        ({}, {"limits": {"lead": "lodd"}}, "Did you mean lod"),
        ({}, {"limits": {"lead": "zinc"}}, "both exposures and limits"),
        ({}, {"method": "zero"}, "model, sqrt2 or half"),
        ({}, {"flags": "flag"}, "flags must be 'nhanes'"),
        ({}, {"flags": "nhanes"}, "No NHANES flag column was found for lead and zinc"),
        ({}, {"flags": "nhanes", "holds": "half"}, "NHANES holds"),
        ({}, {"holds": "half"}, "no flags"),
        ({}, FLAGGED | {"holds": "lod"}, "limit, sqrt2 or half"),
        ({}, {"flags": {"lead": "flag"}}, "not known in 12 rows.*--flagged-holds"),
        ({"flag": 2}, FLAGGED, r"holds '2' \(first in row 1"),
        ({"lead": 0}, FLAGGED, "limit of lead is zero"),
        ({"lead": "<1", "flag": 0}, FLAGGED, "flag says that it is not"),
        ({"lead": "<LOD"}, {}, "not known in 1 row"),
        ({"lead": ">5"}, {}, "a limit and not a value"),
        ({"lead": "n.d."}, {}, "'n.d.', but the limit is not known.*--limits lead="),
        ({"lead": "<low"}, {}, "is not one"),
    ],
)
def test_censoring_that_cannot_be_read_is_refused(frame, sample_of, first, detection, message):
    frame = frame.assign(**{name: [cell, *frame[name][1:]] for name, cell in first.items()})
    with pytest.raises(cx.InputError, match=message):
        sample_of(frame, detection=cx.Detection(**detection))


def test_each_form_of_nhanes_name_finds_its_flag(frame, sample_of, said):
    pairs = {"LBXBPB": "LBDBPBLC", "LBXF03LA": "LBDF03LC", "URXMEP": "URDMEPLC"}
    pairs |= {"LBXPFHS": "LBDPFHSL", "LBDBCDSI": "LBDBCDLC", "SSGLYP": "SSGLYPL"}
    data = frame.assign(**dict.fromkeys(pairs, frame.lead), **dict.fromkeys(pairs.values(), LOW))
    detection = cx.Detection({"zinc": 1e-9}, "nhanes")
    sample = sample_of(data, exposures=[*pairs, "zinc"], detection=detection)
    assert said(sample.notes, *(f"{name} with {flag}" for name, flag in pairs.items()))


@expecting(ROWS_LOST, "have a weight of zero")
def test_nhanes_flags_give_the_published_counts_and_limits(shared):
    study = cx.Study(
        [shared / "data" / f"{name}_J.xpt" for name in ("DEMO", "PBCD", "BIOPRO")],
        join="SEQN",
        outcome="LBXSUA",
        exposures=["LBXBPB", "LBXBCD", "LBXTHG", "LBXBSE", "LBXBMN"],
        where="RIDAGEYR>=20",
        detection=cx.Detection(flags="nhanes"),
        survey=cx.Survey("WTMEC2YR", "SDMVSTRA", "SDMVPSU"),
    )
    sample = study._sample
    counts = {cells.name: len(cells.rows) for cells in sample.incomplete.cells}
    assert counts == {"LBXBPB": 1, "LBXBCD": 322, "LBXTHG": 789}
    assert (len(sample.y), sample.weighting.df) == (4909, 15)
    np.testing.assert_allclose(sample.incomplete.cells[1].limits, 0.07 * 2**0.5)
    assert "Detection limits (model): LBXBPB, LBXBCD and LBXTHG" in repr(study)
    assert "Survey: weights WTMEC2YR, strata SDMVSTRA, psu SDMVPSU" in repr(study)


@pytest.mark.slow
@expecting("lack a whole panel")
def test_the_telomere_study_keeps_every_row_and_names_its_missing_panel(shared, said):
    files = [shared / "data" / name for name in ("studypop.csv", "studypop_lod.sas7bdat")]
    keywords = {"join": "SEQN", "outcome": "TELOMEAN", "detection": cx.Detection(flags="nhanes")}
    exposures = list(pd.read_csv(files[0]).filter(regex="LA$"))
    sample = cx.Study(files, exposures=exposures, missing="impute", **keywords)._sample
    furan = next(cells for cells in sample.incomplete.cells if cells.name == "LBXF03LA")
    assert (len(sample.y), furan.censored.sum(), (~furan.censored).sum()) == (1330, 404, 193)
    assert said(sample.warnings, "180 of 1,330 rows lack a whole panel", "LBXF03LA")
    with pytest.raises(cx.InputError, match="Almost no value"):
        cx.Study(files, exposures="LBX*LA", missing="impute", **keywords)
