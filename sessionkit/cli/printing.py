"""How commands print: results on standard output, the rest on standard error, users' text always as text."""

import json
import math
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import is_dataclass
from typing import Any

import typer

from sessionkit.errors import OnProgress, printable

DIFFERENCE, UNUSABLE, INCOMPLETE = 1, 2, 3
"""Exit statuses."""


def show(result: Mapping[str, object], lines: Iterable[str], as_json: bool) -> None:
    """A command's result: the object for programs, or the lines for people."""
    if as_json:
        print(json.dumps(_plain(result), allow_nan=False))
    else:
        for line in lines:
            print(printable(line))


def tell(message: str) -> None:
    """Progress or trouble, on standard error."""
    with suppress(OSError):  # the terminal may have been closed, and a run must still be sealed
        print("\n".join(printable(line) for line in message.split("\n")), file=sys.stderr, flush=True)


@contextmanager
def progress_bar(title: str) -> Iterator[OnProgress]:
    """Gives a function to call with (done, total). The bar shows only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(printable(title)), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    elif is_dataclass(value):
        value = vars(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)


def finish(trouble: Iterable[str], prefix: str = "") -> None:
    """Says what a command had to leave undone, if anything, and then ends it with the status for that."""
    if lines := [prefix + line for line in trouble]:
        tell("\n".join(lines))
        raise typer.Exit(INCOMPLETE)
