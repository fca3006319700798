"""Finding the workspace and the files that a command means."""

from collections.abc import Iterable
from pathlib import Path

from sessionkit.errors import SessionkitError, warn
from sessionkit.storage.files import check_replaceable, is_our_page, matching


def hint_at_journals(folder: Path, beside: Iterable[Path] = ()) -> None:
    """Those in a workspace, and right beside some files, whose folders may be too large to search."""
    from sessionkit.storage.workspace import is_abandoned, journals_in

    near = [journal for parent in {file.parent for file in beside} for journal in parent.glob("*.journal")]
    for journal in {path.resolve(): path for path in (*journals_in(folder), *near)}.values():
        if is_abandoned(journal):
            warn(f"A run was cut off. Seal it: sessionkit recover {journal}")


def folder_meant(root: Path, pilot: str | None, session: str | None) -> Path:
    """The workspace, or as much of it as the options name."""
    from sessionkit.storage.workspace import Workspace

    if not (pilot or session):
        return root.expanduser()
    folder = Workspace(root).session(pilot, session).path
    return folder if session else folder.parent


def expanded(paths: Iterable[Path]) -> list[Path]:
    """With patterns filled in, which Windows' shells leave to the program."""
    return [match for path in paths for match in matching(path) or [path.expanduser()]]


def check_page(page: Path | None, option: str, force: bool) -> None:
    """Before the work starts, and so that a slip of the hand cannot replace a recording."""
    if page is None:
        return
    if page.suffix.lower() not in (".html", ".htm") or page.is_dir():
        raise SessionkitError(
            f"{option} takes a file name that ends in .html, such as page.html, not {page}."
        )
    if not page.parent.is_dir():
        raise SessionkitError(f"There is no folder {page.parent}. Make it, or give another {option}.")
    check_replaceable(page, is_our_page, force)


def distinct(paths: Iterable[Path]) -> tuple[Path, ...]:
    """The files that these paths and patterns name, each once."""
    found = expanded(paths)
    for path in found:
        if not path.is_file():
            raise SessionkitError(f"There is no file {path}. See the runs with: sessionkit list")
    return tuple({path.resolve(): path for path in found}.values())
