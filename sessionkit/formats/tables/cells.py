"""A line of a table as cells, and a cell as a number."""

import csv
import math
import re
import unicodedata

from sessionkit.text_files import decoded

SPACES = " "
"""As a separator, it stands for any run of spaces and tabs."""
NOT_READ, AS_NUMBER, AS_CLOCK, AS_TEXT = range(4)
"""The ways to read a column."""
# A spreadsheet's errors begin with # too.
_COMMENT = re.compile(r'[" ]*(%|#(?![A-Z/0]+[!?]|N/A\b|##+["\t ]*[,;\t]))')
_MISSING = ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none")
_CLOCK = re.compile(r"[^:]*?([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}))?([.,][0-9]+)?(?![0-9:.,]).*")
_GROUPED = {
    ".": re.compile(r"[-+]?[0-9]{1,3}([,' ][0-9]{3})+\.[0-9]+"),
    ",": re.compile(r"[-+]?[0-9]{1,3}([.' ][0-9]{3})+,[0-9]+"),
}
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}((\.[0-9]{3})+|(,[0-9]{3})+)")


def split(line: str, separator: str) -> list[str]:
    line = line.replace("\t", " ").strip() if separator == SPACES else line
    if line.count('"') == 2 and line[0] == line[-1] == '"' and line.count(separator) > 1:
        line = line[1:-1]  # A spreadsheet that did not know the separator has taken the line for one cell.
    if '"' not in line:
        return line.split() if separator == SPACES else [cell.strip() for cell in line.split(separator)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def as_text(cell: str) -> str:
    """The file is read as UTF-8 that keeps other bytes, so only here can a cell turn out to be Windows-1252."""
    return cell if cell.isascii() else decoded(b"_ " + cell.encode("utf-8", "surrogateescape"))[0][2:]


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def may_be_grouped(cell: str) -> bool:
    """Whether its points or commas could stand between thousands, as in 1,234."""
    return bool(_MAYBE_GROUPED.fullmatch(cell))


def number(cell: str, decimal: str) -> float | None:
    """NaN where the cell says that it has no value, and None where it holds something else."""
    if (decimal == "," and "." in cell and may_be_grouped(cell)) or "_" in cell:
        return None
    try:
        return float(cell.replace(decimal, "."))
    except ValueError:
        plain = unicodedata.normalize("NFKC", as_text(cell)).replace("−", "-")
    if _GROUPED[decimal].fullmatch(plain):
        return float(re.sub(rf"[^-0-9{decimal}]", "", plain).replace(",", "."))
    if plain != cell and plain.isascii():
        return number(plain, decimal)
    return math.nan if is_missing(cell) else None


def clock_seconds(cell: str) -> float | None:
    """The seconds since midnight of `12:00:53.329`, also after a date; since the full hour of `00:53.3`."""
    if not (found := _CLOCK.fullmatch(cell[:60])):
        return math.nan if is_missing(cell) else None
    seconds = 60 * int(found[1]) + int(found[2])
    fraction = float((found[4] or "0").replace(",", "."))
    return (60 * seconds + int(found[3]) if found[3] else seconds) + fraction
