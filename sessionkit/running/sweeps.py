"""`--set key=a,b,c`: one replay for each value, or for each combination where several keys have several."""

import itertools
import math
from collections.abc import Mapping

from sessionkit.errors import SessionkitError

MAX_COMBINATIONS = 256


def combinations(changes: Mapping[str, str]) -> list[dict[str, str]]:
    """Just one where nothing is swept."""
    choices = [_values(key, text) for key, text in changes.items()]
    if (count := math.prod(map(len, choices))) > MAX_COMBINATIONS:
        raise SessionkitError(
            f"That sweep has {count} combinations, and {MAX_COMBINATIONS} are the most. Split it."
        )
    return [dict(zip(changes, values, strict=True)) for values in itertools.product(*choices)]


def _values(key: str, text: str) -> list[str]:
    """Commas within brackets or quotes belong to one value."""
    values, depth, quote = [""], 0, ""
    for character in text:
        if quote or character in "\"'":
            quote = "" if character == quote else quote or character
        else:
            depth += (character in "[{") - (character in "]}")
        if character == "," and not (depth or quote):
            values.append("")
        else:
            values[-1] += character
    values = [value.strip() for value in values]
    if len(values) > 1 and "" in values:
        raise SessionkitError(f"--set {key}={text} has an empty value. Write a sweep as {key}=a,b,c.")
    return list(dict.fromkeys(values))
