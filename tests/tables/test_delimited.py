import bz2
import csv
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coexposure.errors import InputError
from coexposure.tables import limits
from coexposure.tables.sources import open_table

CLEAN = "id,lead,sex\n1,0.5,F\n2,12.25,M\n3,,F\n"


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, name="data.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_table(path, **options)

    return write_and_read


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("data.csv", data)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        "sep=;\nid;lead;sex\n1;0,5;F\n2;12,25;M\n3;#N/A;F\n",
        'id,lead,sex\n1,"0,5",F\n2,"12,25",M\n3,.,F\n',
        "Metals, 2020\n\n" + CLEAN,
        "Metals, first visit, all children\nid;lead;sex\n1;0,5;F\n2;12,25;M\n3;;F\n",
        ",Metals,,,\n,,,,\n,id,lead,,sex\n,1,0.5,,F\n,,,,\n,2,12.25,,M\n,3,,,F\n,,,,\n",
        'id , lead , sex\n 1 , 0.5 , "F" \n  \n 2 , 12.25 , "M"\n 3 , NaN , "F"\n\n',
        '"","id","lead","sex"\n"1",1,0.5,"F"\n"2",2,12.25,"M"\n"3",3,NA,"F"\n',
        '"id" "lead" "sex"\n"1" 1 0.5 "F"\n"2" 2 12.25 "M"\n"3" 3 NA "F"\n',
        "id\tlead\tsex\n1\t1\t0.5\tF\n2\t2\t12.25\tM\n3\t3\tN/A\tF\n",
        "id,lead,sex\n1,0.5,F,\n2,12.25,M,\n3,,F,\n",
        "id,lead,sex,\n1,0.5,F\n2,12.25,M\n3,,F\n",
        'id,lead,sex\n"one,\nor, so",0.5,F\n2,12.25,M\n3,,F\n',
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-16-be"),
        *(pack(CLEAN.encode()) for pack in (gzip.compress, bz2.compress, lzma.compress, zipped)),
    ],
    ids=lambda content: type(content).__name__,
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, content):
    table = read(content)
    assert table.names == ("id", "lead", "sex")
    np.testing.assert_array_equal(table.column("lead").values, [0.5, 12.25, np.nan])
    assert table.column("sex").levels == ("F", "M")
    assert table.column("sex").codes.tolist() == [0, 1, 0]


@pytest.mark.slow
@pytest.mark.parametrize("word", ["é", "½", "€5", "don’t", "µg–L", "Zürich"])
@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize(("rows", "end"), [(1, ""), (1, "\r\n\x1a"), (60_000, "\r\n")])
def test_one_accent_in_the_last_cell_decides_the_encoding(read, word, encoding, rows, end):
    table = read(("BMI,a\r\n" + "1,x\r\n" * rows + f"2,{word}{end}").encode(encoding))
    assert set(table.column("a").levels) == {"x", word}
    assert any("Windows-1252" in note for note in table.notes) == (encoding == "cp1252")


@pytest.mark.parametrize("first", ["ARROW1", "PAR1", "ID3", "MZ"])
@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_a_first_name_like_the_signature_of_another_format_changes_no_accent(read, first, encoding):
    table = read(f"{first},unit\n1,µg–L\n".encode(encoding))
    assert table.column("unit").levels == ("µg–L",)


@pytest.mark.parametrize("control", ["\x02", "\x1a", "\x1d"])
@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16-le", "utf-16-be"])
def test_control_bytes_in_one_column_change_no_accent_in_another(read, control, encoding):
    table = read(("barcode,answer\n" + f"01{control}17,don’t\n" * 20).encode(encoding))
    assert table.column("answer").levels == ("don’t",)


@pytest.mark.parametrize("word", ["Москва", "Šárka", "北京"])
@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_without_a_mark_may_hold_any_script(read, word, encoding):
    assert read(f"id,a\n1,{word}\n".encode(encoding)).column("a").levels == (word,)


def test_bytes_that_windows_1252_lacks_are_read_as_latin_1(read):
    assert read(b"id,a\n1,\x81ngstr\xf6m\n").column("a").levels == ("\x81ngström",)


