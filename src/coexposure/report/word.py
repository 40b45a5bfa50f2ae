"""An outline as a Word document, with real tables, numbered captions and named styles."""

import io
import zipfile
from datetime import datetime
from typing import Any
from xml.sax.saxutils import escape

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Inches, Mm, Pt, RGBColor

from coexposure.narrative.text import printable
from coexposure.report.grid import Column, Grid
from coexposure.report.outline import (
    Block,
    Bullets,
    Facts,
    NumberedFigure,
    NumberedTable,
    Outline,
    Picture,
    Text,
)

_W = nsdecls("w")
_PAGE, _MARGIN = (Mm(210), Mm(297)), Mm(20)
_WIDTH, _MOST_HEIGHT = _PAGE[0] - 2 * _MARGIN, Mm(215)
_TWIP = 635  # in the units of python-docx
# The width of a figure in a table's type, and a cell's two margins, in twips.
_LETTER, _PADDING = 97, 170
# A table of no more rows than this is kept on one page.
_SHORT = 30
# One that needs more than this share of the width gets smaller type.
_CROWDED = 0.9
# A file that holds no date of its own is the same whenever it is written.
_DATE = (1980, 1, 1, 0, 0, 0)

# Each style's size, space before and space after in points, and whether it is bold.
_STYLES = {
    "Normal": (10.5, 0, 6, False),
    "Title": (18, 0, 8, True),
    "Heading 1": (13, 16, 6, True),
    "Caption": (9, 0, 12, False),
    "List Bullet": (10.5, 0, 4, False),
    "Lead": (10.5, 0, 6, True),
    "Alarm": (10.5, 0, 6, False),
    "Quiet": (9, 0, 6, False),
    "Reference": (9.5, 0, 4, False),
    "Table Text": (9, 1.5, 1.5, False),
    "Table Text Small": (8, 1.5, 1.5, False),
}
_TABLE_STYLE = f"""<w:style {_W} w:type="table" w:customStyle="1" w:styleId="Journal">
<w:name w:val="Journal"/><w:basedOn w:val="TableNormal"/>
<w:tblPr><w:tblBorders><w:top w:val="single" w:sz="8"/><w:bottom w:val="single" w:sz="8"/>
</w:tblBorders><w:tblCellMar><w:left w:w="80" w:type="dxa"/><w:right w:w="80" w:type="dxa"/>
</w:tblCellMar></w:tblPr></w:style>"""
_BOLD = "<w:rPr><w:b/></w:rPr>"
_HEADER_CELL = (
    '<w:tcBorders><w:bottom w:val="single" w:sz="4"/></w:tcBorders><w:vAlign w:val="bottom"/>'
)


def document(outline: Outline) -> bytes:
    """The .docx file."""
    file = _blank(outline.title)
    _paragraph(file, "Title", outline.title)
    for text in outline.opening:
        _add(file, text)
    for section in outline.sections:
        _paragraph(file, "Heading 1", section.title)
        for block in section.blocks:
            _add(file, block)
    return _undated(file)


def _blank(title: str) -> Any:
    file = docx.Document()
    facts = file.core_properties
    facts.title, facts.author, facts.comments = title[:255], "", ""
    facts.created = facts.modified = datetime(*_DATE)
    (page,) = file.sections
    page.page_width, page.page_height = _PAGE
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = _MARGIN
    footer = page.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    _xml(footer).append(_field("PAGE", "1"))
    # Without this, Word opens the file in its mode for documents of 2007.
    for setting in file.settings.element.iter(qn("w:compatSetting")):
        if setting.get(qn("w:name")) == "compatibilityMode":
            setting.set(qn("w:val"), "15")
    _define_styles(file.styles)
    return file


