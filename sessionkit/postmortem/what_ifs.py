"""What a run came to, and what it would have come to with the obvious remedies."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sessionkit.decoding.adjusting import adjusted
from sessionkit.decoding.feeding import Decoded, decode
from sessionkit.decoding.model import InitialState, Model
from sessionkit.postmortem.shifts import DriftSeries
from sessionkit.protocols.paradigm import Outcome, ParadigmTable
from sessionkit.recording import Recording, RunLog
from sessionkit.running.tally import Figures, Tally
from sessionkit.trials.control import CONTROL_HEADER, control_cells

RECENTRE = "recentre=true"
FIXED = "recentre=false"


@dataclass(frozen=True, eq=False)
class Performance:
    """How a decoder did in one run, under some settings."""

    settings: tuple[str, ...]
    """As they would follow `--set`. There are none for the run as it was replayed."""
    figures: Figures
    outcome: Outcome = field(default_factory=Outcome)
    drift: DriftSeries | None = None
    change: str = ""
    """What else was different, where no setting can say it: "without the hum"."""
    counted: Figures | None = None
    """Of the part that counts, where that is not the whole run."""

    @property
    def name(self) -> str:
        return ", ".join(filter(None, (*self.settings, self.change)))

    @property
    def result(self) -> Figures:
        """A race's figures without the wait before it."""
        return self.counted or self.figures

    @property
    def commands(self) -> tuple[int | None, int]:
        """How many commands were right, where the paradigm can judge that, and how many were sent."""
        return self.outcome.commands or (None, len(self.result.commands))


def counted_span_s(paradigms: ParadigmTable, recording: Recording) -> tuple[float, float]:
    """From a race's start to its finish, and otherwise the whole run."""
    bounds_s, length_s = paradigms.timeline(recording).bounds_s, recording.length / recording.rate
    start_s, *finish_s = [time_s for time_s in bounds_s if time_s < length_s] or [0.0]
    return start_s, finish_s[-1] if finish_s else length_s


def performance_of(
    paradigms: ParadigmTable, settings: Sequence[str], recording: Recording, model: Model, decoded: Decoded
) -> Performance:
    decisions = decoded.decisions
    figures, counted = Tally(recording, model).add(decisions).figures(), None
    if any(time_s * recording.rate < recording.length for time_s in paradigms.timeline(recording).bounds_s):
        first, end = np.searchsorted(
            decisions["sample"], np.array(counted_span_s(paradigms, recording)) * recording.rate
        )
        counted = replace(Tally(recording, model).add(decisions[first:end]).figures(), trials=figures.trials)
    outcome = paradigms.outcome(recording, model, decisions)
    return Performance(tuple(settings), figures, outcome, DriftSeries.of(model, decoded), counted=counted)


def what_if(
    paradigms: ParadigmTable,
    settings: Sequence[str],
    recording: Recording,
    model: Model,
    start: InitialState | None,
    fed: RunLog | None = None,
) -> Performance:
    """The run through the engine again, as `replay --set` would have it. The engine gets `fed` in its place."""
    changed = adjusted(model, dict(setting.split("=", 1) for setting in settings))
    return performance_of(paradigms, settings, recording, changed, decode(fed or recording, changed, start))


def drop_setting(model: Model, channels: Sequence[str]) -> str:
    """The setting that leaves these out as well; empty where the decoder cannot do without them."""
    names = list(dict.fromkeys([*model.pipeline.signal.drop, *channels]))
    plain = model.preprocessing.derivation is None and not model.external
    own = plain and set(channels) <= set(model.preprocessing.signals)
    if not own or not set(channels) - set(model.pipeline.signal.drop) or 2 * len(names) > len(model.channels):
        return ""
    plain = all(name.replace(".", "").replace("-", "").isalnum() and not name.isdigit() for name in names)
    if plain:
        return f"drop={names[0]}" if len(names) == 1 else f"drop=[{','.join(names)}]"
    return f"drop={json.dumps(names, ensure_ascii=False)}"


def side_by_side(named: Sequence[tuple[str, Performance]]) -> list[list[str]]:
    """A header and then a row for each, for the terminal and the page alike. No name means the run as it was."""
    first = named[0][1]
    commands = "commands right" if first.outcome.commands else "commands"
    controlled = 3 * any(control_cells(each.result.control) != control_cells(None) for _, each in named)
    rows = [
        [
            "what if",
            "trials right",
            *CONTROL_HEADER[:controlled],
            commands,
            *(f"{name} led" for name in first.figures.class_share),
            "blocked",
        ]
    ]
    for name, performance in named:
        figures, (right, sent) = performance.result, performance.commands
        rows.append(
            [
                name or "as it was",
                "–" if figures.accuracy is None else f"{figures.accuracy:.0%} of {figures.counted}",
                *control_cells(figures.control)[:controlled],
                str(sent) if right is None else f"{right} of {sent}",
                *(f"{figures.class_share.get(each, 0):.0%}" for each in first.figures.class_share),
                f"{figures.blocked_share:.0%}",
            ]
        )
    return rows
