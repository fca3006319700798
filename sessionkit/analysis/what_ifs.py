"""What a run came to, and what it would have come to with the obvious remedies."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sessionkit.analysis.races import Race, find_pads, score
from sessionkit.analysis.shifts import Course
from sessionkit.decoding.adjusting import adjusted
from sessionkit.decoding.model import Model, Start
from sessionkit.recording import Recording
from sessionkit.running.feeding import Decoded, decode
from sessionkit.running.tally import Tally

RECENTRE = "recentre=true"
FIXED = "recentre=false"


@dataclass(frozen=True, eq=False)
class Outcome:
    settings: tuple[str, ...]
    """As they would follow `--set`; none for the run as it was replayed."""
    figures: Mapping[str, Any]
    """`accuracy`, `class_share`, `blocked_share`, and the counts `commands` and `commands_right`."""
    course: Course | None


def outcome_of(settings: Sequence[str], recording: Recording, model: Model, decoded: Decoded) -> Outcome:
    tally = Tally(model.classes, recording.events, recording.rate)
    tally.add(decoded.decisions)
    figures = tally.figures()
    kept = {key: figures[key] for key in ("accuracy", "class_share", "blocked_share")}
    kept |= _commands(recording, model, decoded.decisions, len(figures["commands"]))
    return Outcome(tuple(settings), kept, Course.of(model, decoded))


def what_if(settings: Sequence[str], recording: Recording, model: Model, start: Start | None) -> Outcome:
    """The run through the engine again, as `replay --set` would have it."""
    changed = adjusted(model, dict(setting.split("=", 1) for setting in settings))
    return outcome_of(settings, recording, changed, decode(recording, changed, start))


def drop_setting(model: Model, channels: Sequence[str]) -> str:
    """The setting that leaves these out as well; empty where the decoder cannot do without them."""
    names = list(dict.fromkeys([*model.pipeline.signal.drop, *channels]))
    own = model.front.derivation is None and set(channels) <= set(model.front.signals)
    if not own or not set(channels) - set(model.pipeline.signal.drop) or 2 * len(names) > len(model.channels):
        return ""
    plain = all(name.replace(".", "").replace("-", "").isalnum() and not name.isdigit() for name in names)
    if plain:
        return f"drop={names[0]}" if len(names) == 1 else f"drop=[{','.join(names)}]"
    return f"drop={json.dumps(names, ensure_ascii=False)}"


def _commands(recording: Recording, model: Model, decisions: np.ndarray, count: int) -> dict[str, int | None]:
    """In a race, only the commands sent on its pads count."""
    markers = recording.markers
    pads = find_pads(markers, len(recording.samples)) if recording.about.kind == "game" else ()
    if not pads or model.pipeline.decision.rule != "race":
        return {"commands": count, "commands_right": None}
    senders = tuple(name for name in model.classes if name not in model.pipeline.decision.silent)
    sent = score(Race(recording.rate, model.classes, senders, pads, decisions).crossings())
    return {"commands": sent.right + sent.wrong, "commands_right": sent.right}
