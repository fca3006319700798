"""Finding and reading protocol and pipeline files."""

import codecs
import re
import tomllib
from pathlib import Path

from sessionkit.decoding.pipeline import Pipeline
from sessionkit.errors import SessionkitError, warn
from sessionkit.settings import suggestion

TOML_VERSION = 1
MAX_BYTES = 100_000
# tomllib needs memory by the square of a dotted key's length.
_MAX_DOTS_IN_A_LINE = 300
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def shipped_folder() -> Path:
    """The shipped protocols. In a wheel they lie beside this file, and in a checkout beside the package."""
    here = Path(__file__).resolve().parent
    return here if (here / "pipelines").is_dir() else here.parents[1] / "protocols"


def shipped_names(subfolder: str = "") -> list[str]:
    """The shipped protocols, or those of `pipelines` or `plans`."""
    return sorted(path.stem for path in (shipped_folder() / subfolder).glob("*.toml"))


def load_pipeline(name_or_path: str | Path) -> Pipeline:
    path = locate(name_or_path, "pipeline", "pipelines")
    return Pipeline.checked({"name": path.stem} | read_versioned(path), str(path))


def locate(name_or_path: str | Path, what: str, subfolder: str = "") -> Path:
    """A shipped name wins over a file of that bare name, which `./name` still reaches."""
    names = shipped_names(subfolder)
    if isinstance(name_or_path, str) and name_or_path in names:
        return shipped_folder() / subfolder / f"{name_or_path}.toml"
    path = Path(name_or_path)
    try:
        if path.is_file():
            return path
    except OSError:
        pass
    raise SessionkitError(
        f"There is no {what} {str(name_or_path)!r:.200}.{suggestion(path.stem, names)} "
        f"Give the path of a TOML file, or one of: {', '.join(names)}."
    )


def read_versioned(path: Path) -> dict[str, object]:
    """A file's table, without its `format_version`."""
    table = read_toml(path)
    version = table.pop("format_version", TOML_VERSION)
    if type(version) is not int or version < 1:
        raise SessionkitError(f"{path}: format_version = {version!r:.60} must be a whole number, such as 1.")
    if version > TOML_VERSION:
        raise SessionkitError(
            f"{path} has format_version {version}, and this sessionkit reads up to {TOML_VERSION}. "
            "Upgrade sessionkit."
        )
    if not table:
        raise SessionkitError(f"{path} holds no settings. Start from a copy of a file in {shipped_folder()}.")
    return table


def read_toml(path: str | Path) -> dict[str, object]:
    """A TOML file's table, whatever the encoding and the line ends that an editor saved it with."""
    raw = _read_bytes(Path(path))
    try:
        text, guessed = raw.decode(_encoding(raw)), False
    except UnicodeDecodeError:
        text, guessed = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace"), True
    table = _parse(re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a"), path)
    if guessed and not repr(table).isascii():
        warn(f"{path} is not UTF-8, and was read as Windows-1252. If a name looks wrong, save it as UTF-8.")
    return table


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


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # TOML starts with an ASCII character, so a zero byte there is UTF-16 without its mark.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(raw[:2].find(0), "utf-8")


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
