"""Names and dates as the ASCII headers of EDF, GDF and FIF can hold them."""

import unicodedata
from collections.abc import Sequence
from datetime import datetime

from sessionkit.errors import warn


def ascii_text(text: str, width: int) -> str:
    letters = unicodedata.normalize("NFKD", text.replace("µ", "u").replace("°", "deg"))
    return "".join(c if " " <= c <= "~" else "_" for c in letters if not unicodedata.combining(c))[
        :width
    ].strip()


def channel_labels(names: Sequence[str], width: int = 16) -> list[str]:
    """Plain, short enough, and still distinct."""
    labels: dict[str, str] = {"edf annotations": "", "bdf annotations": ""}
    for number, name in enumerate(names, 1):
        label = ascii_text(name, width)
        while not label or label.casefold() in labels:
            label = f"{label[: width - 6]}#{number}"
            number += 1
        labels[label.casefold()] = label
    return [label for label in labels.values() if label]


def warn_of_renaming(names: Sequence[str], labels: Sequence[str], file: str) -> None:
    if changed := [f"{old} is {new}" for old, new in zip(names, labels, strict=True) if old != new]:
        warn(f"{file} cannot hold every channel's name: {', '.join(changed[:8])}.")


def start_time(started: str) -> datetime | None:
    try:
        return datetime.fromisoformat(started)
    except ValueError:
        return None
