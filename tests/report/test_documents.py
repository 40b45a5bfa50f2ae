"""The Word document and the workbook, as other libraries read them back."""

import html
import io
import re
import zipfile

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import coexposure as cx
from coexposure.cli import main
from coexposure.report import files as report_files
from coexposure.report import gallery
from coexposure.report.outline import outline
from coexposure.summaries import catalogue
from coexposure.summaries.catalogue import CATALOGUE, Entry
from coexposure.summaries.computed import Tables
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]


def word_tables(data):
    tables = docx.Document(io.BytesIO(data)).tables
    return [[[cell.text for cell in row.cells] for row in table.rows] for table in tables]


def page_tables(data):
    return [
        [
            [html.unescape(cell) for cell in re.findall(r"<t[dh]\b[^>]*>(.*?)</t[dh]>", row)]
            for row in re.findall(r"<tr>(.*?)</tr>", table)
        ]
        for table in re.findall(r"<table>(.*?)</table>", data.decode(), flags=re.S)
    ]


def sheets(data):
    return openpyxl.load_workbook(io.BytesIO(data), rich_text=False).worksheets


def all_text(name, data):
    if name.endswith(".html"):
        return html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", data.decode(), flags=re.S))
    if name.endswith(".docx"):
        return " ".join(docx.Document(io.BytesIO(data)).element.body.xpath(".//w:t/text()"))
    cells = (cell for sheet in sheets(data) for row in sheet.values for cell in row)
    return " ".join(cell for cell in cells if isinstance(cell, str))


def documents(tables):
    whole = outline(tables)
    return {name: write(whole) for name, write in report_files.DOCUMENTS.items()}


def table_titled(tables, start):
    return next(t.grid for t in outline(tables).tables if t.grid.title.startswith(start))


def test_word_the_workbook_and_the_page_have_the_same_tables(files):
    tables = page_tables(files["report.html"])
    assert word_tables(files["report.docx"]) == tables
    for sheet, table in zip(sheets(files["tables.xlsx"])[1:], tables, strict=True):
        for cells, row in zip(list(sheet.values)[2:], table, strict=True):
            for cell, text in zip(cells, row, strict=False):
                if isinstance(cell, int | float):
                    assert cell == float(text.replace("−", "-").replace(",", ""))
                else:
                    assert (cell or "") == text


def test_word_has_each_of_the_pages_figures_at_print_resolution_with_numbered_captions(files):
    document = docx.Document(io.BytesIO(files["report.docx"]))
    assert len(document.inline_shapes) == files["report.html"].count(b"<img ")
    for shape in document.inline_shapes:
        image = document.part.related_parts[shape._inline.xpath(".//a:blip/@r:embed")[0]].image
        assert image.px_width / shape.width.inches > 299
    captions = [p._p for p in document.paragraphs if p.style.name == "Caption"]
    assert ["".join(p.xpath(".//w:t/text()")).split(".")[0] for p in captions] == re.findall(
        r"<strong>((?:Table|Figure) \d+)", files["report.html"].decode()
    )


def test_the_headline_contrast_is_one_cell_that_rounds_the_fits_own_numbers(fit, files, names):
    sheet = next(s for s in sheets(files["tables.xlsx"]) if "25th percentile to" in s["A1"].value)
    header, *rows = list(sheet.values)[2:]
    rows = {row[0]: dict(zip(header, row, strict=True)) for row in rows}
    single = fit.single_effects(others_at=0.5, scale="percent").iloc[0]
    overall = fit.overall_effects(quantiles=0.75, reference=0.25, scale="percent").iloc[0]
    for row, expected in ((rows[names[0]], single), (rows["All exposures"], overall)):
        ends = list(expected[["estimate", "lower", "upper"]])
        assert [row[end] for end in ("Estimate", "Lower", "Upper")] == pytest.approx(ends)
        cell = next(text for heading, text in row.items() if "95% credible" in heading)
        shown = re.fullmatch(r"(\S+) \((\S+), (\S+)\)", cell.replace("−", "-")).groups()
        assert [*map(float, shown)] == pytest.approx(ends, abs=0.051)


