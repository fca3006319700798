"""Tables that do not have a row for each sample and a column for each channel."""

import re
from collections.abc import Sequence

from sessionkit.channels import is_site
from sessionkit.errors import SessionkitError
from sessionkit.formats.tables.cells import as_text
from sessionkit.formats.tables.head import TEXT, TableHead
from sessionkit.times import counted, first_few

_CHANNEL = re.compile(r"(ch|chan|channel|electrode|sensor)[ _]?(name|label|id|no|number)?|variable")
_WIDE = 100


def channel_column(head: TableHead) -> int | None:
    """The column that says which channel each row is of. If its first rows name several, the table is refused."""
    for column, name in enumerate(head.names):
        cells, is_text = head.cells(column), head.types[column] == TEXT
        count = len(set(cells))
        takes_turns = 2 * count <= len(cells) and cells[count:] == cells[:-count]
        if _CHANNEL.fullmatch(name.casefold()):
            is_naming = is_text or takes_turns
        else:
            is_naming = (
                is_text and takes_turns and count > 1 and any(is_site(as_text(c)) for c in cells[:count])
            )
        if is_naming:
            check_upright(head, len(head.rows) if count == len(cells) else head.width)
            check_one_channel(head, column, cells)
            return column
    return None


def check_one_channel(head: TableHead, column: int, cells: Sequence[str]) -> None:
    if len(names := [as_text(cell)[:40] for cell in dict.fromkeys(cells) if cell]) > 1:
        raise SessionkitError(
            f"{head.path.name} has a row for each channel at each time: column {head.title_of(column)} holds "
            f"{first_few(names)}. Save it with a column for each channel. In MNE, leave out long_format=True; "
            "in pandas, use pivot."
        )


def check_upright(head: TableHead, rows: int) -> None:
    if head.width >= max(_WIDE, 2 * rows):
        raise SessionkitError(
            f"{head.path.name} has {head.width} columns and only {counted(rows, 'row')}. If each of its rows is "
            "a channel, save it transposed, with a row for each sample."
        )
