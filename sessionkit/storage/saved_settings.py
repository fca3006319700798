"""The defaults that `sessionkit config` saves: `workspace.toml`, and each pilot's `pilot.toml` on top of it."""

from collections.abc import Callable, Mapping, MutableMapping
from pathlib import Path
from typing import Any, NamedTuple

from sessionkit.errors import SessionkitError
from sessionkit.storage.editing import edited
from sessionkit.text_files import flattened, read_toml, wrong_key

SET = "set."


class Saved(NamedTuple):
    key: str
    """With hyphens, as its option has."""
    value: object
    path: Path
    spelled: str
    """The key as the file has it."""

    def error(self, problem: object) -> SessionkitError:
        return wrong_key(self.path, self.spelled, str(problem))


def settings_file(root: Path, pilot_folder: Path | None = None) -> Path:
    return pilot_folder / "pilot.toml" if pilot_folder else root / "workspace.toml"


def saved_in(*paths: Path) -> dict[str, Saved]:
    """A later file's setting takes the place of an earlier one's, and comes after the others."""
    found: dict[str, Saved] = {}
    for path in filter(Path.is_file, paths):
        for spelled, value in flattened(read_toml(path)):
            found.pop(key := plain_key(spelled), None)
            found[key] = Saved(key, value, path, spelled)
    return found


def plain_key(key: str) -> str:
    """`--Carry_Over` is `carry-over`. What follows `set.` stays as it is, since it may name a class."""
    head, dot, rest = key.strip().lstrip("-").partition(".")
    return head.casefold().replace("_", "-") + dot + rest


def save(
    path: Path, root: Path, values: Mapping[str, object], meaning: Callable[[str], str] = plain_key
) -> None:
    """None removes a key. Keys of the same `meaning` are one."""
    with edited(path, root) as table:
        for key, value in values.items():
            holder, name = _take_out(table, "", meaning(key), meaning, keep=value is not None)
            if value is not None and holder is None and key.startswith(SET):
                holder, name = table.setdefault("set", {}), key.removeprefix(SET)
            if value is not None:
                (table if holder is None else holder)[name or key] = value


def _take_out(
    table: MutableMapping[str, Any], prefix: str, wanted: str, meaning: Callable[[str], str], keep: bool
) -> tuple[MutableMapping[str, Any] | None, str]:
    """The table that has the key, however deep, and its name there. Without `keep` it is removed."""
    for name, value in list(table.items()):
        if isinstance(value, MutableMapping):
            found = _take_out(value, f"{prefix}{name}.", wanted, meaning, keep)
            if found[0] is not None:
                if not value:
                    del table[name]
                return found
        elif meaning(prefix + name) == wanted:
            if not keep:
                del table[name]
            return table, name
    return None, ""
