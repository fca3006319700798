"""Names and dates as the ASCII headers of EDF, GDF and FIF can hold them."""

import unicodedata
from collections.abc import Sequence

from sessionkit.errors import warn
from sessionkit.times import first_few


def ascii_text(text: str, width: int) -> str:
    letters = unicodedata.normalize("NFKD", text.replace("µ", "u").replace("°", "deg"))
    return "".join(c if " " <= c <= "~" else "_" for c in letters if not unicodedata.combining(c))[
        :width
    ].strip()


def channel_labels(names: Sequence[str], width: int = 16, file: str = "") -> list[str]:
    """Plain, short enough, and still distinct. With the name of a `file`, it warns of those that it changes."""
    labels: dict[str, str] = {"edf annotations": "", "bdf annotations": ""}
    for number, name in enumerate(names, 1):
        label = ascii_text(name, width)
        while not label or label.casefold() in labels:
            label = f"{label[: width - 6]}#{number}"
            number += 1
        labels[label.casefold()] = label
    made = [label for label in labels.values() if label]
    if file and (changed := [f"{old} is {new}" for old, new in zip(names, made, strict=True) if old != new]):
        warn(f"{file} cannot hold every channel's name: {first_few(changed)}.")
    return made
