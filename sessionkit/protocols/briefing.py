"""What the pilot reads before a run: what each cue asks for."""

import textwrap
from dataclasses import dataclass
from typing import Any, NamedTuple

from sessionkit.protocols.protocol import Protocol
from sessionkit.protocols.scenes import GOLD, MUTED, WHITE, View

TASK_TEXTS = {
    "hand": "Imagine squeezing a ball with your right hand",
    "left": "Imagine squeezing a ball with your left hand",
    "right": "Imagine squeezing a ball with your right hand",
    "hands": "Imagine squeezing with both hands",
    "feet": "Imagine moving both feet",
    "tongue": "Imagine moving your tongue",
    "word": "Think of words that start with the letter shown",
    "sub": "Subtract the small number, again and again",
    "aud": "Sing a song that you know, in your head",
    "spatnav": "Imagine walking through your home",
    "rot": "Imagine a cube that turns",
    "rest": "Relax, and keep your eyes open",
}
"""For the classes that a protocol's `look.tasks` does not name."""
_ROWS_HEIGHT, _MOST_IN_A_COLUMN = 440, 8


class Task(NamedTuple):
    symbol: str
    colour: str
    text: str


@dataclass(frozen=True)
class Briefing(View):
    heading: str
    tasks: tuple[Task, ...]
    instruction: str = ""
    footer: str = ""

    def draw(self, canvas: Any) -> None:
        columns = -(-len(self.tasks) // _MOST_IN_A_COLUMN) or 1
        rows = -(-len(self.tasks) // columns)
        step, width = min(105, _ROWS_HEIGHT / max(rows, 1)), 1100 / columns
        lines = textwrap.wrap(self.instruction, 70)[:2]
        top = -(90 + 40 * len(lines) + rows * step) / 2 - 20
        canvas.text(self.heading, (0, top + 36), 62)
        for row, line in enumerate(lines):
            canvas.text(line, (0, top + 100 + 40 * row), 32, MUTED)
        for index, task in enumerate(self.tasks):
            left, y = index // rows * width - 550, top + 90 + 40 * len(lines) + (index % rows + 0.5) * step
            canvas.symbol(task.symbol, (left + width * 0.1, y), 0.82 * step, task.colour, width * 0.17)
            canvas.text(
                task.text, (left + width * 0.2, y), min(38, 0.6 * step), WHITE, "midleft", width * 0.8
            )
        canvas.text(self.footer, (0, 325), 32, GOLD)


def briefing_of(protocol: Protocol, has_cues: bool) -> Briefing:
    look, classes = protocol.look, protocol.classes if has_cues else ()
    texts = TASK_TEXTS | look.tasks
    tasks = (Task(protocol.symbol(name), protocol.colour(name), texts.get(name, name)) for name in classes)
    return Briefing(look.words.ready, tuple(tasks), look.instruction)