def _define_styles(styles: Any) -> None:
    """Put our styles in place of the template's, and drop its hundred styles of table."""
    for style in list(styles):
        if style.type == WD_STYLE_TYPE.TABLE and not style.element.default:
            style.delete()
    for name in ("Title", "Heading 1", "Caption"):
        for look in styles[name].element.xpath("w:pPr | w:rPr"):
            look.getparent().remove(look)
    for name, (size, before, after, bold) in _STYLES.items():
        if name not in styles:
            styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
        font, layout = styles[name].font, styles[name].paragraph_format
        font.name, font.size, font.bold = "Times New Roman", Pt(size), bold
        layout.space_before, layout.space_after, layout.line_spacing = Pt(before), Pt(after), 1.0
    heading = styles["Heading 1"]
    heading.paragraph_format.keep_with_next = True
    heading.element.pPr.append(parse_xml(f'<w:outlineLvl {_W} w:val="0"/>'))
    styles["Caption"].paragraph_format.keep_together = True
    styles["Alarm"].font.color.rgb = RGBColor(0x9C, 0x3A, 0x00)
    hanging = styles["Reference"].paragraph_format
    hanging.left_indent, hanging.first_line_indent = Mm(6), Mm(-6)
    styles.element.append(parse_xml(_TABLE_STYLE))


def _add(file: Any, block: Block) -> None:
    match block:
        case Text(text, style):
            _paragraph(file, "Normal" if style == "plain" else style.capitalize(), text)
        case Bullets(items):
            for item in items:
                _paragraph(file, "List Bullet", item)
        case Facts(facts):
            for name, value in facts:
                paragraph = _paragraph(file, "Quiet")
                paragraph.add_run(f"{name}: ").bold = True
                paragraph.add_run(printable(value))
        case NumberedTable(number, grid):
            grid = grid.in_brief()
            layout = _caption(file, "Table", number, grid.title, grid.caption).paragraph_format
            layout.keep_with_next, layout.space_before, layout.space_after = True, Pt(8), Pt(4)
            _xml(_paragraph(file, "Table Text")).addprevious(parse_xml(_table(grid)))
        case NumberedFigure(number, picture):
            _figure(file, picture)
            _caption(file, "Figure", number, picture.title, picture.caption)


def _paragraph(file: Any, style: str, text: str = "") -> Any:
    paragraph = file.add_paragraph(printable(text))
    _xml(paragraph).style = style.replace(" ", "")  # To look it up by name is slow.
    return paragraph


def _xml(paragraph: Any) -> Any:
    """A paragraph's `w:p` element, which python-docx makes public only through its format."""
    return paragraph.paragraph_format.element


def _field(instruction: str, shown: str, bold: bool = False) -> Any:
    run = f"<w:r>{_BOLD if bold else ''}<w:t>{shown}</w:t></w:r>"
    return parse_xml(f'<w:fldSimple {_W} w:instr="{instruction}">{run}</w:fldSimple>')


def _caption(file: Any, kind: str, number: int, title: str, caption: str) -> Any:
    """Add a caption whose number is a field, which Word brings up to date if it is moved."""
    paragraph = _paragraph(file, "Caption")
    paragraph.add_run(f"{kind} ").bold = True
    _xml(paragraph).append(_field(rf"SEQ {kind} \* ARABIC", str(number), bold=True))
    paragraph.add_run(printable(f". {title}.")).bold = True
    paragraph.add_run(printable(f" {caption}".rstrip()))
    return paragraph


def _figure(file: Any, picture: Picture) -> None:
    paragraph = _paragraph(file, "Normal")
    paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
    paragraph.paragraph_format.keep_with_next = True
    shape = paragraph.add_run().add_picture(io.BytesIO(picture.files["png"]), Inches(picture.width))
    shrink = min(1, _WIDTH / shape.width, _MOST_HEIGHT / shape.height)
    shape.width, shape.height = int(shape.width * shrink), int(shape.height * shrink)
    _xml(paragraph).find(f".//{qn('wp:docPr')}").set("descr", printable(picture.title))


