"""Saved settings as the defaults of options. A flag beats the pilot's setting, which beats the workspace's."""

import json
import re
import shlex
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any

import typer
from typer.core import TyperCommand

from sessionkit.cli.printing import tell
from sessionkit.errors import SessionkitError, no_warnings, suggestion, warn
from sessionkit.storage.files import is_session_name, write_own_text
from sessionkit.storage.saved_settings import SET, Saved, plain_key, saved_in, settings_file

if TYPE_CHECKING:
    from sessionkit.storage.workspace import Workspace

DATED = "dated"
_SAVING = ("record", "train", "import")
_IN_A_SESSION = ("use", "mark", "move", "tune", "compare", "report")
_ALSO_TAKEN: dict[str, tuple[str, ...]] = {"sources": ("source", "channels", "unit")} | dict.fromkeys(
    _IN_A_SESSION, ("session",)
)
_ALSO_TAKEN |= {"compare": ("session", "include"), "view": ("channels", "unit", "port", "browser")}
_NEVER_SAVED = {
    "decoder": "it names code to run, and workspaces are passed around. Give it as an option",
    "workspace": "the settings are kept in it. Set SESSIONKIT_WORKSPACE instead",
    "exclude": "it would hit that run of every session. To leave one out for good: sessionkit mark RUN --exclude",
    "set": "it needs its key, as in set.dwell_s=0.5",
}
_READ_BY_THE_WORKSPACE = ("pilot", "classes")
_USED, _HINTED = "sessionkit.saved", ".config-hinted"


class WithDefaults(TyperCommand):
    """Fills in the options that were not given, and says which."""

    def parse_args(self, ctx: Any, args: list[str]) -> Any:
        """Of an option that takes one value, the last is used. To drop another in silence would mislead."""
        for key, option in _options_of(self).items():
            given = [
                word.partition("=")[2] if "=" in word else after
                for word, after in zip(args, [*args[1:], ""], strict=False)
                if word.partition("=")[0] == f"--{key}"
            ]
            if len(set(given)) > 1 and not (option.multiple or option.is_flag):
                warn(f"--{key} takes one value, so only the last is used: {given[-1]}")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        if self.name in (*_SAVING, *_ALSO_TAKEN):
            self._fill_in(ctx)
        return super().invoke(ctx)

    def _fill_in(self, ctx: Any) -> None:
        own, used = _options_of(self), ctx.meta.setdefault(_USED, {})
        given = {
            key for key, option in own.items() if ctx.get_parameter_source(option.name).name != "DEFAULT"
        }
        for key, saved in _saved(ctx.params).items():
            if key.startswith(SET) and self.name not in ("record", "train"):
                continue  # To check it would load all paradigms.
            try:
                value = checked(key, saved.value)
            except SessionkitError as error:
                raise saved.error(error) from None
            if key.startswith(SET) and (self.name == "record" or _is_a_pipelines(key)):
                used[key] = as_text(value)
            elif key in own and key not in given and self._takes(key, value, given):
                items = _items(value)
                typed = items if own[key].multiple else items[-1] if key == "markers" else ",".join(items)
                ctx.params[own[key].name], used[key] = own[key].process_value(ctx, typed), ",".join(items)
        if used:
            tell("Saved settings: " + " ".join(shlex.quote(f"{key}={value}") for key, value in used.items()))

    def _takes(self, key: str, value: object, given: set[str]) -> bool:
        if (
            key in _READ_BY_THE_WORKSPACE
            or value == []
            or (self.name not in _SAVING and key not in _ALSO_TAKEN[self.name or ""])
        ):
            return False
        if key in ("headless", "fast"):
            return not given & {"fullscreen", "monitor"}
        if self.name == "view" and key in ("channels", "unit"):
            return "source" in given
        if self.name == "import":
            return not (key == "markers" and re.search("udp:|lsl:", as_text(value)))
        if (key, value) == ("carry-over", "last"):  # As a default, it is for where there is one.
            return False
        return not (key == "session" and value == DATED) and not (
            self.name == "sources" and str(value).startswith("file:")
        )


def saved_changes(ctx: typer.Context) -> dict[str, object]:
    """The `set.` settings that this command may use."""
    return {
        key.removeprefix(SET): value for key, value in ctx.meta.get(_USED, {}).items() if key.startswith(SET)
    }


def saved_options(ctx: typer.Context) -> frozenset[str]:
    """The options whose values are saved ones. Those apply only where they fit."""
    return frozenset(key for key in ctx.meta.get(_USED, {}) if not key.startswith(SET))


def mention_saved_model(place: "Workspace", pilot: str) -> None:
    if saved := place.settings(pilot).get("model"):
        warn(
            f"{saved.path} has model={saved.value}, which record takes in place of the model in use. "
            "To end that: sessionkit config model="
        )


