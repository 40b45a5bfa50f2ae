import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.cli import main
from coexposure.errors import DataWarning
from coexposure.study.new_rows import encode_inputs

MARKS = ["ND", "BDL", "n.d.", "<LOQ", "< lod", "<DL", "nd", "Not detected", "B.L.Q.", "<LLOQ"]
MARKS += ["below the limit of detection", "non-detect"]
LIMIT = cx.Detection({"lead": 0.7})


@pytest.fixture
def with_gaps(sample_of):
    """The sample of a study whose only warning is that of its gaps."""

    def build(data, **keywords):
        with pytest.warns(DataWarning, match="rows? with a gap"):
            return sample_of(data, **keywords)

    return build


@pytest.fixture
def marked(frame):
    """Twelve marks, a gap, and measurements that start just above 0.7."""
    numbers = np.round(0.75 + np.arange(47) / 8, 3)
    return frame.assign(lead=[*MARKS, "NA", *numbers.tolist()], zinc=frame.zinc.round(4))


def with_cells(frame, *cells):
    return frame.assign(lead=[*cells, *np.round(0.75 + np.arange(60 - len(cells)) / 8, 2)])


def source_of(frame, kind, folder):
    text, commas = frame.astype({"lead": str}), {"sep": ";", "decimal": ",", "index": False}
    with_commas = text.assign(lead=text.lead.str.replace(r"(?<=\d)\.", ",", regex=True))
    match kind:
        case "frame":
            return frame, {}
        case "factor":
            return text.assign(lead=pd.Categorical(text.lead.mask(text.lead == "NA"))), {}
        case "joined":
            return [text.drop(columns="lead"), text[["age", "lead"]]], {"join": "age"}
        case "csv":
            text.to_csv(path := folder / "a.csv", index=False)
        case "semicolons":
            with_commas.to_csv(path := folder / "a.csv", **commas)
        case "excel":
            frame.to_excel(path := folder / "a.xlsx", index=False)
        case "r factor":
            import rdata

            factor = source_of(frame, "factor", folder)[0][["y", "lead", "zinc"]]
            rdata.write_rds(path := folder / "a.rds", factor)
        case _:  # The first file holds only marks, or numbers too.
            cut = 12 if kind == "stack" else 30
            with_commas[:cut].to_csv(folder / "a.csv", **commas)
            with_commas[cut:].to_csv(folder / "b.csv", **commas)
            return [folder / "a.csv", folder / "b.csv"], {"stack": True}
    return path, {}