@pytest.mark.parametrize("name", ["report.docx", "tables.xlsx"])
def test_names_stay_text_and_no_participant_is_given_away(files, names, name):
    text = all_text(name, files[name])
    assert all(own in text for own in [*names, "<u>g</u>", "<i>east</i>", "{{ y }}"])
    assert "age has 1 value far from the rest." in text
    assert not re.search(r"\b(row|line) \d|48,?21[34]", text)
    with zipfile.ZipFile(io.BytesIO(files[name])) as parts:
        markup = b"".join(parts.read(part) for part in parts.namelist() if ".xml" in part)
    assert b"<f>" not in markup and b'TargetMode="External"' not in markup


def test_labels_that_a_file_could_mistake_for_its_own_markup_stay_text(data, names, quick_fit):
    labels = ["<r><t>x</t></r>", "http://a.example", "007", "{=1}", "a\x01\ufffeb"]
    data = data.assign(**{"'[a]:*?/": data["site"].map({"west": "=w", "<i>east</i>": "x"})})
    fit = quick_fit(
        data,
        outcome=names[5],
        exposures=names[:5],
        modifiers="'[a]:*?/",
        labels=dict(zip(names, labels, strict=False)),
    )
    made = documents(Tables(fit._posterior))
    for name, content in made.items():
        text = all_text(name, content)
        assert all(own in text for own in [*labels[:4], r"a\x01\ufffeb", "=w"]), name
    assert made == documents(Tables(fit._posterior))


def test_a_new_entry_on_scales_of_its_own_reaches_all_three(fit, monkeypatch):
    frame = pd.DataFrame(
        {
            "cut_point": ["low", "high", "none"],
            "estimate": [1.234, 0.051, np.nan],
            "lower": [1.051, -0.012, np.nan],
            "upper": [1.438, 0.114, np.nan],
            "scale": ["hazard_ratio", "threshold", "threshold"],
        }
    )
    entry = Entry("cuts", "checks", lambda _: frame, "Cuts")
    monkeypatch.setattr(catalogue, "CATALOGUE", [*CATALOGUE, entry])
    made = documents(Tables(fit._posterior))
    assert word_tables(made["report.docx"])[-1][1:] == [
        ["low", "Hazard ratio", "1.23 (1.05, 1.44)"],
        ["high", "Threshold", "0.05 (−0.01, 0.11)"],
        ["none", "Threshold", ""],
    ]
    assert all("1.23 (1.05, 1.44)" in all_text(*pair) for pair in made.items())


def test_a_long_table_is_cut_in_the_documents_and_whole_in_the_workbook(fit, monkeypatch):
    frame = pd.DataFrame({"place": np.arange(100), "pip": np.linspace(0.8, 0, 100)})
    monkeypatch.setattr(catalogue, "CATALOGUE", [Entry("long", "checks", lambda _: frame, "Long")])
    made = documents(Tables(fit._posterior))
    (shown,) = word_tables(made["report.docx"])
    assert len(shown) - 1 == (frame["pip"] > 0.5).sum()
    assert "of 100 rows; the workbook has them all" in all_text("a.docx", made["report.docx"])
    assert sheets(made["tables.xlsx"])[1].max_row == 3 + 100


def test_the_headline_table_gives_no_probability_to_what_was_assumed(data, names, quick_fit):
    model = cx.AdaptiveSplines(always=names[3])
    fit = quick_fit(data, model, outcome=names[5], exposures=names[3:5], modifiers="site")
    rows = table_titled(Tables(fit._posterior), "Effects of a rise").rows
    assert [row[:2] for row in rows[:2]] == [("All exposures", ""), (names[3], "forced")]


@expecting("the priors decide much")
def test_table_1_has_a_column_for_each_class_and_the_names_of_the_levels(quick_fit):
    rng = np.random.default_rng(5)
    data = pd.DataFrame(
        {
            "died": rng.integers(2, size=200),
            "lead": rng.lognormal(size=200),
            "age": rng.uniform(20, 80, 200),
            "sex": rng.integers(1, 3, 200),
            "smokes": rng.integers(2, size=200),
        }
    )
    labels = {"sex": {1: "Male", 2: "Female"}, "died": {0: "Alive", 1: "Dead"}}
    roles = {"exposures": "lead", "covariates": ["age", "sex", "smokes"], "level_labels": labels}
    fit = quick_fit(data, outcome="died", family=cx.Binary(event="Dead"), **roles)
    first, second = (table.grid for table in outline(Tables(fit._posterior)).tables[:2])
    parts = {"All": data, "Dead": data.query("died == 1"), "Alive": data.query("died == 0")}
    assert first.columns[0].cells == ["age", "sex", "Male", "Female", "smokes"]
    assert first.indented == [False, False, True, True, False]
    for k, (name, part) in enumerate(parts.items(), 1):
        shares = [part["sex"] == 1, part["sex"] == 2, part["smokes"] == 1]
        assert first.columns[k].heading == f"{name} (n = {len(part)})"
        assert first.columns[k].cells == [
            f"{part['age'].mean():.1f} ({part['age'].std():.1f})",
            "",
            *(f"{rows.sum()} ({rows.mean():.1%})" for rows in shares),
        ]
        quartiles = [*map(float, re.findall(r"[\d.]+", second.columns[k].cells[0]))]
        assert quartiles == pytest.approx(part["lead"].quantile([0.5, 0.25, 0.75]), rel=0.005)
    few = data.assign(died=(data.index < 6) * 1)
    fit = quick_fit(few, outcome="died", family=cx.Binary(event="Dead"), **roles)
    assert len(table_titled(Tables(fit._posterior), "Participants").columns) == 2


