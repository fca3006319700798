"""Text as people type it and as editors save it, in any encoding and with any line ends. Private."""

import codecs
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path

from sessionkit.errors import SessionkitError, warn

MAX_BYTES = 100_000


# tomllib needs memory by the square of a dotted key's length.
_MAX_DOTS_IN_A_LINE = 300


NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
"""The characters that XML cannot hold."""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_toml(path: str | Path) -> dict[str, object]:
    """A TOML file's table, whatever the encoding and the line ends that an editor saved it with."""
    text, guessed = toml_text(Path(path))
    table = _parse(text, path)
    if guessed and not repr(table).isascii():
        warn(f"{path} is not UTF-8, and was read as Windows-1252. If a name looks wrong, save it as UTF-8.")
    return table


def toml_text(path: Path) -> tuple[str, bool]:
    """With plain line ends; and whether its encoding was guessed."""
    text, guessed = decoded(_read_bytes(path))
    return re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a"), guessed


def wrong_key(path: Path, key: str, problem: str, after: str = "") -> SessionkitError:
    """The error for a TOML key that is valid but makes no sense. It names the first such line `after` that text."""
    text, last = toml_text(path)[0], re.escape(key.rpartition(".")[2])
    pattern = re.compile(rf"""^[^#=\n]*?(?<![\w-]){last}["']?[ \t]*[=\].]""", re.MULTILINE)
    found = pattern.search(text, max(text.find(after), 0))
    line = ", line {}".format(text.count("\n", 0, found.start()) + 1) if found else ""
    return SessionkitError(f"{path}{line}: {problem}")


def flattened(table: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    """The values of nested tables, under dotted keys."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise SessionkitError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(raw) > MAX_BYTES:
        raise SessionkitError(
            f"{path} is over {MAX_BYTES // 1000} kB, too large for a file of settings. Check the path."
        )
    return raw


def decoded(raw: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding was guessed. What is no Unicode is taken as Western Windows."""
    marked = next((encoding for mark, encoding in _MARKS if raw.startswith(mark)), None)
    try:
        # Our text formats start with an ASCII character, so a zero byte there is UTF-16 without its mark.
        return raw.decode(marked or {0: "utf-16-be", 1: "utf-16-le"}.get(raw[:2].find(0), "utf-8-sig")), False
    except UnicodeDecodeError as error:
        if error.encoding.startswith("utf-16"):
            return raw.decode(error.encoding, "replace"), True
        return raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace"), True


def _parse(text: str, path: str | Path) -> dict[str, object]:
    lines = text.split("\n")
    try:
        if any(line.count(".") > _MAX_DOTS_IN_A_LINE for line in lines):
            raise RecursionError
        return tomllib.loads(text)
    except RecursionError:
        raise SessionkitError(f"{path} nests too deeply for a file of settings. Check the path.") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = lines[int(found[1]) - 1 if found else -1].strip()
        raise SessionkitError(
            f"{path} is not valid TOML: {error}: {line!r:.80}. "
            "Write key = value with plain spaces, text in straight quotes, and numbers with a decimal point."
        ) from None


def split_names(text: str | None) -> tuple[str, ...]:
    """The items of an option such as `C3, Cz, C4`."""
    return tuple(name.strip() for name in (text or "").split(",") if name.strip())
