import gzip

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata

from coexposure import InputError, Study, read_table
from coexposure.runtime import memory
from coexposure.tables import limits
from coexposure.tables.sources import open_table

WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
    "rds": lambda frame, path: rdata.write_rds(path, frame),
    "RData": lambda frame, path: rdata.write_rda(path, {"people": frame}),
}
BINARY = [suffix for suffix in WRITERS if suffix != "csv"]


@pytest.fixture
def frame():
    columns = {
        "y": np.arange(40) / 8,
        "lead": [0, np.nan, 1.234, -5e-7] * 10,
        "sex": ["F", "M"] * 20,
        "zinc": ["<0.05", "0.3"] * 20,
    }
    return pd.DataFrame(columns).astype({"sex": object, "zinc": object})


@pytest.fixture
def write(tmp_path):
    def written(frame, suffix):
        WRITERS[suffix](frame, path := tmp_path / f"data.{suffix}")
        return path

    return written


@pytest.mark.slow
@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format_reads_back_also_compressed_and_under_another_name(write, frame, suffix):
    path = write(frame, suffix)
    others = [path.with_name("renamed.csv")]
    others[0].write_bytes(path.read_bytes())
    if suffix not in ("xlsx", "rds", "RData"):  # These are compressed already.
        others.append(path.with_name("packed.gz"))
        others[1].write_bytes(gzip.compress(path.read_bytes()))
    for one in (path, *others):
        pd.testing.assert_frame_equal(read_table(one), frame, check_dtype=False, rtol=1e-14, atol=0)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", BINARY)
@pytest.mark.parametrize("share", [0, 0.3, 0.7, 0.95])
def test_a_truncated_file_is_refused(write, frame, suffix, share):
    path = write(frame, suffix)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match="fresh copy"):
        read_table(path)


@pytest.mark.parametrize(
    ("name", "cut"), [("PBCD_J.xpt", 880), ("studypop_lod.sas7bdat", 65536), ("dataset1.xls", 9999)]
)
def test_a_real_file_cut_short_is_refused(shared, tmp_path, name, cut):
    (tmp_path / name).write_bytes((shared / "data" / name).read_bytes()[:-cut])
    with pytest.raises(InputError, match="cut short"):
        read_table(tmp_path / name)


@pytest.mark.parametrize(
    ("content", "message"),
    [("a,b\n1,2\n", "named as a SAS transport file"), ("<!DOCTYPE html><p>404", "a web page")],
)
def test_a_mislabelled_file_is_refused(tmp_path, content, message):
    (tmp_path / "a.xpt").write_text(content)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "a.xpt")


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_table_past_a_limit_or_the_memory_is_refused(write, frame, suffix, monkeypatch):
    path = write(frame, suffix)
    for module, name, value, message in [
        (limits, "MAX_ROWS", 20, "rows; the limit is 20"),
        (limits, "MAX_COLUMNS", 3, "4 columns; the limit is 3"),
        (memory, "memory_limit", lambda: 500, "of memory"),
    ]:
        with monkeypatch.context() as patch, pytest.raises(InputError, match=message):
            patch.setattr(module, name, value)
            open_table(path)


@pytest.mark.parametrize(
    ("writer", "code", "missing"),
    [
        (pyreadstat.write_sav, 99, {"missing_ranges": {"age": [99]}}),
        (pyreadstat.write_dta, "a", {"missing_user_values": {"age": ["a"]}}),
    ],
)
def test_labelled_values_are_categories_and_missing_codes_gaps(tmp_path, writer, code, missing):
    frame = pd.DataFrame(
        {
            "y": np.sin(np.arange(40)),
            "smokes": [0, 1, 1] * 13 + [0],
            "school": [1, 2, 3, 9] * 10,
            "age": [code, 80, *range(38)],
        }
    )
    labels = {
        "smokes": {0: "No", 1: "Yes"},
        "school": {1: "Primary", 2: "High", 3: "College", 9: "Refused"},
        "age": {80: "80 or more"},
    }
    writer(frame, str(path := tmp_path / "data"), variable_value_labels=labels, **missing)
    read = read_table(path)
    assert list(read.school.cat.categories) == ["Primary", "High", "College", "Refused"]
    np.testing.assert_array_equal(read.age[:3], [np.nan, 80, 0])
    for data in (path, read):
        with pytest.warns(UserWarning, match="Using 19 of 40"):
            sample = Study(
                data,
                outcome="y",
                exposures="smokes",
                covariates=["school", "age"],
                categorical={"school": 2},
                where="school!=3",
                na_values={"school": 9},
            )._sample
        assert sample.covariates[0].levels == ("High", "Primary")
        np.testing.assert_array_equal(sample.x[:, 0], frame.smokes[sample.rows - 1])
        assert any("80 is '80 or more'" in note for note in sample.notes)


@pytest.mark.parametrize("suffix", ["parquet", "rds", "dta"])
def test_declared_categories_keep_their_order(write, suffix):
    frame = pd.DataFrame({"dose": pd.Categorical(["high", None, "low"], ["low", "high"])})
    assert read_table(write(frame, suffix)).dose.cat.codes.tolist() == [1, -1, 0]


