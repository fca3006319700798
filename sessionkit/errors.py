"""The one error that users are meant to see, and the one way to warn them. Private but for the error."""

import logging
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager

logger = logging.getLogger("sessionkit")


class SessionkitError(Exception):
    """Wrong usage or unusable input. The message names the cause and the remedy."""


def warn(message: str, kind: str = "general") -> None:
    """Tell the user something that does not stop the work. The command line prints it on standard error."""
    logger.warning("%s", message, extra={"kind": kind})


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that a marker or a name cannot steer a terminal."""
    if text.isprintable():
        return text
    unsafe = ("Cc", "Cf", "Cs", "Zl", "Zp")
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in unsafe else c for c in text)


@contextmanager
def each_warning_once() -> Iterator[dict[str, str]]:
    """For work that goes over the same runs many times. It yields the warnings so far, each with its kind."""
    seen: dict[str, str] = {}

    def is_new(record: logging.LogRecord) -> bool:
        new = record.getMessage() not in seen
        seen.setdefault(record.getMessage(), getattr(record, "kind", "general"))
        return new

    logger.addFilter(is_new)
    try:
        yield seen
    finally:
        logger.removeFilter(is_new)


@contextmanager
def no_warnings() -> Iterator[None]:
    """For a look at a file that the user did not ask about."""
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled


@contextmanager
def undone_on_error(undo: Callable[[], object]) -> Iterator[None]:
    """For the opening of a file or a device, which must not stay open if a later step fails."""
    with ExitStack() as stack:
        stack.callback(undo)
        yield
        stack.pop_all()


OnProgress = Callable[[int, int], None]
"""Long work calls one of these with how much is done, and of how much."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or nothing."""
    import difflib

    spellings = {spelling: full for full in known for spelling in (full.rpartition(".")[2], full)}
    close = difflib.get_close_matches(word, spellings, n=1)
    return f" Did you mean {spellings[close[0]]!r}?" if close else ""


def needs_extra(what: str, package: str, extra: str) -> SessionkitError:
    """For a package that comes with one of our extras. Double quotes suit every shell."""
    return SessionkitError(f'{what} needs {package}. Install it with: pip install "sessionkit[{extra}]"')