def _table(grid: Grid) -> str:
    """The table as XML, since python-docx's cells cost a second for a few thousand."""
    widths, rows = _widths(grid), [[column.heading for column in grid.columns], *grid.rows]
    is_crowded = sum(_needs(column)[0] for column in grid.columns) > _CROWDED * _WIDTH / _TWIP
    style = "TableTextSmall" if is_crowded else "TableText"
    indented, lines = [False, *grid.indented, False], []
    for k, row in enumerate(rows):
        # A long table may break, but not after its header or the name above some categories.
        names_next = indented[k + 1] and not indented[k]
        with_next = k < len(rows) - 1 and (len(rows) <= _SHORT or k < 2 or names_next)
        cells = []
        for j, (text, width, column) in enumerate(zip(row, widths, grid.columns, strict=True)):
            is_inset = indented[k] if j == 0 else not column.numeric
            layout = f'<w:pStyle w:val="{style}"/>'
            layout += "<w:keepNext/>" if with_next else ""
            layout += '<w:ind w:left="200"/>' if is_inset else ""
            layout += '<w:jc w:val="right"/>' if column.numeric else ""
            cells.append(_cell(text, width, layout, is_heading=k == 0))
        repeated = "<w:tblHeader/>" if k == 0 else ""
        lines.append(f"<w:tr><w:trPr><w:cantSplit/>{repeated}</w:trPr>{''.join(cells)}</w:tr>")
    columns = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
    return (
        f'<w:tbl {_W}><w:tblPr><w:tblStyle w:val="Journal"/>'
        f'<w:tblW w:w="{sum(widths)}" w:type="dxa"/><w:tblLayout w:type="fixed"/></w:tblPr>'
        f"<w:tblGrid>{columns}</w:tblGrid>{''.join(lines)}</w:tbl>"
    )


def _cell(text: str, width: int, layout: str, is_heading: bool) -> str:
    border, weight = (_HEADER_CELL, _BOLD) if is_heading else ("", "")
    return (
        f'<w:tc><w:tcPr><w:tcW w:w="{width}" w:type="dxa"/>{border}</w:tcPr>'
        f"<w:p><w:pPr>{layout}</w:pPr>"
        f'<w:r>{weight}<w:t xml:space="preserve">{escape(printable(text))}</w:t></w:r></w:p></w:tc>'
    )


def _widths(grid: Grid) -> list[int]:
    """The columns' widths in twips. Numbers and words stay whole, and prose shares the rest."""
    least, wanted = zip(*map(_needs, grid.columns), strict=True)
    room = _WIDTH // _TWIP
    if sum(least) >= room:
        return [width * room // sum(least) for width in least]
    if sum(wanted) <= room:
        # Stretched much further, a row's numbers would lie too far from its name.
        room = min(room, max(sum(wanted) * 4 // 3, room // 2))
        return [width * room // sum(wanted) for width in wanted]
    share = (room - sum(least)) / (sum(wanted) - sum(least))
    return [int(low + share * (high - low)) for low, high in zip(least, wanted, strict=True)]


def _needs(column: Column) -> tuple[int, int]:
    """The least width of a column, and that at which little wraps."""
    longest = max(map(len, column.cells))
    words = [len(word) for cell in column.cells for word in cell.split()]
    unbroken = 0.87 * longest if column.numeric else min(1.15 * max(words, default=0), 22)
    bold = 1.3 * min(max(map(len, column.heading.split()), default=0), 14)
    least = max(unbroken, bold) + (0 if column.numeric else 2)
    wanted = max(least, min(longest + 2, 60), min(len(column.heading), 30))
    return int(_PADDING + _LETTER * least), int(_PADDING + _LETTER * wanted)


def _undated(file: Any) -> bytes:
    saved, undated = io.BytesIO(), io.BytesIO()
    file.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(undated, "w") as target:
        for name in source.namelist():
            how = zipfile.ZIP_STORED if name.endswith(".png") else zipfile.ZIP_DEFLATED
            target.writestr(zipfile.ZipInfo(name, _DATE), source.read(name), how)
    return undated.getvalue()