def checked(key: str, value: object) -> object:
    """The value as it is best stored, if the key is an option or a setting that can take it."""
    if key in _NEVER_SAVED:
        raise SessionkitError(f"{key} cannot be saved, as {_NEVER_SAVED[key]}.")
    if key.startswith(SET):
        _check_change(key.removeprefix(SET), as_text(value))
        return _as_number(value)
    if key not in _savable():
        near = suggestion(key, _savable()) or suggestion(key, [SET + each for each in _setting_keys()])
        raise SessionkitError(
            f"there is no setting {key!r}.{near} The keys are the options of record, train and import."
        )
    command, option = _savable()[key]
    items = _items(value)
    try:
        typed = option.process_value(typer.Context(command), items if option.multiple else ",".join(items))
    except typer.BadParameter as error:
        raise SessionkitError(f"{key}: {error.message}") from None
    _check_text(key, items)
    return typed if isinstance(typed, bool | int | float) else value


def meaning(key: str) -> str:
    """One spelling for a key, since a setting may have a short one."""
    if not (key := plain_key(key)).startswith(SET):
        return key
    return SET + next(
        filter(None, (kind.full_key(key[len(SET) :]) for kind in _setting_kinds())), key[len(SET) :]
    )


def _as_number(value: object) -> object:
    """Text that is a plain number, `true` or `false`, as that. Any other value as it is."""
    return (
        json.loads(value)
        if isinstance(value, str)
        and re.fullmatch(r"true|false|-?(0|[1-9]\d{0,9})(\.\d{1,9})?", value, re.ASCII)
        else value
    )


def is_repeatable(key: str) -> bool:
    return key in _savable() and _savable()[key][1].multiple


def as_text(value: object) -> str:
    """As it would be typed."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def say_how_to_save(place: "Workspace", pilot: str, **spelled_out: str | None) -> None:
    """Once in a workspace, for each option."""
    note = place.root / _HINTED
    with suppress(OSError, SessionkitError):  # A hint is not worth an error.
        known = [
            *place.settings(pilot),
            *(note.read_text("utf-8", "replace").split() if note.is_file() else ()),
        ]
        if new := {key: value for key, value in spelled_out.items() if value and key not in known}:
            write_own_text(note, " ".join(key for key in ("source", "channels") if key in (*known, *new)))
            pairs = " ".join(shlex.quote(f"{key}={value}") for key, value in new.items())
            tell(f"To save typing that again: sessionkit config {pairs}")


def _items(value: object) -> list[str]:
    return [as_text(each) for each in (value if isinstance(value, list) else [value])]


def _saved(options: Mapping[str, Any]) -> dict[str, Saved]:
    """Where the pilot is unclear only the workspace's apply, and the command itself says what is wrong."""
    from sessionkit.storage.workspace import Workspace

    place = Workspace(options["workspace"])
    files = [settings_file(place.root)]
    with suppress(SessionkitError), no_warnings():
        files.append(settings_file(place.root, place.pilot_folder(options["pilot"])))
    return saved_in(*files)


def _options_of(command: Any) -> dict[str, Any]:
    return {each.opts[0].removeprefix("--"): each for each in command.params if each.opts[0].startswith("--")}


@cache
def _savable() -> dict[str, tuple[Any, Any]]:
    from typer.main import get_command

    from sessionkit.cli.main import build_app

    group: Any = get_command(build_app(_SAVING))
    commands = [group.commands[name] for name in reversed(_SAVING)]
    found = {key: (command, option) for command in commands for key, option in _options_of(command).items()}
    return {key: each for key, each in found.items() if key not in _NEVER_SAVED}


def _check_text(key: str, items: list[str]) -> None:
    """What can be known to be wrong without a device or a file, so that it does not wait for the pilot."""
    if key == "source":
        from sessionkit.devices.source import SourceRequest
        from sessionkit.devices.table import source_type

        source_type(SourceRequest(items[0]))
    elif key == "session" and items[0] != DATED and not is_session_name(items[0]):
        raise SessionkitError(f"A session's name starts with its date, or is {DATED}; {items[0]!r} does not.")
    elif key == "label":
        from sessionkit.labels import parse_labels

        parse_labels(items)
    elif key == "unit":
        from sessionkit.units import parse_unit_option

        parse_unit_option(items[0])


def _setting_kinds() -> tuple[Any, Any]:
    from sessionkit.decoding.pipeline import Pipeline
    from sessionkit.paradigms.table import PARADIGMS

    return PARADIGMS.protocol, Pipeline


def _setting_keys() -> list[str]:
    return [key for kind in _setting_kinds() for key in kind.setting_keys()]


def _is_a_pipelines(key: str) -> bool:
    return bool(_setting_kinds()[1].full_key(key.removeprefix(SET)))


def _check_change(key: str, value: str) -> None:
    from sessionkit.decoding.adjusting import for_each_class
    from sessionkit.devices.simulation.settings import SimulationSettings

    kind = next((each for each in _setting_kinds() if each.full_key(key)), None)
    if key.startswith("sim."):
        kind, key = SimulationSettings, key.removeprefix("sim.")
    if kind is None:
        near = suggestion(key, _setting_keys()).replace("mean '", f"mean '{SET}")
        raise SessionkitError(f"there is no setting {SET + key!r}.{near}")
    try:
        kind().changed(for_each_class({key: value}, ("any",)))
    except SessionkitError as error:
        # Whether it fits the other settings is only known with the protocol or the pipeline.
        if " = " in str(error) or "no setting" in str(error):
            raise SessionkitError(str(error).removeprefix("--set: ")) from None
