"""Checked settings, and `--set key=value` on top of them. Private."""

import math
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from sessionkit.errors import SessionkitError, suggestion
from sessionkit.short_keys import SHORT_KEYS
from sessionkit.text_files import split_names


class Settings(BaseModel):
    """A frozen table of settings that refuses unknown keys.

    A key is dotted, such as `decision.dwell_s`, or is one of `SHORT_KEYS`. Stored runs and users' files lack
    the settings that were added after them, so a default must always give the behaviour from before the
    setting existed. New behaviour is switched on in the shipped files.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        # A pickle, too, lacks the settings that were added after it.
        fields = type(self).model_fields.items()
        added = {name: field.get_default(call_default_factory=True) for name, field in fields}
        super().__setstate__(state | {"__dict__": added | state["__dict__"]})

    @classmethod
    def checked(cls, table: Mapping[str, object], origin: str) -> Self:
        """Settings from `table`, or an error that names `origin` and the key."""
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            # A list whose only item is refused is also reported as too short.
            items = [item for item in error.errors() if item["type"] != "too_short"] or error.errors()
            problems = " ".join(cls._problem(item) for item in items[:3])
            raise SessionkitError(f"{origin}: {problems}") from None

    @classmethod
    def _problem(cls, item: Any) -> str:
        key = ".".join(str(part) for part in item["loc"])
        if item["type"] == "extra_forbidden":
            return f"there is no setting {key!r}.{suggestion(key, cls.setting_keys())}"
        if item["type"] == "missing":
            return f"the setting {key!r} is missing."
        reason = (
            item["msg"]
            .removeprefix("Value error, ")
            .replace("Tuple", "The list")
            .replace(" after validation", "")
        )
        if isinstance(item["input"], dict):
            return f"{key}: {reason}." if key else f"{reason}."
        return f"{key} = {item['input']!r:.60}: {reason}."

    @classmethod
    def setting_keys(cls) -> Iterator[str]:
        for name, field in cls.model_fields.items():
            kind = field.annotation
            if isinstance(kind, type) and issubclass(kind, Settings):
                yield from (f"{name}.{key}" for key in kind.setting_keys())
            else:
                yield name

    @classmethod
    def full_key(cls, key: str) -> str | None:
        """The whole dotted key that `key` means, or None. A further part names an item: `threshold.feet`."""
        known = set(cls.setting_keys())
        head, dot, item = key.rpartition(".")
        for stem, tail in ((key, ""), (head, dot + item)):
            if (full := SHORT_KEYS.get(stem, stem)) in known:
                return full + tail
        return None

    def changed(self, changes: Mapping[str, object]) -> Self:
        """A checked copy with `changes`, whose values may be text as typed after `--set`."""
        if not changes:
            return self
        table = self.model_dump()
        for key, value in changes.items():
            path = (self.full_key(key) or "").split(".")
            holder: Any = table
            for part in path[:-1]:
                holder = holder[part]
            if not path[0] or not isinstance(holder, dict):
                raise SessionkitError(f"There is no setting {key!r}.{suggestion(key, self.setting_keys())}")
            holder[path[-1]] = _typed(value, holder.get(path[-1])) if isinstance(value, str) else value
        return self.checked(table, "--set")


def rising(least_apart: float = math.ulp(0.0), unit: str = "") -> AfterValidator:
    """For a pair of numbers, such as a band or a stretch of time, whose first must be the smaller."""

    def checked(pair: tuple[float, float]) -> tuple[float, float]:
        if pair[1] - pair[0] < least_apart:
            raise ValueError(
                "give [low, high], with the smaller number first"
                + f", at least {least_apart:g} {unit} apart" * bool(unit)
            )
        return pair

    return AfterValidator(checked)


def parse_changes(pairs: Iterable[str]) -> dict[str, str]:
    """`--set` options as a table."""
    changes = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not (key.strip() and equals):
            raise SessionkitError(f"--set takes key=value, such as dwell_s=0.5, not {pair!r}.")
        changes[key.strip()] = value.strip()
    return changes


def _typed(text: str, current: object) -> Any:
    if isinstance(current, str):
        return text.strip("\"'")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        value = text
    if isinstance(current, tuple) and not isinstance(value, list):
        return list(split_names(text.strip("[]")))
    return value
