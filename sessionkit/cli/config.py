from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sessionkit.cli import options as common
from sessionkit.cli.defaults import as_text, checked, is_repeatable, meaning
from sessionkit.cli.printing import show
from sessionkit.errors import SessionkitError, warn
from sessionkit.storage.saved_settings import Saved, plain_key, save, saved_in, settings_file
from sessionkit.text_files import split_names
from sessionkit.times import table

if TYPE_CHECKING:
    from sessionkit.storage.workspace import Workspace


def command(
    pairs: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[KEY=VALUE]...", help="Such as source=lsl:amp or set.dwell_s=0.5. KEY= removes one."
        ),
    ] = None,
    workspace: common.WorkspaceDir = common.DEFAULT_WORKSPACE,
    pilot: Annotated[
        str | None, typer.Option("--pilot", metavar="NAME", help="Default: for the whole workspace.")
    ] = None,
    session: common.UnusedSession = None,
    as_json: common.AsJson = False,
) -> None:
    """Show or save defaults for the options of record, train and import."""
    from sessionkit.storage.workspace import Workspace

    place = Workspace(workspace)
    folder = place.pilot_folder(pilot) if pilot else None
    path = settings_file(place.root, folder)
    if session:
        warn("Settings are for a workspace or a pilot, so --session has no effect here.")
    if pairs:
        values = _values(pairs, path)
        if folder and values.get("pilot"):
            raise SessionkitError("The usual pilot is a setting of the workspace. Leave out --pilot.")
        if folder:
            place.mention_if_new(folder)
        save(path, place.root, values, meaning)
    saved = saved_in(settings_file(place.root), path)
    for each in saved.values():
        try:
            checked(each.key, each.value)
        except SessionkitError as error:
            if not pairs:
                raise each.error(error) from None
            warn(str(each.error(error)))
    result = {
        "settings": {key: each.value for key, each in saved.items()},
        "origins": {key: _origin(each, place) for key, each in saved.items()},
        "path": path,
    }
    show(result, _lines(place, folder, saved), as_json)


def _values(pairs: list[str], path: Path) -> dict[str, object]:
    """None for a key that is to go. An option that may be repeated is a list if it is."""
    values: dict[str, object] = {}
    texts: dict[str, list[str]] = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not (key.strip() and equals):
            raise SessionkitError(
                f"config takes KEY=VALUE, such as source=lsl:amp, not {pair!r}. KEY= removes one."
            )
        texts.setdefault(plain_key(key), []).append(text.strip())
    for key, own in texts.items():
        value: object = own if len(own) > 1 and is_repeatable(key) else own[-1]
        try:
            if own[-1]:
                values[key] = checked(key, list(split_names(own[-1])) if key == "classes" else value)
            elif meaning(key) in map(meaning, saved_in(path)):
                values[key] = None
            else:
                _check_exists(key)
                warn(f"{key} is not saved in {path}, so nothing is removed.")
        except SessionkitError as error:
            raise SessionkitError(str(error).replace("there is no", "There is no", 1)) from None
    return values


def _check_exists(key: str) -> None:
    try:
        checked(key, "")
    except SessionkitError as error:
        if "there is no setting" in str(error).casefold():
            raise


def _origin(saved: Saved, place: "Workspace") -> str:
    return "workspace" if saved.path == settings_file(place.root) else "pilot"


def _lines(place: "Workspace", folder: Path | None, saved: Mapping[str, Saved]) -> Iterator[str]:
    everything = list(saved.values())
    for path in [] if folder else sorted(place.root.glob(str(settings_file(Path(), Path("*"))))):
        everything += saved_in(path).values()
    if not everything:
        yield f"No settings are saved in {folder or place.root}. Save one: sessionkit config source=lsl:NAME"
    rows = [
        (
            f"{each.key}={as_text(each.value)}",
            "for the workspace"
            if _origin(each, place) == "workspace"
            else f"for the pilot {each.path.parent.name}",
            f"({each.path})",
        )
        for each in everything
    ]
    yield from table(rows, indent="")