def test_a_date_is_kept_by_read_table_and_refused_by_a_study(write, frame):
    path = write(frame.assign(seen=pd.Timestamp("2020-01-02")), "parquet")
    assert read_table(path).seen[0] == pd.Timestamp("2020-01-02")
    with pytest.raises(InputError, match="seen holds values of type"):
        Study(path, outcome="y", exposures="seen")


def test_a_sheet_is_chosen_by_name_or_number_and_may_have_a_title(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["about", "this"])
    sheet = book.create_sheet("Metals")
    for row in [
        [],
        ["Blood metals"],
        [],
        ["a", None, "b", "c", "d"],
        [1.234, None, 1, "1,234", "1.234"],
        [],
    ]:
        sheet.append(row)
    sheet.append([2.345, None, "lost", "2,345", "2.345"])
    book.save(path := tmp_path / "book.xlsx")
    assert "one of 2" in open_table(path).notes[0]
    for choice in (None, "metals", 2, "2"):
        table = open_table(path, sheet=choice)
        assert table.column("a").values.tolist() == [1.234, 2.345]
    with pytest.raises(InputError, match=r"'lost' \(row 2, line 7"):
        table.numbers("b", "an exposure")
    for name in "cd":
        with pytest.raises(InputError, match="ambiguous"):
            table.numbers(name, "an exposure")
    with pytest.raises(InputError, match=r"no sheet 0\. Give one of the names Sheet or Metals"):
        open_table(path, sheet=0)


def test_one_of_several_data_frames_must_be_chosen(tmp_path, frame):
    rdata.write_rda(path := tmp_path / "both.RData", {"all": frame, "few": frame[["y"]]})
    with pytest.raises(InputError, match="holds the data frames all and few"):
        read_table(path)
    assert list(read_table(path, sheet="few")) == ["y"]


def test_a_sheet_is_refused_for_a_text_file(write, frame):
    with pytest.raises(InputError, match="Excel and RData files only"):
        read_table(write(frame, "csv"), sheet="Metals")


@pytest.mark.slow
def test_every_real_file_opens_with_its_published_rows(shared):
    rows = {
        path.name: len(read_table(path))
        for path in (shared / "data").iterdir()
        if path.suffix != ".md"
    }
    published = {
        "studypop.csv": 1330,
        "studypop_lod.sas7bdat": 1330,
        "dataset1.xls": 500,
        "DataHelp.dta": 500,
        "metals.RData": 452,
        "metalExposChildren.csv": 437,
        "organiko_metals_part1.rds": 692,
        "DEMO_J.xpt": 9254,
    }
    assert published.items() <= rows.items()


def test_a_zero_in_a_transport_file_is_zero(shared):
    assert set(read_table(shared / "data" / "PBCD_J.xpt").LBDBPBLC.dropna()) == {0, 1}


@pytest.mark.parametrize(
    ("encoding", "labels"), [("gbk", ["男", "女"]), ("cp1251", ["муж", "жен"])]
)
@pytest.mark.parametrize("suffix", ["csv", "dta"])
def test_a_guessed_encoding_is_named_and_another_can_be_given(write, suffix, encoding, labels):
    raw = [label.encode(encoding) for label in labels]
    stand_ins = [sign * len(cell) for sign, cell in zip("QZ", raw, strict=True)]
    path = write(pd.DataFrame({"y": [1.5, 2.5], "g": stand_ins}), suffix)
    for stand_in, cell in zip(stand_ins, raw, strict=True):
        path.write_bytes(path.read_bytes().replace(stand_in.encode(), cell))
    assert "read as Windows-1252" in open_table(path).notes[0]
    assert read_table(path, encoding=encoding).g.tolist() == labels
    assert not open_table(path, encoding=encoding).notes
    with pytest.raises(InputError, match="'klingon' is unknown"):
        read_table(path, encoding="klingon")
    with pytest.raises(InputError, match="not in the encoding ascii"):
        read_table(path, encoding="ascii")


@pytest.mark.parametrize(
    ("writer", "shown", "day"),
    [
        (pyreadstat.write_sav, "DATE11", 141_429 * 86_400.0),
        (pyreadstat.write_dta, "%td", 3654.0),
        (pyreadstat.write_xport, "DATE9", 3654.0),
    ],
)
def test_an_impossible_date_costs_only_its_own_cell(tmp_path, writer, shown, day):
    frame = pd.DataFrame({"born": [day, day], "seen": [day, 1e14], "y": [day, 2]})
    writer(frame, str(path := tmp_path / "data"), variable_format={"born": shown, "seen": shown})
    read = read_table(path)
    assert [str(read.born[1]), str(read.seen[0]), read.y[0]] == ["1970-01-02", "1970-01-02", day]
    assert pd.isna(read.seen[1])
    assert "seen has 1 impossible date (first in row 2)" in open_table(path).notes[0]
