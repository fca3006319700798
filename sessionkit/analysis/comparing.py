"""What-ifs side by side, for the terminal and the page alike."""

from collections.abc import Mapping, Sequence
from typing import Any


def comparison_rows(outcomes: Sequence[tuple[str, Mapping[str, Any]]]) -> list[list[str]]:
    """A header, then a row for each name and its `Outcome.figures`. No name means the run as it was."""
    first = outcomes[0][1]
    commands = "commands" if first["commands_right"] is None else "commands right"
    rows = [
        ["what if", "trials right", commands, *(f"{name} led" for name in first["class_share"]), "blocked"]
    ]
    for name, figures in outcomes:
        accuracy, sent, right = figures["accuracy"], figures["commands"], figures["commands_right"]
        rows.append(
            [
                name or "as it was",
                "–" if accuracy is None else f"{accuracy:.0%}",
                str(sent) if right is None else f"{right} of {sent}",
                *(f"{share:.0%}" for share in (*figures["class_share"].values(), figures["blocked_share"])),
            ]
        )
    return rows