SOURCES = ["frame", "factor", "joined", "csv", "semicolons", "excel", "r factor", "stack", "mixed"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", SOURCES)
def test_marks_are_below_the_limit_that_their_error_asks_for(
    marked, sample_of, with_gaps, said, kind, tmp_path
):
    data, more = source_of(marked, kind, tmp_path)
    for without in ({}, {"log": "lead"}, {"detection": cx.Detection({"zinc": 0.01})}):
        with pytest.raises(cx.InputError, match=r"'(ND|nd)'.*row 1\b.*--limits lead=LIMIT"):
            sample_of(data, **more, **without)
    sample = with_gaps(data, detection=LIMIT, **more)
    (cells,) = sample.incomplete.cells
    assert (list(cells.rows), set(cells.limits)) == (list(range(12)), {0.7})
    np.testing.assert_array_equal(sample.x[12:, 0], marked.lead[13:].astype(float))
    assert sample.exclusions.gaps == (("lead", 1),)
    assert said(sample.notes, "In lead, 12 cells are read as below the limit", "'BDL' (1)")


@pytest.mark.slow
@pytest.mark.parametrize(
    "cell", ["not done", "N/D", "NR", "QNS", "missing", "-", ">LOQ", "<low", "trace"]
)
def test_other_text_is_refused_until_it_is_declared_a_gap_or_a_mark(
    frame, sample_of, with_gaps, cell
):
    data = with_cells(frame, "ND", "n/a", cell)
    with pytest.raises(cx.InputError, match=rf"'{cell}' \(row 3.*--na-values"):
        sample_of(data, detection=LIMIT)
    gap = with_gaps(data, detection=LIMIT, na_values=[cell])
    assert (len(gap.incomplete.cells[0].rows), gap.exclusions.gaps) == (1, (("lead", 2),))
    mark = with_gaps(data, detection=cx.Detection({"lead": 0.7}, marks=cell.swapcase()))
    assert (len(mark.incomplete.cells[0].rows), mark.exclusions.gaps) == (2, (("lead", 1),))


def test_a_usual_mark_that_is_declared_a_gap_is_one(frame, with_gaps):
    sample = with_gaps(with_cells(frame, "ND", "BDL"), detection=LIMIT, na_values=["ND"])
    assert (len(sample.incomplete.cells[0].rows), sample.exclusions.gaps) == (1, (("lead", 1),))


def test_a_code_can_be_a_mark(frame, sample_of):
    data, detection = with_cells(frame, 888.0), cx.Detection({"lead": 0.7}, marks=[888])
    assert list(sample_of(data, detection=detection).incomplete.cells[0].limits) == [0.7]
    derived = sample_of(data, exposures="twice", derive={"twice": "2*lead"}, detection=detection)
    assert derived.x[0, 0] == pytest.approx(0.7 * 2**0.5)


def test_a_gap_cannot_be_a_mark_but_can_be_flagged(frame, sample_of):
    with pytest.raises(cx.InputError, match=r"'NA' is a gap.*is_missing"):
        cx.Detection(marks=["NA"])
    with pytest.raises(cx.InputError, match="must be texts"):
        cx.Detection(marks={"lead": "trace"})
    flagged = cx.Detection({"lead": 0.7}, {"lead": "low"})
    sample = sample_of(
        with_cells(frame, "NA", "ND"),
        derive={"low": "is_missing(lead) | lead=='ND'"},
        detection=flagged,
    )
    assert list(sample.incomplete.cells[0].rows) == [0, 1]


def test_a_mark_among_few_amounts_is_no_category_but_a_state_or_a_score_is(frame, sample_of):
    def repeated(*levels):
        return frame.assign(lead=pd.Categorical(np.resize(levels, 60)))

    with pytest.raises(cx.InputError, match=r"'ND'.*--limits.*categorical"):
        sample_of(repeated("ND", "0.8", "1.2"))
    assert sample_of(repeated("ND", "0.8", "1.2"), categorical="lead").exposures[0].levels
    with pytest.raises(cx.InputError, match=r"'trace'.*--limits"):
        sample_of(repeated("trace", "0.8", "1.2"), detection=cx.Detection(marks="trace"))
    zinc = cx.Detection({"zinc": 0.3})
    for levels in [("ND", "SD", "MN"), ("ND", "1", "2")]:
        assert sample_of(repeated(*levels), detection=zinc).exposures[0].levels


def test_a_mark_needs_its_own_rows_limit(frame, sample_of):
    data, own = with_cells(frame, "ND", "ND").assign(lod=0.5), cx.Detection({"lead": "lod"})
    data.loc[1, "lod"] = np.nan
    with pytest.raises(cx.InputError, match=r"row 2\). Fill in lod"):
        sample_of(data, detection=own)
    assert list(sample_of(data.fillna(0.6), detection=own).incomplete.cells[0].limits) == [0.5, 0.6]


def test_loq_under_the_limit_of_detection_is_warned_of_and_both_remedies_work(frame, sample_of):
    data = with_cells(frame, "<LOD", "<LOQ", "<LOQ")
    with pytest.warns(DataWarning, match=r"'<LOQ' in 2 rows.*ifelse\(lead=='<LOQ', LOQ, LOD\)"):
        sample_of(data, detection=cx.Detection({"lead": 0.2}))
    derive = {"limit": "ifelse(lead=='<LOQ', 0.7, 0.2)"}
    each = sample_of(data, derive=derive, detection=cx.Detection({"lead": "limit"}))
    assert list(each.incomplete.cells[0].limits) == [0.2, 0.7, 0.7]
    assert not each.warnings and not sample_of(data, detection=LIMIT).warnings


@pytest.mark.parametrize("kind", ["frame", "factor", "semicolons", "stack"])
def test_an_expression_substitutes_for_marks_in_the_study_and_in_new_rows(
    marked, sample_of, with_gaps, said, kind, tmp_path
):
    data, more = source_of(marked, kind, tmp_path)
    more |= {"exposures": "total", "derive": {"total": "lead + zinc"}}
    with pytest.raises(cx.InputError, match=r"derive total.*row 1\b.*--limits lead=LIMIT"):
        sample_of(data, **more)
    detection = cx.Detection({"lead": 0.7}, method="half", marks="trace")
    sample = with_gaps(data, detection=detection, **more)
    lead = np.r_[np.full(12, 0.35), marked.lead[13:].astype(float)]
    np.testing.assert_allclose(sample.x[:, 0], lead + marked.zinc.drop(12))
    assert said(sample.notes, "12 cells are read as below")
    for cells in (["Trace", "2"], ["ND", "2"]):
        new = pd.DataFrame({"lead": cells, "zinc": 1.0})
        np.testing.assert_allclose(encode_inputs(sample, new)[:, 0], [1.35, 3])
    assert encode_inputs(sample, new[:1])[0, 0] == 1.35


@pytest.mark.slow
def test_the_command_takes_further_marks_and_keeps_them_for_new_rows(frame, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with_cells(frame, "ND", "trace", "U").to_csv("a.csv", index=False)
    flags = "--outcome y --exposures total --derive total=lead+zinc --limits lead=0.7 --no-report"
    flags += " --limit-marks trace --limit-marks U --draws 100 --seed 1 --out first"
    assert main(["fit", "a.csv", *flags.split()]) == 0
    assert main(["predict", "first/fit.nc", "a.csv", "--out", "predicted.csv"]) == 0
    assert len(pd.read_csv("predicted.csv")) == 60
    assert '"trace"' in (tmp_path / "first" / "analysis.toml").read_text()


@pytest.mark.slow
def test_a_scan_of_marks_equals_one_of_zeros_under_the_limit(frame, tmp_path):
    def scanned(*cells, **more):
        detection = cx.Detection({"lead": 0.7}, method="half", marks=["trace"])
        keywords = {"outcomes": ["y", "age"], "exposures": ["lead", "zinc"], "seed": 1}
        return cx.scan(
            with_cells(frame, *cells), detection=detection, progress=False, **keywords, **more
        )

    for _ in ("begun", "resumed"):
        ours = scanned("ND", "trace", out=tmp_path)
    pd.testing.assert_frame_equal(ours, scanned(0, 0))
