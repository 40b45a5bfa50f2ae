"""What a report holds, and in what order. The page, Word and the workbook only render it."""

from collections.abc import Iterable, Iterator
from itertools import count
from typing import NamedTuple

from coexposure.narrative.comparison import disagreements
from coexposure.narrative.findings import UNRELIABLE, Findings, findings
from coexposure.narrative.mediation import mediation_assumptions
from coexposure.narrative.methods import methods, provenance
from coexposure.narrative.references import cited_in
from coexposure.narrative.text import printable
from coexposure.report.grid import Grid, grid
from coexposure.summaries.catalogue import SECTIONS, entries
from coexposure.summaries.computed import Tables
from coexposure.words import counted


class Text(NamedTuple):
    """A paragraph. Its `style` is plain, lead, alarm, quiet or reference."""

    text: str
    style: str = "plain"


class Bullets(NamedTuple):
    items: list[str]


class Facts(NamedTuple):
    """Values that are to be copied exactly, by name."""

    items: list[tuple[str, str]]


class NumberedTable(NamedTuple):
    number: int
    grid: Grid


class Picture(NamedTuple):
    """A drawn figure, with its entry's name, its width in inches, and its bytes by format."""

    entry: str
    name: str
    title: str
    caption: str
    width: float
    files: dict[str, bytes]


class NumberedFigure(NamedTuple):
    number: int
    picture: Picture


Block = Text | Bullets | Facts | NumberedTable | NumberedFigure


class Section(NamedTuple):
    key: str
    title: str
    blocks: list[Block]


class Outline(NamedTuple):
    """A whole report. It gives no participant's row or value, unless figures have points."""

    title: str
    opening: list[Text]
    sections: list[Section]

    @property
    def tables(self) -> list[NumberedTable]:
        blocks = (block for section in self.sections for block in section.blocks)
        return [block for block in blocks if isinstance(block, NumberedTable)]

    @property
    def alarms(self) -> list[str]:
        """What must travel with any table."""
        blocks = (block for section in self.sections for block in section.blocks)
        return [b.text for b in blocks if isinstance(b, Text) and b.style == "alarm"]


def outline(tables: Tables, drawn: Iterable[Picture] = (), points: bool = False) -> Outline:
    """The findings, the warnings, each entry of the catalogue with its figures, and the methods.

    The figures are asked for last, since they may still be being drawn.
    """
    found, paragraphs = findings(tables).anonymous(), methods(tables).split("\n")
    exposures = counted(len(tables.sample.exposures), "exposure")
    opening = [Text(" ".join([f"{found.rows:,} observations, {exposures}.", *found.setting]))]
    if points:
        opening.append(Text("The figures show individual participants' values.", "lead"))
    closing: list[Block] = [Facts(list(provenance(tables.posterior).items()))]
    closing += [Text(f"Note: {note}", "quiet") for note in found.notes]
    sections = [
        Section("findings", "Findings", _findings(found)),
        Section("warnings", "Warnings", _warnings(found)),
        *_catalogued(tables, drawn),
        Section("methods", "Methods", [*map(Text, paragraphs)]),
        Section("references", "References", [Text(r, "reference") for r in cited_in(paragraphs)]),
        Section("provenance", "Versions, seed and data", closing),
    ]
    return Outline(
        printable(f"Exposures and {found.outcome}"),
        opening,
        [section for section in sections if section.blocks],
    )


def _findings(found: Findings) -> list[Block]:
    alarms = [] if found.converged else [Text(UNRELIABLE, "alarm")]
    return [
        *alarms,
        Text(" ".join(found.verdict), "lead"),
        Bullets(found.details),
        Text(
            "These are associations, given the covariates in the model. They do not by themselves "
            "show cause.",
            "quiet",
        ),
    ]


def _warnings(found: Findings) -> list[Block]:
    none = (
        "None. The chains converged, no row was lost to missing values, and the checks for "
        "extrapolation, residuals and outliers found nothing."
    )
    return [Text(caution, "alarm") for caution in found.cautions] or [Text(none)]


def _catalogued(tables: Tables, drawn: Iterable[Picture]) -> Iterator[Section]:
    grids = [(e, [grid(tables, one) for one in e.shown(tables)]) for e in entries(tables.sample)]
    openings = {
        "comparison": [*disagreements(tables)],
        "mediation": [*mediation_assumptions(tables)],
    }
    pictures = list(drawn)
    table_numbers, figure_numbers = count(1), count(1)
    for key, title in SECTIONS.items():
        blocks: list[Block] = [*map(Text, openings.get(key, ()))]
        for entry, own in (pair for pair in grids if pair[0].section == key):
            blocks += [NumberedTable(next(table_numbers), one) for one in own]
            for picture in (picture for picture in pictures if picture.entry == entry.name):
                blocks.append(NumberedFigure(next(figure_numbers), picture))
        yield Section(key, title, blocks)
