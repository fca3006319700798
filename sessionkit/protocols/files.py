"""Finding and reading protocol and pipeline files."""

from contextlib import suppress
from pathlib import Path

from sessionkit.decoding.pipeline import Pipeline
from sessionkit.errors import SessionkitError, suggestion
from sessionkit.text_files import read_toml

TOML_VERSION = 1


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
    with suppress(OSError):
        if path.is_file():
            return path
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
