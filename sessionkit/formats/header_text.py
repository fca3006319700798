"""Names and dates as the fixed-width ASCII headers of EDF and GDF can hold them."""

import unicodedata
from collections.abc import Sequence
from datetime import datetime

_LABEL_WIDTH = 16


def ascii_text(text: str, width: int) -> str:
    letters = unicodedata.normalize("NFKD", text.replace("µ", "u").replace("°", "deg"))
    return "".join(c if " " <= c <= "~" else "_" for c in letters if not unicodedata.combining(c))[
        :width
    ].strip()


def channel_labels(names: Sequence[str]) -> list[str]:
    """Short enough, and still distinct."""
    labels: dict[str, str] = {"edf annotations": "", "bdf annotations": ""}
    for number, name in enumerate(names, 1):
        label = ascii_text(name, _LABEL_WIDTH)
        while not label or label.casefold() in labels:
            label = f"{label[: _LABEL_WIDTH - 6]}#{number}"
            number += 1
        labels[label.casefold()] = label
    return [label for label in labels.values() if label]


def start_time(started: str) -> datetime | None:
    try:
        return datetime.fromisoformat(started)
    except ValueError:
        return None
