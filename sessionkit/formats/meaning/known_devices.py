"""The table of amplifiers whose channels need explaining. It is known_devices.toml, which says how it is read."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from sessionkit.channels import is_site

_NO_NAME = re.compile(r"(ch(an(nel)?)?)?[ _-]?\d*", re.IGNORECASE)


@dataclass(frozen=True)
class KnownDevice:
    name: str
    signs: Sequence[Mapping[str, Any]]
    trigger: str = ""
    misc: str = ""
    eeg: str | int = ""
    note: str = ""

    def kind_of(self, index: int, name: str) -> str | None:
        """The kind of a channel that is no EEG on this device; None for any other."""
        if self.trigger and re.fullmatch(self.trigger, name, re.IGNORECASE):
            return "trigger"
        beyond = (
            index >= self.eeg
            if isinstance(self.eeg, int)
            else bool(self.eeg and name and not is_site(name.split(".")[-1] or name))
        )
        return "misc" if beyond or (self.misc and re.fullmatch(self.misc, name, re.IGNORECASE)) else None


def known_device(stream: str, names: Sequence[str], counters: Sequence[int]) -> KnownDevice | None:
    """`names` are the source's own, and `counters` the indices of the channels that count samples."""

    def holds(sign: Mapping[str, Any]) -> bool:
        return bool(
            re.search(sign.get("stream", ""), stream, re.IGNORECASE)
            and all(
                any(re.fullmatch(each, name, re.IGNORECASE) for name in names) for each in sign.get("has", ())
            )
            and (
                "unnamed" not in sign
                or (len(names) == sign["unnamed"] and all(map(_NO_NAME.fullmatch, names)))
            )
            and ("counter" not in sign or sign["counter"] - 1 in counters)
        )

    return next((device for device in _devices() if any(map(holds, device.signs))), None)


@cache
def _devices() -> list[KnownDevice]:
    table = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
    return [KnownDevice(name, **entry) for name, entry in table.items()]
