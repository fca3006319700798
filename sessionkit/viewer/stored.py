"""A run that is over. One of our own is read a stretch at a time; another program's file is read whole."""

import threading
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from sessionkit.errors import SessionkitError
from sessionkit.formats.common.raw_file import ReadOptions, no_samples
from sessionkit.formats.reading import AS_IT_IS, read, relabelled
from sessionkit.recording import Recording, RunLog
from sessionkit.running.tally import Figures, Tally
from sessionkit.running.views import badges_of
from sessionkit.storage.files import is_hdf5
from sessionkit.storage.hdf import DamagedFileError
from sessionkit.storage.marking import mark_run, models_trained_on
from sessionkit.storage.runs import RunFile
from sessionkit.trials.control import control_lines
from sessionkit.trials.marks import marked_bad
from sessionkit.viewer.findings import FindingsJob
from sessionkit.viewer.happenings import ShownDecoder, colours_json, events_json, line_json, shown_trials
from sessionkit.viewer.shown import Envelope, Shown
from sessionkit.viewer.traces import DisplayFilters, Overview

_DIRECT_VALUES = 10_000_000
"""So many are read sooner than the overview gets to them."""
_UNASKED_VALUES = 30_000_000
"""The post-mortem holds a run in memory, so that of a larger one waits until the user asks for it."""


class StoredRun(Shown):
    def __init__(self, path: Path, options: ReadOptions = AS_IT_IS) -> None:
        super().__init__()
        self.path, self._options, self._lock = path, options, threading.RLock()
        self._run: RunLog = self._opened() if is_hdf5(path) else read(path, options)
        if not self._run.length:
            raise no_samples(path.name)
        self.layout, self._trials = self._run.layout, shown_trials(self._run)
        self._overview: Overview | None = None
        self._decoder: ShownDecoder | None = None
        self._rows = np.empty(0)
        self.findings = FindingsJob(path, options)

    def _opened(self) -> RunFile:
        """What is sound in a damaged run is worth seeing, and the page says where the damage is."""
        run = RunFile(self.path, strict=False)
        run.layout, run.events = relabelled(run, self._options, self.path.name)
        return run

    @property
    def length(self) -> int:
        return self._run.length

    def close(self) -> None:
        self.findings.stop()
        if self._overview:
            self._overview.stop()

    def read(self, first: int, end: int) -> np.ndarray:
        with self._lock:
            run = self._run
            assert isinstance(run, Recording | RunFile)
            return run.samples[first:end] if isinstance(run, Recording) else run.samples(first, end)

    def _envelope(
        self, first: int, end: int, step: int, columns: np.ndarray, filters: DisplayFilters
    ) -> Envelope:
        coarse = Overview.step_for(self.layout, self.length)
        # It is also begun for a close view, so that it is there when a wide one is asked for.
        close = super()._envelope(first, end, step, columns, filters) if step < coarse else None
        with self._lock:
            if not (self._overview and self._overview.filters == filters):
                if self._overview:
                    self._overview.stop()
                self._overview = Overview(self.read, self.layout, self.length, filters)
            overview = self._overview
        if close:
            return close
        if not overview.reaches(end) and (end - first) * len(self.layout.names) <= _DIRECT_VALUES:
            return super()._envelope(first, end, step, columns, filters)
        step -= step % coarse
        values, pending = overview.envelope(first - first % step, end, step, columns)
        return Envelope(values, first - first % step, step, pending)

    def description(self) -> dict[str, Any]:
        """With the marks as they are now."""
        with self._lock:
            if isinstance(self._run, RunFile):
                damage, self._run = self._run.damage, self._opened()
                self._run.damage.extend(each for each in damage if each not in self._run.damage)
            run, figures = self._run, self._scored()
        about, own = run.about, isinstance(run, RunFile)
        scored = {round(trial.onset_s * run.rate): trial for trial in figures.trials}
        spoiled = marked_bad(run, [trial.cue for trial in self._trials], (0, 0))
        trials = [
            {
                "number": number,
                "first": cue.sample,
                "end": min(end, run.length),
                "label": cue.label,
                "predicted": scored[cue.sample].predicted if cue.sample in scored else None,
                "left_out": scored[cue.sample].left_out
                if cue.sample in scored
                else spoiled.get(cue.sample, ""),
            }
            for number, cue, end in self._trials
        ]
        results = [f"Trials right: {figures.score}."] * bool(figures.score)
        return super().description() | {
            "title": "/".join(filter(None, (about.pilot, about.session, self.path.stem)))
            if own
            else self.path.name,
            "badges": badges_of(about.simulated, about.rehearsal),
            "colours": colours_json(self._decoder, (trial.cue.label for trial in self._trials)),
            "trials": trials,
            "results": results + (control_lines(figures.control.note())[:1] if figures.control else []),
            "bads": run.layout.bads,
            "marks": run.marks.for_json() if isinstance(run, RunFile) else None,
            "findings_unasked": run.length * len(run.channels) <= _UNASKED_VALUES,
        }

    def _scored(self) -> Figures:
        """Reads the live outputs, of which only what is drawn is kept."""
        run = self._run
        if not (isinstance(run, RunFile) and run.model):
            return Figures()
        decoder, tally = (
            ShownDecoder(run.model.kind, run.model.thresholds, run.model.commands),
            Tally(run, run.model),
        )
        rows = [decoder.slimmed(np.empty(0, run.model.decision_dtype))]
        for decisions in run.decision_blocks():
            if any(each.dataset.startswith("outputs/") for each in run.damage):
                return Figures()
            tally.add(decisions)
            rows.append(decoder.slimmed(decisions))
        self._rows, self._decoder = np.concatenate(rows), decoder
        return tally.figures()

    def happenings(self, first: int, end: int, step: int) -> dict[str, Any]:
        run, drift = self._run, self.findings.drift
        damage = list(run.damage) if isinstance(run, RunFile) else []
        return events_json(run, self._trials, first, end, step) | {
            "decoder": self._decoder.for_json(self._rows, run, first, end, step) if self._decoder else None,
            "drift": None if drift is None else line_json(*drift, first, end, step),
            "damaged": [each.rows for each in damage if each.dataset == "samples" and each.rows],
            "warnings": [str(DamagedFileError(self.path, str(damage[0]), True))] if damage else [],
        }

    def mark(self, what: str, value: Any, on: bool) -> str:
        """Sets or takes back one mark. Returns what the user should know, if anything."""
        if not isinstance(self._run, RunFile):
            raise SessionkitError(
                f"Only sessionkit's own runs can be marked. First: sessionkit import {self.path}"
            )
        with self._lock:
            marks = asdict(mark_run(self.path))
            if what == "excluded":
                marks[what] = on
            else:
                marks[what] = [each for each in marks[what] if each != value] + [value] * on
            mark_run(
                self.path,
                marks["excluded"],
                marks["bad_trials"],
                marks["bad_channels"],
                marks["notes"],
                clear=True,
            )
        self.findings.stop()
        self.findings = FindingsJob(self.path, self._options)
        if what != "notes" and (models := [path.stem for path in models_trained_on(self.path)]):
            return f"{', '.join(models)} was trained before this mark. To make it count: sessionkit train"
        return ""
