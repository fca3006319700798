"""The frame of every report: one HTML file that works offline, with its verdict first.

Every string given here is shown as text, never read as markup.
"""

import base64
import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Literal

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from sessionkit.errors import printable
from sessionkit.version import __version__

_TEMPLATES = Path(__file__).with_name("templates")
Tone = Literal["good", "warning", "bad", "neutral"]


@dataclass(frozen=True)
class Figure:
    """Make one with `figures.captioned`."""

    svg: str
    caption: str

    @property
    def address(self) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(self.svg.encode()).decode()


@dataclass(frozen=True)
class Table:
    """Columns of numbers are set flush right. `marked` rows stand out; a `folded` table starts shut."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    caption: str = ""
    marked: Sequence[int] = ()
    folded: bool = False

    @property
    def numeric(self) -> list[bool]:
        return [all(_is_number(row[column]) for row in self.rows) for column in range(len(self.header))]


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Widget:
    """A page's own interactive part: NAME.html in `folder`, with NAME.js and NAME.css where they exist.

    The template sees `data`, and the script finds it as JSON in the element with the id NAME-data.
    The page's policy allows no other script, and so no `onclick` attributes.
    """

    folder: Path
    name: str
    data: Mapping[str, object] = field(default_factory=dict)


PageBlock = str | Figure | Table | Bullets | Widget
"""A string is a paragraph."""


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[PageBlock]


@dataclass(frozen=True)
class Page:
    title: str
    subject: str
    """Whose runs, and which."""
    verdict: str
    """One sentence."""
    sections: Sequence[Section]
    tone: Tone = "neutral"
    reasons: Sequence[str] = ()
    """Paragraphs under the verdict."""
    facts: Sequence[tuple[str, str]] = ()
    """Headline figures, each as (what, value)."""
    simulated: bool = False


def percent(share: float | None, digits: int = 1) -> str:
    """A fraction for people; a dash where there is none."""
    return "–" if share is None or not math.isfinite(share) else f"{share:.{digits}%}"


def render_page(page: Page) -> str:
    widgets = [
        b.folder / b.name for section in page.sections for b in section.blocks if isinstance(b, Widget)
    ]
    scripts, styles = (_own_files([_TEMPLATES / "page", *widgets], suffix) for suffix in (".js", ".css"))
    hashes = [base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts]
    template = _environment(tuple(widget.parent for widget in widgets)).get_template("page.html")
    return template.render(page=page, scripts=scripts, styles=styles, hashes=hashes, version=__version__)


def write_page(page: Page, path: Path, force: bool = False) -> Path:
    from sessionkit.storage.files import atomic, is_our_page

    html = render_page(page).encode()
    with atomic(path, is_our_page, force) as temporary:
        temporary.write_bytes(html)
    return path


@cache
def _environment(folders: tuple[Path, ...]) -> Environment:

    environment = Environment(
        loader=FileSystemLoader([_TEMPLATES, *folders]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
    return environment


def _own_files(stems: Sequence[Path], suffix: str) -> list[str]:
    paths = [stem.with_suffix(suffix) for stem in dict.fromkeys(stems)]
    return [path.read_text(encoding="utf-8") for path in paths if path.is_file()]


def _is_number(cell: object) -> bool:
    text = str(cell).lstrip("+-−±<> ")
    return text in ("", "–") or (text[0].isdigit() and sum(c.isalpha() for c in text) <= 3)
