"""What a page is made of. All text here is plain text, which the templates escape."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from cavlock.report.panels import Rows

Tone = Literal["", "good", "bad", "doubtful"]


@dataclass(frozen=True)
class Cell:
    """A value, with a remark in small print."""

    text: str
    remark: str = ""
    tone: Tone = ""


DASH = Cell("\N{EN DASH}")


@dataclass(frozen=True)
class Table:
    """Rows of cells. The first cell of a row is its label."""

    head: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""
    title: str = ""
    wide: bool = False
    """Take the page's whole width, even with few columns."""

    def trimmed(self) -> "Table":
        """Return the table without the rows and the columns that hold only dashes."""
        rows = [row for row in self.rows if any(cell != DASH for cell in row[1:])]
        kept = [i for i in range(len(self.head)) if any(row[i] != DASH for row in rows)]
        return replace(self, head=[self.head[i] for i in kept], rows=[[row[i] for i in kept] for row in rows])


@dataclass(frozen=True)
class Plot:
    """Rows of panels. The name becomes a file name, so it never comes from the user."""

    name: str
    title: str
    caption: str
    rows: Rows


@dataclass(frozen=True)
class Section:
    """A heading, paragraphs, and then tables and plots."""

    title: str
    paragraphs: Sequence[str] = ()
    blocks: Sequence[Table | Plot] = ()


@dataclass(frozen=True)
class Verdict:
    """What a page says first."""

    heading: str
    tone: Tone
    reasons: Sequence[str]
    caveat: str
    """What the verdict rests on, if that is not a measurement."""
    basis: str = "These results are computed. Nothing has run on a board."


@dataclass(frozen=True, kw_only=True)
class Page:
    """A whole page, or the output of a notebook's cell."""

    title: str = ""
    verdict: Verdict | None = None
    warnings: Sequence[str] = ()
    headline: Sequence[tuple[str, Cell]] = ()
    terms: Sequence[tuple[str, str]] = ()
    """The words that the page uses, each with its meaning."""
    description: str = ""
    sections: Sequence[Section] = ()
    footer: str = ""

    @property
    def plots(self) -> list[Plot]:
        """Those of every section."""
        return [block for section in self.sections for block in section.blocks if isinstance(block, Plot)]
