"""Signal that is there twice. Its trials would be tested on themselves, and flatter every accuracy."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from sessionkit.decoding.model import Model
from sessionkit.decoding.provenance import RunNote
from sessionkit.entries import Action
from sessionkit.errors import SessionkitError, warn
from sessionkit.identity import OPENING_SAMPLES, RunIdentity, fingerprint, identity_of
from sessionkit.landmarks import SharedStretch
from sessionkit.recording import Recording
from sessionkit.storage.runs import read_run
from sessionkit.times import counted
from sessionkit.trials.scoring import SCORED_S


def without_copies(
    runs: Mapping[str, Recording], beside: Mapping[str, Recording] | None = None
) -> dict[str, Recording]:
    """The runs by name, with no trial twice, and none that is in the runs `beside` them.

    Of copies the longest stays, and of equally long ones the last. A run that shares only a part with another
    stays too, with the trials of that part marked bad.
    """
    known = {name: identity_of(run) for name, run in (beside or {}).items()}
    kept: dict[str, Recording] = {}
    for name in sorted(runs, key=lambda name: runs[name].length / runs[name].rate)[::-1]:
        identity = identity_of(runs[name])
        shared = {other: found for other in known if (found := identity.shared_with(known[other]))}
        stretches = [stretch for found in shared.values() for stretch in found]
        if identity.is_covered_by(stretches):
            warn(f"{name} is left out, because it holds the same samples as {', '.join(shared)}.")
            continue
        kept[name], known[name] = runs[name], identity
        if twice := _cues_in(runs[name], stretches):
            warn(
                f"{name} overlaps {', '.join(shared)}, so {counted(len(twice), 'trial')} of it count only there."
            )
            marks = (
                Action("bad-trial", "also in another run", sample=at, arrived=runs[name].length)
                for at in twice
            )
            kept[name] = replace(runs[name], events=(*runs[name].events, *marks))
    return {name: kept[name] for name in runs if name in kept}


def _cues_in(run: Recording, stretches: Sequence[SharedStretch]) -> list[int]:
    """The samples of the cues whose trials reach into these times."""
    marked = {action.sample for action in run.actions if action.name == "bad-trial"}
    cues = [marker for marker in run.markers if marker.cue] or run.markers
    return [
        cue.sample
        for cue in cues
        if cue.sample not in marked
        and any(first_s - SCORED_S[1] < cue.sample / run.rate < end_s for first_s, end_s in stretches)
    ]


def trained_on(model: Model, recording: Recording) -> RunNote | None:
    """The model's note on this run, if it was trained on any part of it."""
    identity = identity_of(recording)
    for note in model.provenance.get("runs", ()):
        later = {int(count): value for count, value in note.get("prefix_hashes", {}).items()}
        landmarks = [np.cumsum(steps, dtype=np.int64) for steps in note.get("landmarks", ())]
        noted = RunIdentity({OPENING_SAMPLES: note["opening"]} | later, landmarks=landmarks)
        if identity.shared_with(noted if landmarks else _from_the_run_itself(model, note, noted)):
            return note
    return None


def _from_the_run_itself(model: Model, note: RunNote, noted: RunIdentity) -> RunIdentity:
    """Models before format version 3 have no landmarks, but their runs often still lie in the workspace."""
    if model.path:
        with suppress(OSError, ValueError, SessionkitError):
            path = model.path.resolve().parent.parent / note["session"] / Path(note["run"]).with_suffix(".h5")
            if path.is_file() and (found := identity_of(read_run(path))).matches(noted):
                return found
    return noted


def has_seen(model: Model, recording: Recording, path: Path) -> bool:
    """Whether it was trained or tuned on this run."""
    if trained_on(model, recording):
        return True
    if not (tuned := model.provenance.get("tuned")):
        return False
    if "openings" in tuned:
        return fingerprint([recording.samples[:OPENING_SAMPLES]]) in tuned["openings"]
    # Older models have only the names, and lie beside those runs.
    return bool(
        model.path and model.path.resolve().parent == path.resolve().parent and path.stem in tuned["runs"]
    )