@pytest.mark.slow
@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    rows=st.lists(
        st.tuples(
            st.none() | st.integers(-(10**9), 10**9),
            st.sampled_from(["é", "a, b", "x;y", 'say "no" twice', "two\nlines"]),
        ),
        min_size=2,
        max_size=12,
    ),
    delimiter=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    thousands=st.sampled_from(["", "other", " ", "'"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    gap=st.sampled_from(["", "NA", "N/A", ".", "NaN", "#N/A"]),
    title=st.booleans(),
)
def test_a_table_in_a_random_dialect_reads_back(
    tmp_path_factory, rows, delimiter, mark, thousands, encoding, ending, gap, title
):
    signs = {
        ".": mark,
        ",": {".": ",", ",": "."}[mark] if thousands == "other" else thousands,
        "-": "-" if encoding == "cp1252" else "−",
    }
    lines = [["Blood metals"]] * title + [["id", "µg", "remark"]]
    for number, (cents, word) in enumerate(rows):
        cell = gap if cents is None else f"{cents / 100:,.2f}".translate(str.maketrans(signs))
        lines.append([number, cell, word])
    content = io.StringIO()
    csv.writer(content, delimiter=delimiter, lineterminator="\r\n").writerows(lines)
    path = tmp_path_factory.getbasetemp() / "dialect.csv"
    path.write_bytes(content.getvalue().replace("\r\n", ending).encode(encoding))

    table = open_table(path)
    expected = [np.nan if cents is None else cents / 100 for cents, _ in rows]
    np.testing.assert_array_equal(table.column("µg").values, expected)
    remark = table.column("remark")
    assert [remark.levels[code] for code in remark.codes] == [word for _, word in rows]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('a,b\n"1,234",0.5\n"2,000",1.5\n', [1234, 2000]),
        ("a;b\n1,234;0,5\n2,000;1,5\n", [1.234, 2]),
        ("a;b\n1.234;0,5\n2.000;1,5\n", [1234, 2000]),
        ("a,b\n1.234,1\n2.000,2\n", [1.234, 2]),
        ('a,b\n"1,234",1\n"1,234,567",2\n', [1234, 1234567]),
        ("a;b\n1,234;1\n0,125;2\n", [1.234, 0.125]),
        ("a;b\n1,5E-03;1\n+2;2\n", [0.0015, 2]),
        ("a\n1,5\n\n2,5\n\n", [1.5, np.nan, 2.5]),
        ("a\n1.5\n", [1.5]),
        ('"","a"\n"1",0.5\n"2",3\n', [0.5, 3]),
    ],
)
def test_the_decimal_mark_is_read_from_the_column_or_else_from_the_file(read, content, expected):
    np.testing.assert_array_equal(read(content).column("a").values, expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a\tb\n1,234\t1\n2,000\t2\n", r"'1,234' \(row 1, line 2 of the file\) is ambiguous"),
        ("a;b\n1.234;1\n2.000;2\n", "'1.234'.*ambiguous"),
        ('a,b\n1.234,0.5\n2.345,0.25\n"1,5",1\n', "ambiguous.*'1,5'"),
        ("a;b\n1.5;1\n2,5;2\n", "mixes decimal points"),
        ("a,b\n1,1\n\n2,2\nlost,3\n", r"'lost' \(row 3, line 5 of the file\) is not one"),
        ("a,b\n<0.05,1\n<0.05,2\n0.3,3\n", "'<0.05'.*a limit and not a value; 2 cells"),
        ("a,b,a\n1,2,3\n", "2 columns are named a"),
        ("a,b\n1,2\n3,4\nSource: the laboratory\n", "Line 4 .* footnote"),
        ("a,b,c\n1,2,3\n3,4,5\n,,\n* Values in ug/dl,,\n", "Line 5 .* footnote"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "Line 4 .* 2 cells.* cut short"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "Line 3 .* 3 cells"),
        ('a,b\n1,x\n2,"y\n3,z\n4,w\n', "quotation mark in line 3"),
        ('a,b\n1,x\n2,"y\n3,"z"\n4,w\n', "quotation mark in line 3"),
        ("a,b\n1,2,5\n1,3,5\n", "one cell fewer"),
        ("id,a\n1,2\n2,4\nMean,3\nSD,1.4\n", "Line 4 .* summary of the rows above"),
        ("a,b\n" + "".join(f"{k}.5%,1\n" for k in range(30)), "'0.5%'.* with a unit"),
        ("1,2\n3,4\n", "starts with numbers"),
        ("\n\n", "is empty"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "an Excel file"),
    ],
    ids=lambda content: type(content).__name__,
)
def test_an_ambiguous_or_damaged_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content).numbers("a", "an exposure")


def test_faults_in_unused_columns_do_not_matter(read):
    table = read('a,b,b,c\n1,<2,"1,234",x\n2,3,oops,4\n')
    assert table.column("a").values.tolist() == [1, 2]


def test_a_last_row_with_only_its_identifier_is_not_a_footnote(read):
    assert read("id,a,b\nTA1,1,2\nTA2,3,4\nTA3,,\n").rows == 3


def test_spellings_of_a_category_merge_with_a_note(read):
    column = read("a,sex\n1,Male\n2,male\n3, MALE\n4,Male\n5,Female\n").column("sex")
    assert column.levels == ("Female", "Male")
    assert column.codes.tolist() == [1, 1, 1, 1, 0]
    assert "'MALE', 'Male', 'male' are one category" in column.notes[0]


def test_unicode_forms_and_a_closing_full_stop_make_no_new_category(read):
    column = read("a,town\n1,Zürich\n2,Zu\u0308rich\n3,Zürich.\n4,Ｚürich\n5,Zürich\n").column(
        "town"
    )
    assert column.levels == ("Zürich",)
    assert "are one category" in column.notes[0]


def test_codes_for_gaps_apply_only_to_their_column(read):
    table = read("a,b\n7.0,7\nrefused,9\n1,1\n", na_values={"a": [7, "refused"]})
    np.testing.assert_array_equal(table.column("a").values, [np.nan, np.nan, 1])
    assert table.column("b").values.tolist() == [7, 9, 1]


def test_a_file_that_unpacks_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="the limit"):
        read(gzip.compress(CLEAN.encode() * 100))


def test_a_misspelt_path_gets_a_suggestion(read, tmp_path):
    read(CLEAN, "metals.csv")
    with pytest.raises(InputError, match=r"Did you mean metals\.csv"):
        open_table(tmp_path / "metal.csv")


@pytest.mark.parametrize("name", ["studypop.csv", "metalExposChildren.csv"])
def test_real_files_read_as_pandas_reads_them(shared, name):
    table = open_table(shared / "data" / name)
    frame = pd.read_csv(shared / "data" / name).dropna(how="all")
    assert table.names == tuple(frame.columns)
    for column in frame.select_dtypes("number"):
        np.testing.assert_allclose(table.column(column).values, frame[column], rtol=1e-12)
