"""What a page is made of. Everything here holds plain text, which the template escapes."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure

_MOST_ROWS = 300  # some ten printed pages, beyond which no one reads a table
_MOST_UNFOLDED = 24  # about a screen
_STYLE = {
    "font.size": 9,
    "axes.formatter.limits": (-4, 5),
    "svg.hashsalt": "bayesfgp",  # so that one emulator gives one file
    "svg.fonttype": "none",  # the browser has the letters of more languages than Matplotlib does
}


@dataclass(frozen=True)
class Finding:
    """The answer to a `question`: a `label` of a word or two, graded "good", "fair", "poor" or "plain".

    `advice` has a step a line, in words, with any code after them in brackets.
    A `fault` is a phrase for the headline, if the answer must be mentioned there.
    """

    question: str
    grade: str
    label: str
    text: str
    advice: str = ""
    fault: str = ""


@dataclass(frozen=True)
class Picture:
    """A `wide` one takes both columns of the page."""

    source: str
    caption: str
    wide: bool = False


@dataclass(frozen=True, eq=False)
class Table:
    """A long one is `folded` behind its title. The cells of one that `is_prose` are our own sentences."""

    title: str
    header: Sequence[str]
    rows: list[Sequence[str]]
    folded: bool
    is_prose: bool = False

    @property
    def shown(self) -> list[Sequence[str]]:
        """The rows on the page. Its CSV file has them all."""
        return self.rows[:_MOST_ROWS]


@dataclass(frozen=True)
class Section:
    title: str
    text: Sequence[str] = ()
    pictures: Sequence[Picture] = ()
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()
    explorer: dict[str, Any] = field(default_factory=dict)
    tables_first: bool = False


def table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[object]], *, folds: bool = True
) -> Table:
    """One that every reader must see never `folds`."""
    cells: list[Sequence[str]] = [
        [cell if isinstance(cell, str) else str(cell) for cell in row] for row in rows
    ]
    return Table(title, header, cells, folds and len(cells) > _MOST_UNFOLDED)


def picture(
    caption: str, plot: Callable[..., object], *arguments: object, wide: bool = False, **options: object
) -> Picture:
    """A plot as an SVG image, which a browser never runs. The user's own Matplotlib settings play no part."""
    file = io.BytesIO()
    with style.context(["default", _STYLE]), warnings.catch_warnings():  # type: ignore[list-item]
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=(8.6, 6.0) if wide else (4.2, 3.1), layout="constrained")
        plot(*arguments, ax=figure.add_subplot(), **options)
        undated = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        figure.savefig(file, format="svg", dpi=160, metadata=undated)
    return Picture(f"data:image/svg+xml;base64,{base64.b64encode(file.getvalue()).decode()}", caption, wide)