def test_the_suffix_chooses_the_kind_of_file_in_python_and_in_the_command(
    fit, monkeypatch, tmp_path
):
    monkeypatch.setattr(gallery, "pictures", lambda *_: [])
    monkeypatch.chdir(tmp_path)
    fit.save("fit.nc")
    for name in ("a.DOCX", "a.xlsx", "a.htm"):
        fit.report(name)
    assert main(["report", "fit.nc", "--out", "b.docx"]) == 0
    assert word_tables((tmp_path / "a.DOCX").read_bytes())
    assert (tmp_path / "a.DOCX").read_bytes() == (tmp_path / "b.docx").read_bytes()
    assert sheets((tmp_path / "a.xlsx").read_bytes())[0].title == "Contents"
    assert (tmp_path / "a.htm").read_text(encoding="utf-8").startswith("<!doctype html>")


def test_influential_rows_are_numbered_on_the_terminal_and_in_no_document(quick_fit):
    data = pd.DataFrame(np.random.default_rng(0).standard_normal((200, 3)), columns=list("yab"))
    data.loc[136, ["y", "a"]] = 7, 15
    fit = quick_fit(data, draws=300, outcome="y", exposures=["a", "b"])
    assert "The evidence for a rests on 1 row (in row 137)." in str(fit)
    for name, content in documents(Tables(fit._posterior)).items():
        text = all_text(name, content)
        assert "The evidence for a rests on 1 row. " in text and not re.search(r"\brow \d", text)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (None, "so rows are weighted by their precision"),
        (cx.FixedSplines(df=1, slab_variance=1), "The fixed model takes it to be equal"),
    ],
)
@expecting("The spread of the noise")
def test_unequal_noise_is_told_on_the_terminal_and_in_each_document(quick_fit, model, words):
    data = pd.DataFrame(np.random.default_rng(0).standard_normal((400, 3)), columns=list("yab"))
    data["y"] *= np.exp(0.6 * data["a"])
    fit = quick_fit(data, model, outcome="y", exposures=["a", "b"])
    texts = [all_text(*pair) for pair in documents(Tables(fit._posterior)).items()]
    for text in (str(fit), *texts):
        assert "The spread of the noise varied with a (" in text and words in text


def test_word_gets_its_fields_styles_and_alternative_texts_through_python_docx(files):
    """These are written into the library's elements, so a change there would lose them unseen."""
    document = docx.Document(io.BytesIO(files["report.docx"]))
    (footer,) = document.sections[0].footer.paragraphs
    assert footer.paragraph_format.element.xpath("w:fldSimple/@w:instr") == ["PAGE"]
    body, page = document.element.body, files["report.html"].decode()
    fields = [rf"SEQ {kind} \* ARABIC" for kind in re.findall(r"<strong>(Table|Figure) \d", page)]
    assert body.xpath("w:p/w:fldSimple/@w:instr") == fields
    titles = [html.unescape(title) for title in re.findall(r'<img alt="([^"]*)"', page)]
    assert titles and body.xpath(".//wp:docPr/@descr") == titles
    styles = {paragraph.style.name for paragraph in document.paragraphs}
    assert styles >= {"Title", "Heading 1", "Lead", "List Bullet", "Alarm", "Caption", "Reference"}
    before = body.xpath("w:tbl/preceding-sibling::*[1]/w:pPr/w:pStyle/@w:val")
    assert before == ["Caption"] * len(document.tables)
