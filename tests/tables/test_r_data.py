"""R's own forms, which the library's writer cannot make, serialised here by hand."""

import struct

import numpy as np
import pytest

from coexposure import read_table
from coexposure.tables.formats import r_data

NIL = struct.pack(">i", 254)


def text(cell):
    """Bytes without a mark of their encoding."""
    return struct.pack(">ii", 9, len(cell)) + cell


def vector(kind, items, **attributes):
    flags = kind | 512 * bool(attributes) | 256 * ("class" in attributes)
    pairs = [struct.pack(">ii", 1026, 1) + text(k.encode()) + v for k, v in attributes.items()]
    return b"".join([struct.pack(">ii", flags, len(items)), *items, *pairs, NIL * bool(pairs)])


def strings(*cells):
    return vector(16, [text(cell) for cell in cells])


def named(kind, **parts):
    names = strings(*map(str.encode, parts))
    return vector(19, list(parts.values()), names=names, **{"class": strings(kind)})


def factor(*levels, ordered=False):
    codes = [struct.pack(">i", code) for code in (*range(1, len(levels) + 1), -(2**31))]
    kinds = strings(*[b"ordered"] * ordered, b"factor")
    return vector(13, codes, levels=strings(*levels), **{"class": kinds})


@pytest.fixture
def rds(tmp_path):
    def write(content, native=None):
        versions = struct.pack(">iii", 3 if native else 2, 0x40300, 0x20300)
        stated = struct.pack(">i", len(native)) + native if native else b""
        (path := tmp_path / "a.rds").write_bytes(b"X\n" + versions + stated + content)
        return path

    return write


def notes_of(frame):
    return " ".join(frame.attrs["coexposure"]["notes"])


def test_a_declared_level_called_na_is_no_gap(rds):
    frame = read_table(rds(named(b"data.frame", race=factor(b"EA", b"NA"))))
    for read in (frame, read_table(frame)):
        assert list(read.race.cat.categories) == ["EA", "NA"]
        assert read.race.cat.codes.tolist() == [0, 1, -1]


@pytest.mark.parametrize("values", [[5535770378, None, -3, 0], [2**60 + 1, None, 2**60 + 2]])
def test_integer64_gives_its_integers_and_gaps(rds, values):
    cells = [struct.pack(">q", -(2**63) if value is None else value) for value in values]
    column = vector(14, cells, **{"class": strings(b"integer64")})
    read = read_table(rds(named(b"data.frame", g=column))).g
    assert np.flatnonzero(read.isna()).tolist() == [1]
    assert [int(cell) for cell in read.dropna()] == [one for one in values if one is not None]


@pytest.mark.parametrize(
    ("label", "codec", "native", "given"),
    [
        ("Männer", "cp1252", b"CP1252", None),
        ("муж", "cp1251", b"CP1251", None),
        ("Genève", "latin-1", None, None),
        ("Genève", "utf-8", None, None),
        ("男", "gbk", None, "gbk"),
    ],
)
def test_unmarked_text_is_in_the_stated_the_given_or_a_guessed_encoding(
    rds, label, codec, native, given
):
    cell = label.encode(codec)
    content = named(b"data.frame", f=factor(cell), s=strings(cell, b"other"))
    frame = read_table(rds(content, native), encoding=given)
    assert (frame.f[0], frame.s[0]) == (label, label)
    assert ("Windows-1252" in notes_of(frame)) == (codec == "latin-1")


@pytest.mark.parametrize("cell", ["Zürich café".encode()[:-1], b"don\x92t\x1a know"])
def test_a_text_cut_within_a_character_or_with_a_control_byte_is_read_as_western(rds, cell):
    frame = read_table(rds(named(b"data.frame", s=strings(cell, b"other"))))
    assert frame.s[0] == cell.decode("cp1252")
    assert "Windows-1252" in notes_of(frame)


def test_a_list_says_which_part_is_read_and_mice_how_to_get_the_rest(rds):
    data = named(b"data.frame", g=strings(b"a"))
    notes = notes_of(read_table(rds(named(b"mids", data=data, imp=strings(b""), m=strings(b"5")))))
    assert "only the data frame data is read" in notes
    assert 'complete(imputations, "long"' in notes
    assert not notes_of(read_table(rds(data)))


def test_an_ordered_factor_stays_ordered(rds):
    columns = {"a": factor(b"low", b"high", ordered=True), "b": factor(b"low", b"high")}
    frame = read_table(rds(named(b"data.frame", **columns)))
    assert frame.a.cat.ordered and not frame.b.cat.ordered


def test_rdata_still_has_its_private_hook_and_a_plain_frame_is_read_without_it(rds, monkeypatch):
    assert "_convert_next" in vars(r_data._Converter.__base__)
    monkeypatch.delattr(r_data._Converter, "_convert_next")
    frame = read_table(rds(named(b"data.frame", dose=factor(b"low", b"high"))))
    assert frame.dose.tolist()[:2] == ["low", "high"]
